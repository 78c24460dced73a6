package daemon

import (
	"fmt"
	"net/http"
	"os"

	"sagw/internal/operator/api"
	"sagw/internal/operator/routes"
	"sagw/internal/operator/web"
)

// ReloadSocketVariable names a socket that takes nothing but reloads. The unit sets it, so that systemctl reload gets
// an answer wherever control.socket is, and when that is off. A signal would bring no answer.
const ReloadSocketVariable = "SAGW_RELOAD_SOCKET"

// serveReloads opens the reload socket, for the gateway's user only, if the environment asks for one.
func (s *Service) serveReloads() error {
	path := os.Getenv(ReloadSocketVariable)
	if path == "" {
		return nil
	}
	listener, err := api.Listen(path)
	if err != nil {
		return fmt.Errorf("$%s: %w", ReloadSocketVariable, err)
	}
	err = os.Chmod(path, 0o600)
	if err != nil {
		_ = listener.Close()
		return fmt.Errorf("$%s: %w", ReloadSocketVariable, err)
	}

	reloads := http.NewServeMux()
	control := routes.Control(s.Backend)
	reloads.Handle("POST /api/reload", control)
	reloads.Handle("POST /api/reload/dry-run", control)
	s.closers = append(s.closers, web.Serve(listener, reloads, s.log))
	return nil
}
