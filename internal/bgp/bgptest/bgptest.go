// Package bgptest has the values and connections that the tests of several BGP packages need.
package bgptest

import (
	"encoding/hex"
	"net"
	"net/netip"
	"strings"

	"sagw/rpec"
)

// Unhex ignores spaces.
func Unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

// Targets parses route targets.
func Targets(texts ...string) (all []rpec.Community) {
	for _, text := range texts {
		c, err := rpec.ParseTarget(text)
		if err != nil {
			panic(err)
		}
		all = append(all, c)
	}
	return all
}

// Address returns 192.0.2.n.
func Address(n byte) netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, n}) }

// Pipe is a connection with some buffering, as TCP has: both ends send their OPEN before they read.
func Pipe() (net.Conn, net.Conn) {
	a, innerA := net.Pipe()
	b, innerB := net.Pipe()
	relay := func(to, from net.Conn) {
		chunks := make(chan []byte, 16)
		go func() {
			defer to.Close()
			for chunk := range chunks {
				if _, err := to.Write(chunk); err != nil {
					_ = from.Close()
				}
			}
		}()
		defer close(chunks)
		for {
			chunk := make([]byte, 4096)
			n, err := from.Read(chunk)
			if err != nil {
				return
			}
			chunks <- chunk[:n]
		}
	}
	go relay(innerA, innerB)
	go relay(innerB, innerA)
	return a, b
}
