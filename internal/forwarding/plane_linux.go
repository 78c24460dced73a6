package forwarding

import (
	"errors"
	"fmt"
	"maps"
	"sync"

	"sagw/internal/fib"
	"sagw/internal/forwarding/carrier"
	"sagw/internal/forwarding/holder"
	"sagw/internal/forwarding/kernel"
	"sagw/internal/forwarding/mroute"
	"sagw/internal/forwarding/rpfilter"
	"sagw/internal/host"
	"sagw/internal/host/sockets"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
	"sagw/rpec"
)

// A plane is a router and a carrier, changed in the right order.
type plane struct {
	*mroute.Router
	carrier carrier.Carrier
	netlink kernel.Netlink
	device  string
	probes  *probePort
	wasKept bool

	exemptions  rpfilter.Exemptions
	isReadyMade bool
	filtered    error // why some interface still has its rp_filter
	// settingFlow keeps the two steps of one SetFlow together.
	settingFlow sync.Mutex
}

// Open takes over multicast routing where the VPN lives, with all that an earlier process left there, and makes the
// tunnel, which must be in the core's plan. Packets pass once Repair has succeeded. The plane calls upcall from
// goroutines of its own.
func Open(core *Core, config tunnel.Config, instance sockets.Instance, vrf host.Link, upcall func(fib.Upcall)) (Plane, error) {
	conn, err := core.kernel.DialNetlink(instance)
	if err != nil {
		return nil, err
	}
	p := &plane{netlink: conn, device: config.DeviceName(), isReadyMade: config.Device != ""}
	p.exemptions = rpfilter.Exemptions{Kernel: core.kernel, Netlink: conn, Instance: instance}
	p.Router, err = mroute.Open(mroute.Config{
		Kernel: core.kernel, Netlink: conn, Instance: instance, VRF: vrf, IPv4Only: config.IPv4Only, Upcall: upcall,
		NewKeeper: func(table holder.Table) holder.Keeper { return core.newKeeper(table, config) },
	})
	if err != nil {
		conn.Close()
		return nil, err
	}

	p.wasKept = p.TunnelIndex() != 0
	p.carrier, err = kindOf(&config).Open(carrier.Setting{
		Kernel: core.kernel, Netlink: conn, Guard: core.guard, HoldDowns: &core.holdDowns, Sweep: sweep,
		Config: config, Instance: instance, VRF: vrf,
		OldTunnel: p.TunnelIndex(), HasAdopted: p.HasAdopted(), SentFlows: p.SentFlows,
	})
	if err == nil {
		err = p.SetTunnel(p.device, p.carrier.Index())
	}
	if err == nil {
		p.probes, err = openProbePort(core.kernel, conn, instance, p.carrier.Index(), upcall)
	}
	if err != nil {
		p.Close()
		return nil, p.aboutTunnel(err)
	}
	p.Start()
	return p, nil
}

func (p *plane) aboutTunnel(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("tunnel device %s: %w", p.device, err)
}

func (p *plane) Close() {
	p.probes.close()
	p.Remove()
	p.exemptions.Remove()
	if p.carrier != nil {
		p.carrier.Remove()
	}
	p.netlink.Close()
}

func (p *plane) Leave() {
	p.probes.close()
	p.Router.Leave()
	p.carrier.Leave()
	p.netlink.Close()
}

func (p *plane) Intact() bool { return p.carrier.Intact() }

func (p *plane) WasKept() bool { return p.wasKept }

func (p *plane) SendProbe(packet []byte) error {
	return p.probes.socket.Send(packet, p.probes.broadcast)
}

func (p *plane) SetInterfaces(indexes map[string]int) (changed bool, err error) {
	operators := map[string]int{}
	maps.Copy(operators, indexes)
	if p.isReadyMade {
		operators[p.device] = p.carrier.Index()
	}
	p.filtered = p.exemptions.Set(operators)
	return p.Router.SetInterfaces(indexes)
}

// Repair sees to IPv6 last, since that depends on the tunnel's MTU.
func (p *plane) Repair() error {
	err := errors.Join(p.Router.Repair(), p.carrier.Repair())
	p.RepairIPv6()
	return p.aboutTunnel(err)
}

func (p *plane) Shortcomings() fib.Shortcomings {
	lacks := p.Router.Shortcomings()
	lacks.Method, lacks.Filtered = p.carrier.Method(), p.filtered
	return lacks
}

func (p *plane) RemoveStale() error {
	p.settingFlow.Lock()
	err := p.Router.RemoveStale()
	p.settingFlow.Unlock()
	return errors.Join(err, p.carrier.RemoveStale())
}

func (p *plane) SetMembers(members tunnel.Members) error { return p.carrier.SetMembers(members) }

func (p *plane) SetImports(targets []rpec.Community) (lostOne bool, err error) {
	return p.carrier.SetImports(targets)
}

func (p *plane) SetFlow(sg mcast.SG, f fib.Entry) error {
	p.settingFlow.Lock()
	defer p.settingFlow.Unlock()
	if !p.CanForward(sg) {
		return nil
	}
	legs := legsOf(&f)
	crossesCore := legs.IsSent() || legs.From != tunnel.Feed{}
	if !crossesCore {
		// A flow that lost its leaves while it still ran would go to every member.
		return errors.Join(p.Router.SetFlow(sg, &f), p.carrier.SetFlow(sg, legs))
	}
	return errors.Join(p.carrier.SetFlow(sg, legs), p.Router.SetFlow(sg, &f))
}

func legsOf(f *fib.Entry) carrier.Legs {
	legs := carrier.Legs{From: f.Feed}
	for _, port := range f.Out {
		endpoint := port.Endpoint()
		if endpoint.Address.IsValid() {
			legs.To = append(legs.To, endpoint)
		} else if port.Kind == fib.Core {
			legs.IsInclusive = true
		}
	}
	return legs
}
