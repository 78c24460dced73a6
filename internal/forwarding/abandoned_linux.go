package forwarding

import (
	"sagw/internal/forwarding/carrier"
	"sagw/internal/forwarding/guard"
	"sagw/internal/forwarding/holder"
	"sagw/internal/forwarding/junction"
	"sagw/internal/forwarding/kernel"
	"sagw/internal/forwarding/mroute"
)

// RunHolderIfAsked comes first in the main function of a program that opens planes. It returns at once, unless a plane
// has started the process to hold a routing socket.
func RunHolderIfAsked() { holder.RunIfAsked(cleanUp(kernel.Linux{})) }

// RemoveUnclaimed cleans up after the VPNs whose sockets systemd has kept and no plane has taken, as when they have
// left the config. It is for the end of a restart.
func RemoveUnclaimed() error { return holder.RemoveUnclaimed(cleanUp(kernel.Linux{})) }

// NoteFailedStart ends the last process's forwarding once systemd has tried in vain, for some minutes, to start the next.
func NoteFailedStart() error { return holder.NoteFailedStart(cleanUp(kernel.Linux{})) }

// NoteStart ends a run of failed starts.
func NoteStart() { holder.NoteStart() }

// cleanUp returns what removes the table and the tunnel of a VPN that no gateway has come back for.
func cleanUp(k kernel.Kernel) func(holder.Abandoned) error {
	return func(a holder.Abandoned) error {
		return mroute.RemoveAbandoned(k, a, func(conn kernel.Netlink, ifIndex int) error {
			link, err := conn.LinkByIndex(ifIndex)
			if err != nil || !carrier.IsOurs(link) {
				return err
			}
			err = conn.LinkDel(link)
			if err != nil {
				return err
			}
			err = sweep(carrier.Leftover{Link: link, Kernel: k, Core: a.Core, IsAbandoned: true})
			if err != nil || junction.MayExist(k, a.Core) { // the guard's tables do not list the tunnels that have one
				return err
			}
			return guard.RemoveUnused(k, a.Core)
		})
	}
}

func sweep(l carrier.Leftover) error {
	for _, kind := range carriers {
		if kind.DeviceType == l.Link.Type() {
			return kind.Sweep(l)
		}
	}
	return nil
}
