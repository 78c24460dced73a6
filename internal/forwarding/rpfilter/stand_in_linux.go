package rpfilter

import (
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/kernel"
)

// Each stand-in is a table of its own, whose name ends in that of its interface. So VPNs that share a namespace share none.
const tablePrefix = "sagw-rp_filter-"

func tableOf(iface string) *nftables.Table {
	return &nftables.Table{Family: nftables.TableFamilyIPv4, Name: tablePrefix + iface}
}

// readStandIns returns the interfaces that have one. It asks the kernel only while that may matter.
func (e *Exemptions) readStandIns() (interfaces []string) {
	if e.former != nil && !e.hasStrict() {
		return nil
	}
	_ = e.withFirewall(func(conn kernel.NFTables) error { // without nftables there is none
		tables, err := conn.ListTablesOfFamily(nftables.TableFamilyIPv4)
		for _, t := range tables {
			if name, isStandIn := strings.CutPrefix(t.Name, tablePrefix); isStandIn {
				interfaces = append(interfaces, name)
			}
		}
		return err
	})
	return interfaces
}

// addStandIn drops what is not multicast, and comes from a source that is not reached by the interface.
func (e *Exemptions) addStandIn(iface string) error {
	const register = unix.NFT_REG32_00
	name := make([]byte, unix.IFNAMSIZ)
	copy(name, iface)
	rule := []expr.Any{
		&expr.Meta{Key: expr.MetaKeyIIFNAME, Register: register},
		&expr.Cmp{Op: expr.CmpOpEq, Register: register, Data: name},
		&expr.Fib{Register: register, FlagDADDR: true, ResultADDRTYPE: true},
		&expr.Cmp{Op: expr.CmpOpNeq, Register: register, Data: binary.NativeEndian.AppendUint32(nil, unix.RTN_MULTICAST)},
		&expr.Fib{Register: register, FlagSADDR: true, FlagIIF: true, ResultOIF: true},
		&expr.Cmp{Op: expr.CmpOpEq, Register: register, Data: make([]byte, 4)},
		&expr.Verdict{Kind: expr.VerdictDrop},
	}

	err := e.withFirewall(func(conn kernel.NFTables) error {
		table := conn.AddTable(tableOf(iface))
		conn.FlushTable(table)
		chain := conn.AddChain(&nftables.Chain{
			Table: table, Name: "prerouting", Type: nftables.ChainTypeFilter, Hooknum: nftables.ChainHookPrerouting, Priority: nftables.ChainPriorityFilter,
		})
		conn.AddRule(&nftables.Rule{Table: table, Chain: chain, Exprs: rule})
		return conn.Flush()
	})
	if err != nil {
		return fmt.Errorf("keeping it for unicast, which needs the modules nf_tables and nft_fib_ipv4: %w", err)
	}
	return nil
}

func (e *Exemptions) removeStandIn(iface string) error {
	return e.withFirewall(func(conn kernel.NFTables) error {
		conn.DelTable(tableOf(iface))
		return kernel.UnlessGone(conn.Flush())
	})
}

func (e *Exemptions) withFirewall(use func(kernel.NFTables) error) error {
	conn, err := e.Kernel.DialNFTables(e.Instance)
	if err != nil {
		return err
	}
	defer conn.Close()
	return use(conn)
}
