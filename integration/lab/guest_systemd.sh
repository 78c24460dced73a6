# Makes the guest a small Debian machine, whatever the host is, and hands over to systemd. That runs one test, with
# the command in $test_command in the folder $test_package, and the guest then powers off.
set -e

# Nothing of the host's own set-up may show: its services, its sagw, or the signs that it is a container.
for folder in /etc/systemd/system /lib/systemd/system-generators /etc/sysctl.d /var/lib/dpkg /var/log; do
	mkdir -p $folder
	mount -t tmpfs -o mode=755 tmpfs $folder
done
rm -rf /.dockerenv /etc/sagw /lib/systemd/system/sagw.service
sed -i '/^sagw:/d' /etc/passwd /etc/shadow /etc/group /etc/gshadow
: >/etc/fstab
: >/etc/machine-id

# dpkg and systemd read all their files at each run and reload, which is slow here. So they get only what is needed.
mkdir /var/lib/dpkg/{info,updates}
: >/var/lib/dpkg/info/adduser.list
cat >/var/lib/dpkg/status <<END
Package: adduser
Status: install ok installed
Version: 1
Architecture: all
Maintainer: none
Description: stands for the host's
END

mkdir /run/units
cp /lib/systemd/system/systemd-journald{.service,.socket} /run/units
cp "$udev"/lib/systemd/system/systemd-udevd{.service,-control.socket,-kernel.socket} /run/units
mount --bind /run/units /lib/systemd/system
for target in basic multi-user network-online; do
	echo '[Unit]' >/lib/systemd/system/$target.target
done
printf '[Unit]\nWants=%s\nAfter=%s\n' 'systemd-journald.service systemd-udevd.service'{,} >/lib/systemd/system/sysinit.target

# Of udev's rules, only the one from systemd's package that applies sysctl.d to a new interface.
cp --remove-destination "$udev/bin/udevadm" /bin/udevadm
ln -sf /bin/udevadm /lib/systemd/systemd-udevd
grep systemd-sysctl /lib/udev/rules.d/99-systemd.rules >/run/99-systemd.rules
mount -t tmpfs -o mode=755 tmpfs /lib/udev/rules.d
mv /run/99-systemd.rules /lib/udev/rules.d

cat >/etc/systemd/system/test.service <<END
[Unit]
SuccessAction=poweroff-immediate
FailureAction=poweroff-immediate

[Service]
ExecStart=/bin/bash /run/lab/share/test
END
cat >/run/lab/share/test <<END
cd /run/lab/project/$test_package
$test_command >/run/lab/share/test.output 2>&1
echo \$? >/run/lab/share/test.status
touch /run/lab/share/test.done
END
exec /lib/systemd/systemd --unit=test.service
