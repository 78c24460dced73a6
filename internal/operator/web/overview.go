package web

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"sagw/internal/operator/api"
	"sagw/internal/operator/metrics"
)

const (
	// surveyLifetime is how long one survey answers every open page and every key typed into a search.
	surveyLifetime = 2 * time.Second
	vpnsPerPage    = 15
)

// An overview is what the status page opens with. Its size does not follow the number of VPNs. Only the page of the same
// binary reads it, so it is no released interface.
type overview struct {
	Status   api.Status `json:"status"`
	Totals   totals     `json:"totals"`
	Causes   []*cause   `json:"causes"`
	Drops    []dropped  `json:"drops"`
	BGPPeers []api.Peer `json:"bgp_peers"`

	VPNs     []*vpnLine `json:"vpns"` // one page of those that match
	Offset   int        `json:"offset"`
	PageSize int        `json:"page_size"`
	Matching int        `json:"matching"`

	Notices []notice `json:"notices"` // of the selected VPN
}

// A vpnQuery selects from the list of VPNs.
type vpnQuery struct {
	selected    string
	search      string // in lower case
	cause       string // the ID of a cause or of a drop reason
	onlyTrouble bool
	offset      int
}

func (q *vpnQuery) matches(v *vpnLine) bool {
	hasCause := q.cause == "" || slices.Contains(v.causes, q.cause)
	isWanted := !q.onlyTrouble || v.Severity != healthy
	return hasCause && isWanted && strings.Contains(v.searchText, q.search)
}

func (s *survey) overview(q vpnQuery) overview {
	matching := slices.DeleteFunc(slices.Clone(s.vpns), func(v *vpnLine) bool { return !q.matches(v) })

	// The list shrinks under a reader as peers come back, who then gets its last page.
	lastPage := max(0, len(matching)-1) / vpnsPerPage * vpnsPerPage
	first := min(q.offset, lastPage)
	end := min(first+vpnsPerPage, len(matching))
	return overview{
		Status: s.status, Totals: s.totals, Causes: s.causes, Drops: s.drops, BGPPeers: s.bgpPeers,
		VPNs: matching[first:end], Offset: first, PageSize: vpnsPerPage, Matching: len(matching),
		Notices: s.notices[q.selected],
	}
}

type overviewHandler struct {
	backend metrics.Gateway

	mu      sync.Mutex
	latest  *survey
	expires time.Time
}

func (h *overviewHandler) survey() *survey {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !time.Now().Before(h.expires) {
		h.latest = takeSurvey(h.backend)
		h.expires = time.Now().Add(surveyLifetime)
	}
	return h.latest
}

func (h *overviewHandler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	values := r.URL.Query()
	filter, err := api.ParseFilter(values)
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}

	query := vpnQuery{
		selected: filter.VPN, search: filter.Search, cause: values.Get("cause"), onlyTrouble: values.Get("trouble") != "", offset: filter.Offset,
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(h.survey().overview(query)) // it fails only if the reader has gone
}
