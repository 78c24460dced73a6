package forwarding

import (
	"errors"
	"iter"

	"sagw/internal/fib"
	"sagw/internal/host/sockets"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
	"sagw/rpec"
)

// A carrier is one kind of provider tunnel. To the kernel's multicast routing it is one interface, whatever lies behind
// that. setFlow may be called from any goroutine, beside the other methods, which are called one at a time.
type carrier interface {
	// index returns that of the interface.
	index() int
	// intact is false if it is beyond repair, and must be removed and opened again.
	intact() bool
	// repair undoes what others have done to it, and says why packets cannot pass if they still cannot. It changes
	// nothing if all is well, since each change makes the host's watcher call for another repair.
	repair() error
	// setMembers replaces the other ends of the inclusive tunnel. Adopted ones stay until removeStale.
	setMembers(tunnel.Members) error
	// setImports is Plane.SetImports.
	setImports([]rpec.Community) (lostOne bool, err error)
	// setFlow is called before the flow's entry is changed, but after that for the zero legs.
	setFlow(mcast.SG, legs) error
	// method says how it keeps a selective flow from the PEs that do not want it.
	method() string
	// removeStale removes what an earlier process left, and this one has not asked for.
	removeStale() error
	// leave closes what the process holds, and keeps the kernel's state for the next one.
	leave()
	// remove deletes all that it has made or adopted.
	remove()
}

// legs are a flow's ports in the core. The zero value is a flow that does not cross it.
type legs struct {
	// from says whose packets of the flow to take. All others must be dropped.
	from tunnel.Feed
	// to are the flow's leaves, or its selective tree. It is then not sent on the inclusive tunnel.
	to []tunnel.Endpoint
	// isInclusive is set if it is sent on the inclusive tunnel.
	isInclusive bool
}

func (l legs) isSent() bool { return l.isInclusive || len(l.to) > 0 }

func legsOf(f *fib.Entry) legs {
	l := legs{from: f.Feed}
	for _, port := range f.Out {
		endpoint := port.Endpoint()
		if endpoint.Address.IsValid() {
			l.to = append(l.to, endpoint)
		} else if port.Kind == fib.Core {
			l.isInclusive = true
		}
	}
	return l
}

// A setting is what every kind of carrier is opened with.
type setting struct {
	netlink   *netlinkConn // in the VPN's namespace
	guard     *Guard
	holdDowns *holdDowns
	config    tunnel.Config
	place     sockets.Place
	tenant    tenant
	master    int // the VRF device's index, or zero

	oldTunnel  int  // the index of the tunnel in the VPN's adopted routing table, or zero
	hasAdopted bool // the kernel carries the flows of an earlier process
	// sentFlows are those that this process routes into the tunnel. Only setFlow may read them.
	sentFlows iter.Seq[mcast.SG]
}

func openCarrier(s setting) (carrier, error) {
	switch {
	case s.config.Device != "":
		return openReadyMade(s)
	case s.config.Kind == tunnel.VXLAN:
		return openVXLAN(s)
	case s.config.Kind == tunnel.MPLSUDP:
		return openMPLSUDP(s)
	case s.config.Kind == tunnel.PIMSSM:
		return openPIMSSM(s)
	}
	return nil, errors.ErrUnsupported
}
