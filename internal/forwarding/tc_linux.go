package forwarding

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"sagw/internal/mcast"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// A stage is the position of like filters in a chain. The kernel allows one classifier and one protocol at a priority.
type stage struct {
	priority, protocol uint16
	classifier         string
}

var (
	ipv4Flows = stage{10, unix.ETH_P_IP, "flower"}
	ipv6Flows = stage{11, unix.ETH_P_IPV6, "flower"}
	lastStage = stage{100, unix.ETH_P_ALL, "basic"}
)

// A filter is a tc filter on a device's ingress. The library lacks MPLS, cookies and the pushing of Ethernet headers.
type filter struct {
	chain uint32
	stage
	match   []*nl.RtAttr
	actions []action
}

// A filterPosition finds a filter in the kernel.
type filterPosition struct {
	chain, info, handle uint32
}

func (p filterPosition) priority() uint16 { return uint16(p.info >> 16) }

// A foundFilter is one that the kernel has.
type foundFilter struct {
	filterPosition
	options attributes
	cookie  []byte
}

func flowFilter(chain uint32, sg mcast.SG, actions ...action) filter {
	if sg.Source.Is4() {
		return filter{chain, ipv4Flows, []*nl.RtAttr{
			matchProtocol(unix.ETH_P_IP),
			matchAddress(nl.TCA_FLOWER_KEY_IPV4_SRC, sg.Source),
			matchAddress(nl.TCA_FLOWER_KEY_IPV4_DST, sg.Group),
		}, actions}
	}
	return filter{chain, ipv6Flows, []*nl.RtAttr{
		matchProtocol(unix.ETH_P_IPV6),
		matchAddress(nl.TCA_FLOWER_KEY_IPV6_SRC, sg.Source),
		matchAddress(nl.TCA_FLOWER_KEY_IPV6_DST, sg.Group),
	}, actions}
}

func matchProtocol(protocol uint16) *nl.RtAttr {
	return nl.NewRtAttr(nl.TCA_FLOWER_KEY_ETH_TYPE, bigEndian16(protocol))
}

func matchAddress(key int, address netip.Addr) *nl.RtAttr {
	return nl.NewRtAttr(key, address.AsSlice())
}

func bigEndian16(n uint16) []byte { return binary.BigEndian.AppendUint16(nil, n) }

// actionsAttribute is TCA_BPF_ACT, or TCA_FLOWER_ACT and TCA_BASIC_ACT.
func actionsAttribute(classifier string) uint16 {
	if classifier == "bpf" {
		return nl.TCA_BPF_ACT
	}
	return nl.TCA_FLOWER_ACT
}

func (f *filter) info() uint32 {
	return uint32(f.priority)<<16 | uint32(nl.NativeEndian().Uint16(bigEndian16(f.protocol)))
}

// options gives the cookie to the first action.
func (f *filter) options(cookie []byte) *nl.RtAttr {
	options := nl.NewRtAttr(nl.TCA_OPTIONS, nil)
	for _, attribute := range f.match {
		options.AddChild(attribute)
	}
	list := options.AddRtAttr(int(actionsAttribute(f.classifier)), nil)
	for i, a := range f.actions {
		entry := list.AddRtAttr(i+1, nil)
		a.encode(entry)
		if i == 0 && cookie != nil {
			entry.AddRtAttr(nl.TCA_ACT_COOKIE, cookie)
		}
	}
	return options
}

func (f *filter) modules() string {
	names := []string{"cls_" + f.classifier}
	for _, a := range f.actions {
		names = append(names, "act_"+a.kind)
	}
	return strings.Join(slices.Compact(names), ", ")
}

func (p filterPosition) parts(ifIndex int) []nl.NetlinkRequestData {
	header := &nl.TcMsg{Ifindex: int32(ifIndex), Parent: netlink.HANDLE_MIN_INGRESS, Handle: p.handle, Info: p.info}
	return []nl.NetlinkRequestData{header, nl.NewRtAttr(nl.TCA_CHAIN, nl.Uint32Attr(p.chain))}
}

// putFilter replaces the filter that has a handle in one step, or with zero adds one.
func (c *netlinkConn) putFilter(ifIndex int, f *filter, handle uint32, cookie []byte) (filterPosition, error) {
	return c.writeFilter(ifIndex, f, handle, cookie, unix.NLM_F_REPLACE)
}

func (c *netlinkConn) writeFilter(ifIndex int, f *filter, handle uint32, cookie []byte, flags int) (filterPosition, error) {
	position := filterPosition{f.chain, f.info(), handle}
	parts := append(position.parts(ifIndex), nl.NewRtAttr(nl.TCA_KIND, nl.ZeroTerminated(f.classifier)), f.options(cookie))
	echoes, err := c.request(unix.RTM_NEWTFILTER, flags|unix.NLM_F_CREATE|unix.NLM_F_ECHO, parts...)
	switch {
	case errors.Is(err, unix.ENOENT):
		return position, fmt.Errorf("the kernel lacks one of the modules %s", f.modules())
	case err != nil:
		return position, err
	case len(echoes) == 0:
		return position, errors.New("the kernel did not confirm a tc filter")
	}
	position.handle = nl.DeserializeTcMsg(echoes[0]).Handle
	return position, nil
}

// deleteFilter empties the chain if the position has nothing else. One that is gone already is no error.
func (c *netlinkConn) deleteFilter(ifIndex int, p filterPosition) error {
	_, err := c.request(unix.RTM_DELTFILTER, unix.NLM_F_ACK, p.parts(ifIndex)...)
	isGone := errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ENODEV) || errors.Is(err, unix.EINVAL)
	if isGone {
		return nil
	}
	return err
}

// readFilters returns those of some chains, or with none given those of all.
func (c *netlinkConn) readFilters(ifIndex int, chains ...uint32) (found []foundFilter, err error) {
	requests := [][]nl.NetlinkRequestData{filterPosition{}.parts(ifIndex)[:1]}
	if len(chains) > 0 {
		requests = nil
	}
	for _, chain := range chains {
		requests = append(requests, filterPosition{chain: chain}.parts(ifIndex))
	}
	for _, parts := range requests {
		answers, err := c.request(unix.RTM_GETTFILTER, unix.NLM_F_DUMP, parts...)
		if dumpFailed(err) {
			return nil, fmt.Errorf("reading tc filters: %w", err)
		}
		for _, answer := range answers {
			found = append(found, parseFilter(answer))
		}
	}
	return found, nil
}

func parseFilter(answer []byte) foundFilter {
	header, body := nl.DeserializeTcMsg(answer), attributes(answer[nl.SizeofTcMsg:])
	classifier := unix.ByteSliceToString(body.get(nl.TCA_KIND))
	options := body.get(nl.TCA_OPTIONS)
	return foundFilter{
		filterPosition: filterPosition{uint32(body.number(nl.TCA_CHAIN)), header.Info, header.Handle},
		options:        options,
		cookie:         options.get(actionsAttribute(classifier)).get(1).get(nl.TCA_ACT_COOKIE),
	}
}

func (c *netlinkConn) readChains(ifIndex int) (chains []uint32, err error) {
	answers, err := c.request(unix.RTM_GETCHAIN, unix.NLM_F_DUMP, filterPosition{}.parts(ifIndex)[0])
	if dumpFailed(err) {
		return nil, fmt.Errorf("reading tc chains: %w", err)
	}
	for _, answer := range answers {
		chains = append(chains, parseFilter(answer).chain)
	}
	return chains, nil
}

func (c *netlinkConn) addFilterQdisc(ifIndex int) error {
	attrs := netlink.QdiscAttrs{LinkIndex: ifIndex, Parent: netlink.HANDLE_CLSACT, Handle: netlink.MakeHandle(0xffff, 0)}
	err := c.QdiscAdd(&netlink.Clsact{QdiscAttrs: attrs})
	if errors.Is(err, unix.ENOENT) {
		return errors.New("the kernel lacks the module sch_ingress")
	}
	if err != nil && !errors.Is(err, unix.EEXIST) {
		return fmt.Errorf("adding a clsact qdisc: %w", err)
	}
	return nil
}

// dropTheRest ends a chain with a filter that drops, so that no packet crosses between a VPN and the provider's network.
func (c *netlinkConn) dropTheRest(ifIndex int, chain uint32) error {
	err := c.addFilterQdisc(ifIndex)
	if err != nil {
		return err
	}
	const handle = 1
	_, err = c.writeFilter(ifIndex, &filter{chain: chain, stage: lastStage, actions: []action{drop()}}, handle, nil, unix.NLM_F_EXCL)
	if errors.Is(err, unix.EEXIST) {
		return nil
	}
	return err
}
