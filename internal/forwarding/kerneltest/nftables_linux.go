package kerneltest

import (
	"cmp"
	"maps"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/kernel"
	"sagw/internal/host/sockets"
)

// A firewall is the nftables tables of a namespace, by name.
type firewall map[string]*nftTable

type nftTable struct {
	sets   map[string]nftSet
	chains map[string][][]expr.Any
	hooks  map[nftables.ChainHook]string
}

type nftSet struct {
	keySize int
	keys    map[string]bool
}

func (f firewall) clone() firewall {
	copied := firewall{}
	for name, t := range f {
		sets := map[string]nftSet{}
		for name, s := range t.sets {
			sets[name] = nftSet{s.keySize, maps.Clone(s.keys)}
		}
		copied[name] = &nftTable{sets, maps.Clone(t.chains), maps.Clone(t.hooks)}
	}
	return copied
}

type nftConn struct {
	*Namespace
	queue   []func(firewall) error
	touched []string
}

func (k *Kernel) DialNFTables(instance sockets.Instance) (kernel.NFTables, error) {
	n := k.Namespace(instance.Namespace)
	return opened(k, "DialNFTables", func() kernel.NFTables { return &nftConn{Namespace: n} })
}

func (c *nftConn) Close() { _ = c.kernel.closed(func() { delete(c.watchers, c) }) }

func (c *nftConn) Watch(table string, changed func()) error {
	return c.kernel.call("Watch", func() error {
		c.watchers[c] = func(touched string) {
			if touched == table {
				go changed()
			}
		}
		return nil
	})
}

func (c *nftConn) Flush() error {
	queue, touched := c.queue, slices.Compact(c.touched)
	c.queue, c.touched = nil, nil
	if len(queue) == 0 {
		return nil
	}
	return c.kernel.change("Flush", func() error {
		next := c.firewall.clone()
		for _, step := range queue {
			err := step(next)
			if err != nil {
				return err
			}
		}
		c.firewall = next
		for _, table := range touched {
			c.tellOthers(c, table)
		}
		return nil
	})
}

func (n *Namespace) tellOthers(author *nftConn, table string) {
	for c, tell := range n.watchers {
		if c != author {
			tell(table)
		}
	}
}

// FlushRuleset removes all tables, as the reload of a firewall does.
func (n *Namespace) FlushRuleset() {
	defer n.kernel.lock()()
	for table := range n.firewall {
		n.tellOthers(nil, table)
	}
	clear(n.firewall)
}

// Tables returns the names of the nftables tables.
func (n *Namespace) Tables() []string {
	defer n.kernel.lock()()
	return slices.Sorted(maps.Keys(n.firewall))
}

func (c *nftConn) inTable(table *nftables.Table, step func(firewall, *nftTable) error) {
	c.touched = append(c.touched, table.Name)
	c.queue = append(c.queue, func(f firewall) error {
		if f[table.Name] == nil {
			return unix.ENOENT
		}
		return step(f, f[table.Name])
	})
}

func (c *nftConn) editTable(table *nftables.Table, edit func(firewall, *nftTable)) {
	c.inTable(table, func(f firewall, t *nftTable) error {
		edit(f, t)
		return nil
	})
}

func (c *nftConn) AddTable(table *nftables.Table) *nftables.Table {
	c.queue = append(c.queue, func(f firewall) error {
		f[table.Name] = cmp.Or(f[table.Name], &nftTable{map[string]nftSet{}, map[string][][]expr.Any{}, map[nftables.ChainHook]string{}})
		return nil
	})
	return table
}

func (c *nftConn) DelTable(table *nftables.Table) {
	c.editTable(table, func(f firewall, _ *nftTable) { delete(f, table.Name) })
}

func (c *nftConn) FlushTable(table *nftables.Table) {
	c.editTable(table, func(_ firewall, t *nftTable) { clear(t.chains) })
}

func (c *nftConn) AddChain(chain *nftables.Chain) *nftables.Chain {
	if chain.Hooknum != nil {
		c.editTable(chain.Table, func(_ firewall, t *nftTable) { t.hooks[*chain.Hooknum] = chain.Name })
	}
	return chain
}

func (c *nftConn) AddRule(rule *nftables.Rule) *nftables.Rule {
	c.editTable(rule.Table, func(_ firewall, t *nftTable) {
		t.chains[rule.Chain.Name] = append(slices.Clip(t.chains[rule.Chain.Name]), rule.Exprs)
	})
	return rule
}

func (c *nftConn) addSet(set *nftables.Set, keySize int) {
	c.inTable(set.Table, func(_ firewall, t *nftTable) error {
		old, exists := t.sets[set.Name]
		if !exists {
			t.sets[set.Name] = nftSet{keySize, map[string]bool{}}
		} else if old.keySize != keySize {
			return unix.EEXIST
		}
		return nil
	})
}

func (c *nftConn) AddSet(set *nftables.Set, elements []nftables.SetElement) error {
	c.addSet(set, int(set.KeyType.Bytes))
	return c.SetAddElements(set, elements)
}

func (c *nftConn) CreateSet(set *nftables.Set, _, keySize uint32, _ []byte) error {
	c.addSet(set, int(keySize))
	return c.Flush()
}

func (c *nftConn) FlushSet(set *nftables.Set) {
	c.editTable(set.Table, func(_ firewall, t *nftTable) { clear(t.sets[set.Name].keys) })
}

func (c *nftConn) SetAddElements(set *nftables.Set, elements []nftables.SetElement) error {
	c.inTable(set.Table, func(_ firewall, t *nftTable) error {
		for _, e := range elements {
			if len(e.Key) != t.sets[set.Name].keySize {
				return unix.EINVAL
			}
			t.sets[set.Name].keys[string(e.Key)] = true
		}
		return nil
	})
	return nil
}

func (c *nftConn) SetDeleteElements(set *nftables.Set, elements []nftables.SetElement) error {
	c.inTable(set.Table, func(_ firewall, t *nftTable) error {
		for _, e := range elements {
			if !t.sets[set.Name].keys[string(e.Key)] {
				return unix.ENOENT
			}
			delete(t.sets[set.Name].keys, string(e.Key))
		}
		return nil
	})
	return nil
}

func (c *nftConn) GetSetElements(set *nftables.Set) (elements []nftables.SetElement, err error) {
	defer c.kernel.lock()()
	t := c.firewall[set.Table.Name]
	if t == nil {
		return nil, unix.ENOENT
	}
	for key := range t.sets[set.Name].keys {
		elements = append(elements, nftables.SetElement{Key: []byte(key)})
	}
	return elements, nil
}

func (c *nftConn) ListTablesOfFamily(family nftables.TableFamily) (tables []*nftables.Table, err error) {
	for _, name := range c.Tables() {
		tables = append(tables, &nftables.Table{Family: family, Name: name})
	}
	return tables, nil
}
