// Package sample makes documents in which every field is set, so that tests can see all that a gateway may say.
package sample

import (
	"iter"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"sagw/internal/operator/api"
)

// samples holds a value for each type that cannot be Filled field by field.
var samples = []any{"*", true, netip.MustParseAddr("192.0.2.1"), netip.MustParsePrefix("192.0.2.0/24"), time.Unix(1, 0)}

// Filled returns a value in which nothing is zero or empty, so that no field is left out.
func Filled(t reflect.Type) reflect.Value {
	for _, sample := range samples {
		if v := reflect.ValueOf(sample); v.Kind() == t.Kind() && v.CanConvert(t) {
			return v.Convert(t)
		}
	}

	v := reflect.New(t).Elem()
	switch t.Kind() {
	case reflect.Struct:
		for field, value := range v.Fields() {
			if field.IsExported() {
				value.Set(Filled(field.Type))
			}
		}
	case reflect.Pointer:
		v.Set(reflect.New(t.Elem()))
		v.Elem().Set(Filled(t.Elem()))
	case reflect.Slice:
		v.Set(reflect.Append(v, Filled(t.Elem())))
	case reflect.Map:
		v.Set(reflect.MakeMap(t))
		v.SetMapIndex(Filled(t.Key()), Filled(t.Elem()))
	default:
		v.Set(reflect.ValueOf(1).Convert(t))
	}
	return v
}

func full[T any]() T { return Filled(reflect.TypeFor[T]()).Interface().(T) }

// A Gateway has one of everything, so that a scrape shows every metric.
type Gateway struct{}

func (Gateway) Status() api.Status { return full[api.Status]() }

func (Gateway) VPNs(api.Filter) iter.Seq[api.VPN] {
	return slices.Values([]api.VPN{full[api.VPN]()})
}

func (Gateway) Peers(api.Filter) iter.Seq[api.Peer] {
	var peers []api.Peer
	for _, protocol := range []string{api.BGP, api.MSDP, api.PIM} {
		peer := full[api.Peer]()
		peer.Protocol = protocol
		peers = append(peers, peer)
	}
	return slices.Values(peers)
}

// Scrape returns the metrics of sagw's own that a handler serves, by name.
func Scrape(t *testing.T, handler http.Handler) map[string]*dto.MetricFamily {
	t.Helper()
	answer := httptest.NewRecorder()
	handler.ServeHTTP(answer, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	parser := expfmt.NewTextParser(model.LegacyValidation)
	families, err := parser.TextToMetricFamilies(answer.Body)
	if err != nil {
		t.Fatal(err)
	}
	maps.DeleteFunc(families, func(name string, _ *dto.MetricFamily) bool { return !strings.HasPrefix(name, "sagw_") })
	return families
}
