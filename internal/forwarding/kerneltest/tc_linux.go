package kerneltest

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"maps"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/kernel"
)

type filter struct {
	chain, handle      uint32
	priority, protocol uint16
	classifier         string
	options            kernel.Attributes
	message            []byte
}

func parseFilter(r request) *filter {
	header := nl.DeserializeTcMsg(r.header)
	return &filter{
		chain: uint32(r.Number(nl.TCA_CHAIN)), handle: header.Handle,
		priority: uint16(header.Info >> 16), protocol: binary.BigEndian.Uint16(encode(uint16(header.Info))),
		classifier: unix.ByteSliceToString(r.Get(nl.TCA_KIND)), options: r.Get(nl.TCA_OPTIONS),
	}
}

func (f *filter) actionsKind() uint16 {
	if f.classifier == "bpf" {
		return nl.TCA_BPF_ACT
	}
	return nl.TCA_FLOWER_ACT
}

func (f *filter) match() map[uint16]string {
	match := map[uint16]string{}
	for kind, value := range f.options.All() {
		if kind != f.actionsKind() {
			match[kind] = string(value)
		}
	}
	return match
}

func (f *filter) cookie() []byte { return f.options.Get(f.actionsKind()).Get(1).Get(nl.TCA_ACT_COOKIE) }

func (f *filter) isBeside(other *filter) bool {
	return f.chain == other.chain && f.priority == other.priority
}

// conflict has the kernel's rules for two filters at one priority.
func (f *filter) conflict(old *filter, flags int) error {
	isReplaced, isFlower := f.handle == old.handle, f.classifier == "flower"
	switch {
	case f.classifier != old.classifier || f.protocol != old.protocol:
		return unix.EINVAL
	case isReplaced && flags&unix.NLM_F_EXCL != 0:
		return unix.EEXIST
	case isFlower && isReplaced && !maps.EqualFunc(f.match(), old.match(), func(_, _ string) bool { return true }):
		return unix.EINVAL
	case isFlower && !isReplaced && maps.Equal(f.match(), old.match()):
		return unix.EEXIST
	}
	return nil
}

func (n *Namespace) newFilter(r request) ([][]byte, error) {
	d, f := n.byIndex(r.ifIndex()), parseFilter(r)
	if d == nil || !d.hasQdisc {
		return nil, unix.EINVAL
	}
	var highest uint32
	for _, old := range d.filters {
		if !f.isBeside(old) {
			continue
		}
		highest = max(highest, old.handle)
		err := f.conflict(old, r.flags)
		if err != nil {
			return nil, err
		}
	}
	f.handle = cmp.Or(f.handle, highest+1)
	nl.DeserializeTcMsg(r.header).Handle = f.handle
	f.message = slices.Concat(r.header, r.Attributes)
	d.filters = slices.DeleteFunc(d.filters, func(old *filter) bool { return f.isBeside(old) && f.handle == old.handle })
	after, _ := slices.BinarySearchFunc(d.filters, f.priority+1, func(old *filter, priority uint16) int { return cmp.Compare(old.priority, priority) })
	d.filters = slices.Insert(d.filters, after, f)
	return [][]byte{f.message}, nil
}

func (n *Namespace) deleteFilter(r request) ([][]byte, error) {
	d, f := n.byIndex(r.ifIndex()), parseFilter(r)
	if d == nil {
		return nil, unix.ENODEV
	}
	isMeant := func(old *filter) bool {
		isWholeChain := f.priority == 0 && f.chain == old.chain
		return isWholeChain || f.isBeside(old) && f.handle == old.handle
	}
	if !slices.ContainsFunc(d.filters, isMeant) {
		return nil, unix.ENOENT
	}
	d.filters = slices.DeleteFunc(d.filters, isMeant)
	return nil, nil
}

func (n *Namespace) filtersOf(r request) []*filter {
	d := n.byIndex(r.ifIndex())
	if d == nil {
		return nil
	}
	return d.filters
}

func (n *Namespace) dumpFilters(r request) (messages [][]byte, err error) {
	for _, f := range n.filtersOf(r) {
		if r.Get(nl.TCA_CHAIN) == nil || int(f.chain) == r.Number(nl.TCA_CHAIN) {
			messages = append(messages, f.message)
		}
	}
	return messages, nil
}

func (n *Namespace) dumpChains(r request) ([][]byte, error) {
	chains := map[uint32][]byte{}
	for _, f := range n.filtersOf(r) {
		chains[f.chain] = slices.Concat(r.header, attribute(nl.TCA_CHAIN, encode(f.chain)))
	}
	return slices.Collect(maps.Values(chains)), nil
}

func (c conn) QdiscAdd(qdisc netlink.Qdisc) error {
	return c.edit("QdiscAdd", qdisc.Attrs().LinkIndex, func(d *device) error {
		if d.hasQdisc {
			return unix.EEXIST
		}
		d.hasQdisc = true
		return nil
	})
}

// DeleteQdisc takes all filters off an interface.
func (n *Namespace) DeleteQdisc(name string) {
	defer n.kernel.lock()()
	d := n.byName(name)
	d.hasQdisc, d.filters = false, nil
}

// Filters returns those of an interface that have a cookie, as "chain/priority cookie".
func (n *Namespace) Filters(name string) (filters []string) {
	defer n.kernel.lock()()
	for _, f := range n.byName(name).filters {
		if f.cookie() != nil {
			filters = append(filters, fmt.Sprintf("%d/%d %x", f.chain, f.priority, f.cookie()))
		}
	}
	slices.Sort(filters)
	return filters
}
