package unit

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"sagw/internal/config"
	"sagw/internal/host/sockets"
	"sagw/internal/settings"
)

var namespaceOfProcess = regexp.MustCompile(`^/proc/([1-9]\d*)/(task/\d+/)?ns/net$`)

// ProcessOf returns the process by which a namespace is named, if it is.
func ProcessOf(instance sockets.Instance) (pid int, isNamedByProcess bool) {
	match := namespaceOfProcess.FindStringSubmatch(instance.Path())
	if match == nil {
		return 0, false
	}
	pid, err := strconv.Atoi(match[1])
	return pid, err == nil
}

// ProcessNamespaceAdvice says how to let the service into the namespace of a process.
func ProcessNamespaceAdvice(pid int) string {
	return fmt.Sprintf("another user's process is hidden without CAP_SYS_PTRACE; "+
		"run ip netns attach NAME %d and set netns to NAME, or add that capability with systemctl edit sagw", pid)
}

func (u *Unit) has(capability string) bool {
	shown := strings.ToLower(capability)
	isGiven := u.isRoot() || slices.Contains(u.list("AmbientCapabilities"), shown)
	return isGiven && slices.Contains(u.list("CapabilityBoundingSet"), shown)
}

// checkCapabilities only warns, because the service starts and runs its other VPNs.
func (u *Unit) checkCapabilities(file string, vpns []*settings.VPN) (warnings config.Problems) {
	for _, v := range vpns {
		warn := func(key, message string) {
			warnings = append(warnings, config.Problem{File: file, Key: "VPN " + v.Name + ": " + key, Message: message})
		}
		need := func(key, capability string) {
			if !u.has(capability) {
				warn(key, "the service lacks "+capability+"; add it with systemctl edit sagw, as docs/install.md shows")
			}
		}

		if v.PIM != nil {
			need("pim", "CAP_NET_RAW")
		}
		if v.PIM != nil && v.PIM.Discovery.AutoRP {
			need("pim.rp_discovery", "CAP_NET_BIND_SERVICE")
		}
		if v.Forwarding != nil {
			need("forwarding", "CAP_NET_ADMIN")
		}
		if v.Instance.Namespace != "" {
			need("netns", "CAP_SYS_ADMIN")
		}
		pid, isNamedByProcess := ProcessOf(v.Instance)
		if isNamedByProcess && !u.has("CAP_SYS_PTRACE") {
			warn("netns", ProcessNamespaceAdvice(pid))
		}
	}
	return warnings
}
