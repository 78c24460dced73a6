// Command bench drives the built gateway over real sockets, beside FRR, BIRD and bare loops, and prints a table.
package main

import (
	"flag"
	"log"
	"os"
	"regexp"

	"sagw/integration/lab"
)

var (
	only    = flag.String("run", "", "run only the parts that match this `pattern`")
	plot    = flag.String("plot", "", "write the plot of time against size to this SVG `file`")
	runs    = flag.Int("runs", 5, "how many runs each median is of")
	tenfold = flag.Bool("tenfold", false, "also run each part at ten times its size")
	child   = flag.String("child", "", "used by the benchmark itself")
)

const million = 1_000_000

var parts = []struct {
	name string
	run  func(*scope, *report)
}{
	{"relay", relay},
	{"convert", convert},
	{"singly", convertSingly},
	{"paths", secondPaths},
	{"registers", registers},
	{"igmp", memberships},
	{"latency", latency},
	{"flood", flood},
	{"list", listing},
	{"loss", peerLoss},
	{"refresh", refresh},
	{"restart", restart},
	{"moves", movedJoins},
	{"pes", newPEs},
	{"internet", internet},
	{"reflector", reflector},
	{"rivals", rivalReflectors},
	{"memory", memory},
	{"shapes", shapes},
	{"vpns", manyVPNs},
}

func main() {
	flag.Parse()
	log.SetFlags(log.Ltime)
	if *child != "" {
		runChild(childRole(*child))
		return
	}
	wanted, err := regexp.Compile(*only)
	if err != nil {
		log.Fatal("-run: ", err)
	}

	r := &report{}
	for _, part := range parts {
		if !wanted.MatchString(part.name) {
			continue
		}
		log.Print("running ", part.name)
		err := inScope(func(s *scope) { part.run(s, r) })
		if err != nil {
			r.add(row{work: part.name, measured: "not measured: " + err.Error()})
			r.broken = true
		}
	}
	lab.RemoveBuilds()

	r.print()
	if *plot != "" {
		if err := os.WriteFile(*plot, r.plot(), 0o644); err != nil {
			log.Fatal(err)
		}
	}
	if r.broken {
		os.Exit(1)
	}
}
