package lab

import (
	_ "embed"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// A Kernel is a folder into which scripts/fetch-kernel unpacks one of Debian's kernels, and busybox.
type Kernel string

// The kernels of Debian 12. The first is its default, and the lab's.
const (
	Linux61  Kernel = "/var/cache/sagw-tests/kernel"
	Linux612 Kernel = "/var/cache/sagw-tests/kernel-6.12"
)

//go:embed guest_init.sh
var guestInit []byte

// packInitramfs takes the cache and the kernel's release. It numbers the modules in the order in which they must load.
const packInitramfs = `
cp "$1/bin/busybox" .
mkdir modules
/sbin/modprobe --config /dev/null --dirname "$1" --set-version "$2" --show-depends --all virtio_pci 9pnet_virtio 9p overlay |
	awk '$1 == "insmod" && !seen[$2]++ { print 100 + NR, $2 }' |
	while read -r number module; do
		case $module in
		*.xz) ./busybox xzcat "$module" ;;
		*) cat "$module" ;;
		esac >"modules/$number.ko"
	done
find init busybox modules | cpio --quiet --create --format newc --owner 0:0 >initramfs
`

// needGuest asks for all that it takes to boot a guest.
func needGuest(t T, kernel Kernel) {
	t.Helper()
	Need(t, qemu, "cpio", "/sbin/modprobe")
	_, err := kernel.image()
	if err != nil {
		Missing(t, err.Error())
	}
}

// image returns the path of the kernel's image.
func (k Kernel) image() (string, error) {
	images, _ := filepath.Glob(string(k) + "/boot/vmlinuz-*")
	if len(images) == 0 {
		return "", fmt.Errorf("a kernel in %s", k)
	}
	return images[0], nil
}

// makeInitramfs works in dir and returns the archive's path. The archive is not cached, so it is never out of date.
func makeInitramfs(dir string, kernel Kernel, image string) (string, error) {
	err := os.WriteFile(filepath.Join(dir, "init"), guestInit, 0o755)
	if err != nil {
		return "", err
	}

	release := strings.TrimPrefix(filepath.Base(image), "vmlinuz-")
	cmd := exec.Command("bash", "-eo", "pipefail", "-c", packInitramfs, "pack", string(kernel), release)
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("packing the initramfs: %w\n%s", err, out)
	}
	return filepath.Join(dir, "initramfs"), nil
}
