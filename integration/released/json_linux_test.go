package released

import (
	"encoding/json"
	"reflect"
	"testing"

	"sagw/integration/lab"
	"sagw/integration/lab/sample"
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
		complete := sample.Filled(document).Interface()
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
