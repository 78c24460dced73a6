package mvpnsa_test

import (
	"encoding/hex"
	"errors"
	"fmt"
	"log"
	"net/netip"

	"sagw/mvpnsa"
	"sagw/rpec"
)

// List the MCAST-VPN routes in a BGP UPDATE, and step over those of an unknown type.
func Example() {
	// The NLRI field of an MP_REACH_NLRI attribute, with routes of types 5, 9 and 7.
	field, err := hex.DecodeString("05120000fde800000001200a01000a20ef010101" + "0902abcd" +
		"07160000fde8000000020000fde8200a02000a20e8010101")
	if err != nil {
		log.Fatal(err)
	}

	for len(field) > 0 {
		var wire []byte
		wire, field, err = mvpnsa.Split(field)
		if err != nil {
			log.Fatal(err)
		}

		var route mvpnsa.NLRI
		err = route.UnmarshalBinary(wire)
		switch {
		case errors.Is(err, mvpnsa.ErrUnsupported):
			fmt.Println("skipped a route of type", wire[0])
		case err != nil:
			log.Fatal(err)
		default:
			fmt.Printf("%v RD %v (%v, %v)\n", route.Type, route.RD, route.Source, route.Group)
		}
	}
	// Output:
	// source_active RD 65000:1 (10.1.0.10, 239.1.1.1)
	// skipped a route of type 9
	// source_tree_join RD 65000:2 (10.2.0.10, 232.1.1.1)
}

// Two PEs announce one source. The route that names its RP wins, though the other has the higher local preference.
func ExampleBestSourceActive() {
	rpAddress, _ := rpec.RPAddress(netip.MustParseAddr("198.51.100.9"))
	routes := []mvpnsa.Route{
		{Path: &mvpnsa.Path{NextHop: netip.MustParseAddr("192.0.2.1"), LocalPref: 200}},
		{Path: &mvpnsa.Path{NextHop: netip.MustParseAddr("192.0.2.2"), LocalPref: 100, Communities: []rpec.Community{rpAddress}}},
	}

	best, _ := mvpnsa.BestSourceActive(routes)
	path := routes[best].Path
	rp, _ := path.RP()
	fmt.Printf("PE %v with RP %v\n", path.Originator(), rp)
	// Output: PE 192.0.2.2 with RP 198.51.100.9
}
