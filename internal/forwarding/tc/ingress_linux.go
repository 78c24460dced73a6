package tc

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/kernel"
)

// An Ingress is where the filters of one device are.
type Ingress struct {
	Netlink kernel.Netlink
	IfIndex int
}

// A position finds a filter in the kernel.
type position struct {
	chain, info, handle uint32
}

func (p position) priority() uint16 { return uint16(p.info >> 16) }

// Found is a filter of some Table, as the kernel has it.
type Found struct {
	position
	mark
	options kernel.Attributes
}

// OuterAddresses returns those that it matches, if any.
func (f Found) OuterAddresses() (source, destination netip.Addr) {
	return f.options.Address(nl.TCA_FLOWER_KEY_ENC_IPV4_SRC), f.options.Address(nl.TCA_FLOWER_KEY_ENC_IPV4_DST)
}

func (in Ingress) header(p position) *nl.TcMsg {
	return &nl.TcMsg{Ifindex: int32(in.IfIndex), Parent: netlink.HANDLE_MIN_INGRESS, Handle: p.handle, Info: p.info}
}

func chainIs(chain uint32) *nl.RtAttr { return nl.NewRtAttr(nl.TCA_CHAIN, nl.Uint32Attr(chain)) }

// put replaces the filter that has a handle in one step, or with zero adds one.
func (in Ingress) put(f *Filter, handle uint32, cookie []byte) (position, error) {
	return in.write(f, handle, cookie, unix.NLM_F_REPLACE)
}

func (in Ingress) write(f *Filter, handle uint32, cookie []byte, flags int) (position, error) {
	at := position{f.Chain, f.info(), handle}
	classifier := nl.NewRtAttr(nl.TCA_KIND, nl.ZeroTerminated(f.Classifier))
	echoes, err := in.Netlink.Request(unix.RTM_NEWTFILTER, flags|unix.NLM_F_CREATE|unix.NLM_F_ECHO, in.header(at), chainIs(f.Chain), classifier, f.options(cookie))
	switch {
	case errors.Is(err, unix.ENOENT):
		return at, fmt.Errorf("the kernel lacks one of the modules %s", f.modules())
	case err != nil:
		return at, err
	case len(echoes) == 0:
		return at, errors.New("the kernel did not confirm a tc filter")
	}
	at.handle = nl.DeserializeTcMsg(echoes[0]).Handle
	return at, nil
}

// delete takes it for no error that the filter is gone already.
func (in Ingress) delete(p position) error {
	_, err := in.Netlink.Request(unix.RTM_DELTFILTER, unix.NLM_F_ACK, in.header(p), chainIs(p.chain))
	isGone := errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ENODEV) || errors.Is(err, unix.EINVAL)
	if isGone {
		return nil
	}
	return err
}

// Delete removes one filter.
func (in Ingress) Delete(f Found) error { return in.delete(f.position) }

// DeleteChain removes all filters of a chain.
func (in Ingress) DeleteChain(chain uint32) error { return in.delete(position{chain: chain}) }

// Try finds out whether the kernel takes a filter, by putting it into the last chain and emptying that.
func (in Ingress) Try(f Filter) error {
	f.Chain = LastChain
	_, err := in.put(&f, 0, nil)
	return cmp.Or(err, in.DeleteChain(LastChain))
}

// Read returns the filters of one chain.
func (in Ingress) Read(chain uint32) ([]Found, error) {
	return in.read(in.header(position{}), chainIs(chain))
}

// ReadAll returns those of every chain.
func (in Ingress) ReadAll() ([]Found, error) { return in.read(in.header(position{})) }

func (in Ingress) read(request ...nl.NetlinkRequestData) (found []Found, err error) {
	answers, err := in.Netlink.Request(unix.RTM_GETTFILTER, unix.NLM_F_DUMP, request...)
	if kernel.DumpFailed(err) {
		return nil, fmt.Errorf("reading tc filters: %w", err)
	}
	for _, answer := range answers {
		f, isMarked := parseFilter(answer)
		if isMarked {
			found = append(found, f)
		}
	}
	return found, nil
}

func parseFilter(answer []byte) (f Found, isMarked bool) {
	body := kernel.AttributesAfter(nl.SizeofTcMsg, answer)
	f.options = body.Get(nl.TCA_OPTIONS)
	classifier := unix.ByteSliceToString(body.Get(nl.TCA_KIND))
	cookie := f.options.Get(actionsAttribute(classifier)).Get(1).Get(nl.TCA_ACT_COOKIE)
	_, err := binary.Decode(cookie, binary.BigEndian, &f.mark)
	if err != nil {
		return f, false
	}
	header := nl.DeserializeTcMsg(answer)
	f.position = position{uint32(body.Number(nl.TCA_CHAIN)), header.Info, header.Handle}
	return f, true
}

// Chains returns the numbers of those that exist.
func (in Ingress) Chains() (chains []uint32, err error) {
	answers, err := in.Netlink.Request(unix.RTM_GETCHAIN, unix.NLM_F_DUMP, in.header(position{}))
	if kernel.DumpFailed(err) {
		return nil, fmt.Errorf("reading tc chains: %w", err)
	}
	for _, answer := range answers {
		chains = append(chains, uint32(kernel.AttributesAfter(nl.SizeofTcMsg, answer).Number(nl.TCA_CHAIN)))
	}
	return chains, nil
}

// AddQdisc lets the device have filters.
func (in Ingress) AddQdisc() error {
	attrs := netlink.QdiscAttrs{LinkIndex: in.IfIndex, Parent: netlink.HANDLE_CLSACT, Handle: netlink.MakeHandle(0xffff, 0)}
	err := in.Netlink.QdiscAdd(&netlink.Clsact{QdiscAttrs: attrs})
	if errors.Is(err, unix.ENOENT) {
		return errors.New("the kernel lacks the module sch_ingress")
	}
	if err != nil && !errors.Is(err, unix.EEXIST) {
		return fmt.Errorf("adding a clsact qdisc: %w", err)
	}
	return nil
}

// DropTheRest ends a chain with a filter that drops, so that no packet crosses between a VPN and the provider's network.
func (in Ingress) DropTheRest(chain uint32) error {
	err := in.AddQdisc()
	if err != nil {
		return err
	}
	const handle = 1
	_, err = in.write(&Filter{Chain: chain, Stage: LastStage, Actions: []Action{Drop()}}, handle, nil, unix.NLM_F_EXCL)
	if errors.Is(err, unix.EEXIST) {
		return nil
	}
	return err
}
