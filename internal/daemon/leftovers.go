package daemon

import "sagw/internal/forwarding"

// removeLeftovers ends the forwarding that the last process left and no VPN has taken over.
func (s *Service) removeLeftovers() {
	err := forwarding.RemoveUnclaimed()
	if err != nil {
		s.log.Warn("cannot remove what the last run left in the kernel", "error", err)
	}
}
