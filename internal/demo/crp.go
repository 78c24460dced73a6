package demo

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"sagw/msdp"
)

// A crp is a customer's RP, reduced to its MSDP: it announces the sources it is given, and notes those it hears.
type crp struct {
	address  netip.Addr
	listener net.Listener
	peer     *msdp.Peer

	mu      sync.Mutex
	sources []msdp.Entry
	heard   map[msdp.Entry]netip.Addr // with the RP
}

// startCRP runs until ctx ends.
func startCRP(ctx context.Context, tasks *sync.WaitGroup, address netip.Addr) (*crp, error) {
	listener, err := net.Listen("tcp4", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	c := &crp{address: address, listener: listener, heard: map[msdp.Entry]netip.Addr{}}
	c.peer = msdp.NewPeer(msdp.Config{}, c)
	tasks.Go(func() { c.peer.Run(ctx) })
	tasks.Go(c.accept)
	tasks.Go(func() {
		defer listener.Close() // which ends accept
		c.refresh(ctx)
	})
	return c, nil
}

func (c *crp) accept() {
	for {
		conn, err := c.listener.Accept()
		if err != nil {
			return
		}
		c.peer.Accept(conn)
	}
}

func (c *crp) refresh(ctx context.Context) {
	ticks := time.Tick(advertiseInterval)
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
			c.peer.Wake()
		}
	}
}

func (c *crp) endpoint() netip.AddrPort { return netip.MustParseAddrPort(c.listener.Addr().String()) }

func (c *crp) announce(sources ...msdp.Entry) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.sources = slices.Clone(sources)
	c.peer.Wake()
}

func (c *crp) rpOf(source msdp.Entry) (netip.Addr, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	rp, ok := c.heard[source]
	return rp, ok
}

func (*crp) Up()        {}
func (*crp) Down(error) {}
func (*crp) Flush()     {}

func (c *crp) Receive(sa *msdp.SourceActive) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, entry := range sa.Entries {
		c.heard[entry] = sa.RP
	}
}

func (c *crp) Next(b []byte) ([]byte, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	b, _ = (&msdp.SourceActive{RP: c.address, Entries: c.sources}).AppendBinary(b) // all addresses here are IPv4
	return b, false
}
