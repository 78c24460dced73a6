package forwarding

import (
	"errors"
	"fmt"
	"sync"

	"sagw/internal/fib"
	"sagw/internal/forwarding/carrier"
	"sagw/internal/forwarding/holder"
	"sagw/internal/forwarding/kernel"
	"sagw/internal/forwarding/mroute"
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
	p := &plane{netlink: conn, device: config.DeviceName()}
	p.Router, err = mroute.Open(mroute.Config{
		Kernel: core.kernel, Netlink: conn, Instance: instance, VRF: vrf, IPv4Only: config.IPv4Only, Upcall: upcall,
		NewKeeper: func(table holder.Table) holder.Keeper { return core.newKeeper(table, config) },
	})
	if err != nil {
		conn.Close()
		return nil, err
	}

	p.carrier, err = kindOf(&config).Open(carrier.Setting{
		Kernel: core.kernel, Netlink: conn, Guard: core.guard, HoldDowns: &core.holdDowns, Sweep: sweep,
		Config: config, Instance: instance, VRF: vrf,
		OldTunnel: p.TunnelIndex(), HasAdopted: p.HasAdopted(), SentFlows: p.SentFlows,
	})
	if err == nil {
		err = p.SetTunnel(p.device, p.carrier.Index())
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
	p.Remove()
	if p.carrier != nil {
		p.carrier.Remove()
	}
	p.netlink.Close()
}

func (p *plane) Leave() {
	p.Router.Leave()
	p.carrier.Leave()
	p.netlink.Close()
}

func (p *plane) Intact() bool { return p.carrier.Intact() }

// Repair sees to IPv6 last, since that depends on the tunnel's MTU.
func (p *plane) Repair() error {
	err := errors.Join(p.Router.Repair(), p.carrier.Repair())
	p.RepairIPv6()
	return p.aboutTunnel(err)
}

func (p *plane) Shortcomings() fib.Shortcomings {
	lacks := p.Router.Shortcomings()
	lacks.Method = p.carrier.Method()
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
