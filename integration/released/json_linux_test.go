package released

import (
	"encoding/json"
	"net/netip"
	"reflect"
	"testing"
	"time"

	"sagw/integration/lab"
	"sagw/internal/operator/api"
	"sagw/internal/operator/report"
)

var documents = []any{
	api.Counts{}, api.Delivery{}, api.Event{}, api.Explanation{}, api.Join{}, api.Member{}, api.Origin{}, api.Peer{},
	api.Group{}, report.RPSet{}, api.Reason{}, api.Record{}, api.Result{}, api.Route{}, api.Sender{}, api.Source{}, api.Status{},
	api.VPN{},
}

func TestJSONFields(t *testing.T) {
	var facts []string
	for _, empty := range documents {
		document := reflect.TypeOf(empty)
		complete := filled(document).Interface()
		facts = append(facts, kinds(document.Name(), throughJSON(t, complete))...)

		for field := range throughJSON(t, empty) {
			facts = append(facts, document.Name()+"."+field+" is never left out")
		}
	}
	expectReleased(t, "json-fields", facts)
}

func throughJSON(t *testing.T, document any) (fields map[string]any) {
	t.Helper()
	text, err := json.Marshal(document)
	lab.Check(t, err)
	lab.Check(t, json.Unmarshal(text, &fields))
	return fields
}

// kinds lists the JSON kind of a value and of all in it, such as "Source.sent_to[]: string".
func kinds(path string, value any) []string {
	var kind string
	var inner []string
	switch value := value.(type) {
	case map[string]any:
		kind = "object"
		for name, field := range value {
			inner = append(inner, kinds(path+"."+name, field)...)
		}
	case []any:
		kind = "array"
		inner = kinds(path+"[]", value[0])
	case string:
		kind = "string"
	case float64:
		kind = "number"
	case bool:
		kind = "boolean"
	default:
		kind = "null"
	}
	return append(inner, path+": "+kind)
}

// samples holds a value for each type that cannot be filled field by field.
var samples = []any{"*", true, netip.MustParseAddr("192.0.2.1"), netip.MustParsePrefix("192.0.2.0/24"), time.Unix(1, 0)}

// filled returns a value in which nothing is zero or empty, so that no field is left out.
func filled(t reflect.Type) reflect.Value {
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
				value.Set(filled(field.Type))
			}
		}
	case reflect.Pointer:
		v.Set(reflect.New(t.Elem()))
		v.Elem().Set(filled(t.Elem()))
	case reflect.Slice:
		v.Set(reflect.Append(v, filled(t.Elem())))
	case reflect.Map:
		v.Set(reflect.MakeMap(t))
		v.SetMapIndex(filled(t.Key()), filled(t.Elem()))
	default:
		v.Set(reflect.ValueOf(1).Convert(t))
	}
	return v
}

func full[T any]() T { return filled(reflect.TypeFor[T]()).Interface().(T) }
