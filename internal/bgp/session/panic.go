package session

import (
	"fmt"
	"runtime/debug"
)

// guard runs a part of a connection's work, and reports whether it finished. A panic in it ends this connection and
// no other, so whatever it calls must release its locks by defer.
//
// No NOTIFICATION is sent: as after any broken connection, graceful restart keeps the routes of both sides.
func (s *Session) guard(work func()) (finished bool) {
	defer func() {
		value := recover()
		if value == nil {
			return
		}
		s.stop(fmt.Errorf("internal error (panic): %v", value))
		s.peer.log.Error("panic while serving a BGP connection", "panic", value, "stack", string(debug.Stack()))
	}()
	work()
	return true
}

// Guarded returns work under guard, for a goroutine or timer of its own.
func (s *Session) Guarded(work func()) func() {
	return func() { s.guard(work) }
}
