package forwarding

import (
	"cmp"
	"log/slog"
	"os"
	"time"

	"github.com/google/nftables"
	"github.com/vishvananda/netlink"

	"sagw/internal/host/sockets"
	"sagw/internal/tunnel"
)

const defaultRestartTime = 120 * time.Second

// A keeper has a copy of the multicast routing socket outside the process, so that the kernel goes on forwarding between
// one gateway process and the next, however the first one ends.
type keeper interface {
	// take returns the socket that an earlier process left, or nil.
	take() *mrouteSocket
	// keep makes sure that there is a copy. A failure is only logged, since packets pass without one.
	keep(*mrouteSocket)
	// leave lets the copy wait for the next process.
	leave()
	// release closes the copy.
	release()
}

// newKeeper picks systemd where that runs us, since it ends every process of a unit at a restart.
func newKeeper(f *family, config tunnel.Config, place sockets.Place, table int) keeper {
	alarm := keeperAlarm{device: config.DeviceName()}
	if os.Getenv(notifySocketVariable) != "" {
		return &systemdStore{family: f, place: place, table: table, alarm: alarm}
	}
	return &holderClient{family: f, place: place, table: table, restartTime: cmp.Or(config.RestartTime, defaultRestartTime), alarm: alarm}
}

// A keeperAlarm logs the first of a run of failures.
type keeperAlarm struct {
	device   string
	isRaised bool
}

func (a *keeperAlarm) note(err error) {
	if err != nil && !a.isRaised {
		slog.Warn("a restart will interrupt forwarding", "tunnel", a.device, "error", err)
	}
	a.isRaised = err != nil
}

// removeAbandoned cleans up after a gateway that has not come back for its table. The core is the provider's network.
func removeAbandoned(socket *mrouteSocket, place, core sockets.Place, table int) error {
	defer socket.close()
	defer socket.stopRouting()
	if socket.family == ipv6 {
		return nil // the tunnel goes with the other table
	}
	conn, err := dialNetlink(place)
	if err != nil {
		return err
	}
	defer conn.close()

	vifs, err := conn.readVIFs(table)
	if err != nil || vifs[tunnelVIF] == 0 {
		return err
	}
	link, err := conn.LinkByIndex(vifs[tunnelVIF])
	if err != nil || !isOurs(link) {
		return err
	}
	err = conn.LinkDel(link)
	if err != nil {
		return err
	}
	device, isVXLAN := link.(*netlink.Vxlan)
	if isVXLAN {
		return core.Do(func() error { return unguardVNI(&nftables.Conn{}, uint32(device.VxlanId), "") })
	}
	return sweepCore(core)
}
