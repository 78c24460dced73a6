package packaging

import (
	"debug/elf"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"sagw/integration/lab"
)

// This test and the next two compile the project several times over.
func TestPackage(t *testing.T) {
	lab.Long(t)
	lab.Need(t, "dpkg-deb", "systemd-analyze")
	dir := lab.TempDir(t)
	lab.Loopback.Shell(t, "VERSION=1.2.3 %s/scripts/dist %s", lab.Root(), dir)
	for arch, machine := range map[string]elf.Machine{"amd64": elf.EM_X86_64, "arm64": elf.EM_AARCH64} {
		f, err := elf.Open(filepath.Join(dir, "sagw-linux-"+arch))
		lab.Check(t, err)
		if f.Machine != machine || f.Section(".interp") != nil {
			t.Errorf("the %s binary is for %v, or is not static", arch, f.Machine)
		}
		_ = f.Close()
	}
	out := lab.Loopback.Shell(t, `cd %s; dpkg-deb -R sagw_1.2.3_%s.deb root; sh -n root/DEBIAN/post* root/DEBIAN/prerm
		root/usr/bin/sagw version; root/usr/bin/sagw demo --once; root/usr/bin/sagw check -c root/usr/share/sagw/config.toml.example
		sed "s|/usr/bin/sagw|$PWD/root&|" root/lib/systemd/system/sagw.service > sagw.service
		systemd-analyze verify --man=no ./sagw.service; systemd-analyze security --offline=true --threshold=25 ./sagw.service | tail -1`, dir, runtime.GOARCH)
	lab.ExpectText(t, out, append(lab.DemoSteps, "^sagw 1.2.3 ", "is valid", "Overall exposure level .* OK")...)
}

func TestGoInstallFromAClone(t *testing.T) {
	lab.Long(t)
	lab.Need(t, "git")
	if _, err := os.Stat(lab.Root() + "/.git"); err != nil {
		t.Skip("needs a git checkout")
	}
	lab.ExpectText(t, lab.Loopback.Shell(t, `cd %s; git -c safe.directory='*' clone -q file://%s src; (cd src; CGO_ENABLED=0 GOBIN=$PWD/.. go install -trimpath ./cmd/sagw)
		rm -rf src; ./sagw demo --once`, lab.TempDir(t), lab.Root()), lab.DemoSteps...)
}

func TestBuildsForMacOS(t *testing.T) {
	lab.Long(t)
	lab.Loopback.Shell(t, "cd %s; CGO_ENABLED=0 GOOS=darwin GOARCH=arm64 go build -gcflags='all=-N -l' ./...", lab.Root()) // quicker unoptimised
}
