package rpec_test

import (
	"fmt"
	"log"
	"net/netip"

	"sagw/rpec"
)

// Build the extended communities of a Source Active route, and read them as its receiver would.
func Example() {
	target, err := rpec.ParseTarget("65000:100")
	if err != nil {
		log.Fatal(err)
	}
	rpAddress, ok := rpec.RPAddress(netip.MustParseAddr("198.51.100.9"))
	if !ok {
		log.Fatal("only an IPv4 RP has a community")
	}

	attribute := target.Append(nil)
	attribute = rpAddress.Append(attribute)
	fmt.Printf("EXTENDED_COMMUNITIES: %x\n", attribute)

	communities, err := rpec.Decode(nil, attribute, false)
	if err != nil {
		log.Fatal(err)
	}
	for _, community := range communities {
		if community == target {
			fmt.Println("imported by", community)
		}
		if rp, ok := community.RP(); ok {
			fmt.Println("the RP is", rp)
		}
	}
	// Output:
	// EXTENDED_COMMUNITIES: 0002fde8000000640120c63364090000
	// imported by target:65000:100
	// the RP is 198.51.100.9
}
