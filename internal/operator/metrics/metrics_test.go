package metrics

import (
	"maps"
	"slices"
	"testing"

	"sagw/integration/lab/sample"
)

// The checks of the docs and of the released names read this scrape, and would not see a metric that it lacks.
func TestFullGatewayShowsEveryMetric(t *testing.T) {
	scraped := sample.Scrape(t, Handler(sample.Gateway{}))
	if len(scraped) != len(all) {
		t.Errorf("%d metrics are defined, and a scrape has %d: %v", len(all), len(scraped), slices.Sorted(maps.Keys(scraped)))
	}
}
