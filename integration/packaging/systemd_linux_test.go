package packaging

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"sagw/integration/lab"
)

const (
	plainConfig  = "[bgp]\nasn = 65000\nrouter_id = '192.0.2.1'\n"
	brokenConfig = plainConfig + "no_such_key = 1\n"
	journal      = "journalctl --unit=sagw --lines=15 --output=cat"
)

func bareVPN(more string) string {
	return "[[vpn]]\nname = 'blue'\nrd = '65000:1'\nroute_targets = '65000:1'\n" + more + "\n"
}

func peerWithPasswordIn(path string) string {
	return fmt.Sprintf("[[bgp.peer]]\naddress = '127.0.0.2'\nasn = 65000\npassive = true\npassword_file = '%s'\n", path)
}

// The steps are one machine's life, so each begins with the package that the one before left.
func TestKernelRunsThePackageUnderSystemd(t *testing.T) {
	lab.Long(t)
	lab.Need(t, "dpkg-deb", "git")
	if !lab.UnderSystemd(t, func(dir string) { buildPackages(t, dir) }) {
		return
	}
	m := machine{t}
	m.step("upgrade from the release with a broken config", machine.upgradeFromRelease)
	m.step("reload", machine.reload)
	m.step("restart with a broken config", machine.restartWithBrokenConfig)
	m.step("check", machine.check)
	m.step("namespace of a process", machine.namespaceOfProcess)
	m.step("forwarding", machine.forwarding)
	m.step("upgrade with a config elsewhere", machine.upgradeWithConfigElsewhere)
	m.step("remove and purge", machine.removeAndPurge)
	m.step("first install", machine.firstInstall)
}

func (m machine) upgradeFromRelease() {
	m.run("dpkg -i " + releasedPackage)
	m.write(installedConfig, plainConfig)
	m.run("systemctl enable --now sagw")
	before := m.pid()

	m.write(installedConfig, brokenConfig)
	lab.ExpectText(m.t, m.run("dpkg -i "+presentPackage), `config.toml:4: bgp.no_such_key`, "was not restarted")
	lab.ExpectText(m.t, m.run("dpkg --status sagw"), "^Status: install ok installed", "^Version: 2")
	if m.pid() != before {
		m.t.Error("the gateway was restarted")
	}

	// The old process now runs under the new unit.
	m.write(installedConfig, plainConfig+bareVPN(""))
	lab.ExpectText(m.t, m.run("systemctl reload sagw; sagw show vpns"), "^blue ")

	m.run("dpkg -i " + presentPackage)
	m.awaitOutput(journal, "msg=started version=2")
}

func (m machine) reload() {
	for _, socket := range []string{"/run/sagw/other.sock", "off"} {
		control := fmt.Sprintf("[control]\nsocket = '%s'\n", socket)
		m.restartWith(plainConfig + control)
		before := m.pid()

		name := "for-" + before
		m.write(installedConfig, plainConfig+control+strings.Replace(bareVPN(""), "blue", name, 1))
		m.run("systemctl reload sagw")
		m.awaitOutput(journal, "VPN "+name+" added")

		m.write(installedConfig, brokenConfig+control)
		m.refused("systemctl reload sagw")
		m.write(installedConfig, plainConfig) // valid, but it moves the socket
		m.refused("systemctl reload sagw")
		m.awaitOutput(journal, "control.socket: a change here needs a restart")
		if m.pid() != before {
			m.t.Error("a refused reload ended the gateway")
		}
	}
	m.refused("sagw show vpns --socket /run/sagw/reload.sock")
}

func (m machine) restartWithBrokenConfig() {
	m.restartWith(plainConfig)
	m.write(installedConfig, brokenConfig)
	m.refused("systemctl restart sagw")
	m.awaitOutput("systemctl show sagw --property StatusText", "config.toml:4: bgp.no_such_key")

	m.write(installedConfig, plainConfig)
	m.awaitOutput("systemctl show sagw --property SubState", "=running")
}

func (m machine) check() {
	m.run(`cd /etc/sagw; mkdir -m 711 unlisted
		for file in secret open /tmp/secret /home/secret; do echo word >$file; done
		touch vpns/closed.toml; chmod 600 secret vpns/closed.toml; ln -s /home/secret link`)
	m.write(installedConfig, "include = ['vpns/*.toml', 'unlisted/*.toml']\n"+plainConfig+
		peerWithPasswordIn("secret")+
		strings.Replace(peerWithPasswordIn("/tmp/secret"), "0.2", "0.3", 1)+
		strings.Replace(peerWithPasswordIn("link"), "0.2", "0.4", 1)+
		"[control]\nsocket = '/var/lib/sagw.sock'\n")
	m.run("chmod 600 " + installedConfig)
	lab.ExpectText(m.t, m.refused("sagw check"),
		`^/etc/sagw/config.toml: the service's user sagw cannot read /etc/sagw/config.toml`,
		`config.toml:1: include: .* cannot read /etc/sagw/vpns/closed.toml`,
		`config.toml:1: include: .* cannot read /etc/sagw/unlisted`,
		`config.toml:9: bgp.peer\[\d\].password_file: .* cannot read /etc/sagw/secret; .*chgrp sagw`,
		`password_file: PrivateTmp hides /tmp/secret`,
		`password_file: ProtectHome hides /home/secret`,
		`control.socket: .*/var/lib.*ReadWritePaths`)

	// Another file may be meant for another use, so it is judged for the service only on request.
	m.write("/tmp/draft.toml", plainConfig+peerWithPasswordIn("/etc/sagw/secret"))
	m.run("chmod 600 /tmp/draft.toml; sagw check --config /tmp/draft.toml")
	lab.ExpectText(m.t, m.refused("sagw check --service --config /tmp/draft.toml"), `\A.* cannot read /etc/sagw/secret.*\n\z`)

	// The advice works.
	m.run("chgrp sagw /etc/sagw/secret; chmod g+r /etc/sagw/secret")
	m.restartWith(plainConfig + peerWithPasswordIn("secret"))
	m.run("sagw check")
}

// documentedDropIn returns the blocks of docs/install.md that hold a text.
func (m machine) documentedDropIn(texts ...string) (dropIn string) {
	for _, block := range lab.CodeBlocks(m.t, "docs/install.md", "ini") {
		for _, text := range texts {
			if strings.Contains(block, text) {
				dropIn += block
			}
		}
	}
	return dropIn
}

func (m machine) namespaceOfProcess() {
	home := lab.NewHost(m.t)
	home.Start(m.t, "bash", "-c", "echo $$ >/run/holder; exec setpriv --reuid=65534 --regid=65534 --clear-groups sleep 1000")
	m.awaitOutput("cat /proc/$(cat /run/holder)/comm", "sleep")
	pid := m.run("cat /run/holder")
	byProcess := plainConfig + bareVPN("netns = '/proc/"+pid+"/ns/net'")

	m.write(installedConfig, byProcess)
	lab.ExpectText(m.t, m.run("sagw check"), "warning: .*netns: .*CAP_SYS_ADMIN", "warning: .*netns: .*CAP_SYS_PTRACE")

	m.dropIn(m.documentedDropIn("CAP_SYS_ADMIN"))
	m.restartWith(byProcess)
	m.awaitOutput("sagw show vpns", "CAP_SYS_PTRACE")
	m.awaitOutput("sagw show vpns", "ip netns attach NAME "+pid)

	m.run("ip netns attach blue " + pid)
	m.write(installedConfig, plainConfig+bareVPN("netns = 'blue'"))
	m.run("systemctl reload sagw")
	m.awaitOutput("sagw show vpns --json", `"up":true`)

	m.dropIn(m.documentedDropIn("CAP_SYS_ADMIN", "CAP_SYS_PTRACE"))
	m.restartWith(byProcess)
	m.awaitOutput("sagw show vpns --json", `"up":true`)
	if out := m.run("sagw check"); strings.Contains(out, "CAP_") {
		m.t.Errorf("check still asks for a capability:\n%s", out)
	}
}

// An upgrade must judge the config that the unit names, and as the unit's user.
func (m machine) upgradeWithConfigElsewhere() {
	m.write("/srv/secret", "word")
	m.write("/srv/gateway.toml", plainConfig+peerWithPasswordIn("secret"))
	m.dropIn("[Service]\nExecStart=\nExecStart=/usr/bin/sagw run -c /srv/gateway.toml\n")
	m.restartWith(plainConfig)
	before := m.pid()

	m.run("chmod 600 /srv/secret")
	lab.ExpectText(m.t, m.run("dpkg -i "+presentPackage), "cannot read /srv/secret", "was not restarted")
	if m.pid() != before {
		m.t.Error("the gateway was restarted")
	}

	// No check can know that an address is missing at the start. The package must be configured even so.
	m.write("/srv/gateway.toml", plainConfig+"listen = '192.0.2.99:179'\n")
	lab.ExpectText(m.t, m.run("dpkg -i "+presentPackage), "did not start")
	m.write("/srv/gateway.toml", plainConfig)
	m.awaitOutput("systemctl show sagw --property SubState", "=running")
}

func (m machine) removeAndPurge() {
	m.run(`mkdir -p /srv/linked /srv/mounted /etc/sagw/mounted
		touch /srv/linked/kept /srv/mounted/kept /srv/kept /etc/sagw/vpns/.hidden
		ln -s /srv/linked /srv/kept /etc/sagw; mount --bind /srv/mounted /etc/sagw/mounted`)

	m.run("dpkg --remove sagw")
	lab.ExpectText(m.t, m.run("systemctl show sagw"), "^MainPID=0$", "^ActiveState=inactive$")
	m.refused("test -L /etc/systemd/system/multi-user.target.wants/sagw.service")
	m.run("test -f " + installedConfig)

	lab.ExpectText(m.t, m.run("dpkg --purge sagw"), "/etc/sagw/mounted")
	m.run("umount /etc/sagw/mounted; ls /srv/linked/kept /srv/mounted/kept /srv/kept /srv/secret")
	if left := m.run("find /etc/sagw -mindepth 1"); left != "/etc/sagw/mounted" {
		m.t.Errorf("purge left:\n%s", left)
	}
}

func (m machine) firstInstall() {
	m.run("rm -rf /etc/sagw /etc/systemd/system/sagw.service.d; dpkg -i " + presentPackage)
	lab.ExpectText(m.t, m.refused("systemctl enable --now sagw"), "systemctl status sagw")
	m.awaitOutput("systemctl status sagw", "/usr/share/sagw/config.toml.example")
	m.awaitOutput("systemctl show sagw --property ActiveState", "=failed") // and it does not try for ever

	m.run("dpkg --purge sagw")
	_, err := os.Lstat("/etc/sagw")
	if err == nil {
		m.t.Error("purge left /etc/sagw")
	}
}
