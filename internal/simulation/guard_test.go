package simulation

import "sagw/internal/forwarding"

// Guard has nothing to do, since the simulated customers send no tunnel packets.
func (machine) Guard(forwarding.GuardPlan) {}
