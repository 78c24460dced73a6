// Package interop has the tests that run the binary beside other people's routers and tools: FRR, BIRD, OpenBGPD, GoBGP,
// tshark, Prometheus and Chromium, and the captures of other implementations. A test that needs none of them is here if
// it shares its network with one that does.
package interop
