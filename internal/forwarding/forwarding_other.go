//go:build !linux

package forwarding

import (
	"errors"

	"sagw/internal/fib"
	"sagw/internal/host"
	"sagw/internal/host/sockets"
	"sagw/internal/tunnel"
)

// A Core has nothing to share on this system.
type Core struct{}

func NewCore() *Core            { return &Core{} }
func (*Core) SetPlan(GuardPlan) {}
func (*Core) EndRestart()       {}
func (*Core) Leave()            {}
func RemoveUnclaimed() error    { return nil }
func NoteFailedStart() error    { return nil }
func NoteStart()                {}
func RunHolderIfAsked()         {}

// Open fails.
func Open(*Core, tunnel.Config, sockets.Instance, host.Link, func(fib.Upcall)) (Plane, error) {
	return nil, errors.New("forwarding needs Linux")
}
