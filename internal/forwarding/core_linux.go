package forwarding

import (
	"sagw/internal/forwarding/carrier"
	"sagw/internal/forwarding/guard"
	"sagw/internal/forwarding/holder"
	"sagw/internal/forwarding/kernel"
	"sagw/internal/forwarding/mpls"
	"sagw/internal/forwarding/pimssm"
	"sagw/internal/forwarding/readymade"
	"sagw/internal/forwarding/vxlan"
	"sagw/internal/tunnel"
)

// carriers has a line for each kind of tunnel.
var carriers = map[tunnel.Kind]carrier.Kind{
	tunnel.VXLAN:   vxlan.Kind,
	tunnel.MPLSUDP: mpls.Kind,
	tunnel.PIMSSM:  pimssm.Kind,
}

func kindOf(config *tunnel.Config) carrier.Kind {
	if config.Device != "" {
		return readymade.Kind
	}
	return carriers[config.Kind]
}

// A Core is what the planes of one gateway share in the provider's network.
type Core struct {
	kernel    kernel.Kernel
	newKeeper func(holder.Table, tunnel.Config) holder.Keeper
	guard     *guard.Guard
	holdDowns carrier.HoldDowns
}

// NewCore returns one without a plan.
func NewCore() *Core {
	return &Core{kernel: kernel.Linux{}, newKeeper: holder.NewKeeper, guard: guard.New(kernel.Linux{})}
}

// SetPlan keeps customers' packets out of some tunnels. Each plane that needs this reports a failure.
func (c *Core) SetPlan(plan GuardPlan) {
	guarded := guard.Plan{RouterID: plan.RouterID}
	for _, config := range plan.Tunnels {
		add := kindOf(config).Guard
		if add != nil {
			add(&guarded, config)
		}
	}
	for _, name := range plan.CustomerLinks {
		guarded.AddCustomerLink(name)
	}
	c.guard.SetPlan(guarded)
}

// EndRestart is called once the other PEs have dropped the routes of the earlier process.
func (c *Core) EndRestart() { c.holdDowns.EndRestart() }

// Leave lets go of the guard's table, which stays for the next process.
func (c *Core) Leave() { c.guard.Leave() }
