package released

import (
	"fmt"
	"testing"

	"sagw/integration/lab/sample"
	"sagw/internal/operator/metrics"
)

func TestMetrics(t *testing.T) {
	var facts []string
	for name, family := range sample.Scrape(t, metrics.Handler(sample.Gateway{})) {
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
