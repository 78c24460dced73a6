package released

import (
	"fmt"
	"iter"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"sagw/integration/lab"
	"sagw/internal/operator/api"
	"sagw/internal/operator/metrics"
)

// A busyGateway has one of everything, so that a scrape shows every metric.
type busyGateway struct{}

func (busyGateway) Status() api.Status { return full[api.Status]() }

func (busyGateway) VPNs(api.Filter) iter.Seq[api.VPN] {
	return slices.Values([]api.VPN{full[api.VPN]()})
}

func (busyGateway) Peers(api.Filter) iter.Seq[api.Peer] {
	var peers []api.Peer
	for _, protocol := range []string{api.BGP, api.MSDP, api.PIM} {
		peer := full[api.Peer]()
		peer.Protocol = protocol
		peers = append(peers, peer)
	}
	return slices.Values(peers)
}

func TestMetrics(t *testing.T) {
	scrape := httptest.NewRecorder()
	metrics.Handler(busyGateway{}).ServeHTTP(scrape, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	parser := expfmt.NewTextParser(model.LegacyValidation)
	families, err := parser.TextToMetricFamilies(scrape.Body)
	lab.Check(t, err)

	var facts []string
	for name, family := range families {
		if !strings.HasPrefix(name, "sagw_") {
			continue
		}
		for _, series := range family.GetMetric() {
			var labels []string
			for _, label := range series.GetLabel() {
				labels = append(labels, label.GetName())
			}
			facts = append(facts, fmt.Sprintf("%s: %v %v", name, family.GetType(), labels))
		}
	}
	expectReleased(t, "metrics", facts)
}
