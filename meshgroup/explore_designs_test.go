package meshgroup

import (
	"fmt"
	"slices"
)

func designs() (all []design) {
	for _, sites := range [][]layout{{single, single}, {single, pair}, {pair, pair}, {single, twoRouters}, {twoRouters, twoRouters}, {single, pair, pair}} {
		for _, rps := range []rpPlan{peerIsRP, ownUnlisted, ownListed, sharedListed, sharedUnlisted} {
			for i := range 12 {
				d := design{Sites: sites, RPs: rps, SiteOfOrigin: i&1 != 0, Lenient: i&2 != 0, Rewriting: i / 4}
				d.MeshGroup = len(all)%3 == 1
				if d.canWork() {
					all = append(all, d)
				}
			}
		}
	}
	return all
}

// sourceChanges is lower where a third change would take millions of states.
func (d design) sourceChanges() int {
	if len(d.Sites) > 2 || d.Sites[0] == twoRouters {
		return 2
	}
	return 3
}

func (d design) canWork() bool {
	routersDiscardAll := d.RPs == sharedUnlisted && !d.Lenient && d.Rewriting < 2
	return !routersDiscardAll && !d.hidesALoop()
}

// hidesALoop is true where no gateway can know that its partner feeds the site its own SAs: see "What cannot be made safe".
func (d design) hidesALoop() bool {
	areStrangers := slices.Contains(d.Sites, twoRouters) && !d.SiteOfOrigin
	isRPUnknown := d.RPs == ownUnlisted || d.RPs == sharedUnlisted
	return areStrangers && isRPUnknown && d.Lenient && d.Rewriting < 2
}

func (d design) String() string {
	return fmt.Sprintf("%v,%s,soo=%t,rewriting=%d,mesh=%t,lenient=%t", d.Sites, d.RPs, d.SiteOfOrigin, d.Rewriting, d.MeshGroup, d.Lenient)
}
