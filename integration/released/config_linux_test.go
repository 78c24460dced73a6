package released

import (
	"cmp"
	"fmt"
	"reflect"
	"testing"

	"sagw/integration/lab"
	"sagw/internal/config"
	"sagw/internal/tunnel"
)

func TestConfigsMeanTheSame(t *testing.T) {
	for _, name := range []string{"example", "every-key", "other-choices", "defaults"} {
		t.Run(name, func(t *testing.T) {
			c, err := config.Load("testdata/" + name + ".toml")
			lab.Check(t, err)
			c.Warnings = nil // advice may change
			expectReleased(t, "config-"+name, settings("Config", reflect.ValueOf(c)))
		})
	}
}

// recordedNames gives the name that a field had when it was recorded. Go names are internal and may change, while the
// value that a key gives the field may not.
var recordedNames = map[reflect.Type]map[string]string{
	reflect.TypeFor[tunnel.Config](): {"Label": "VNI"},
}

// settings lists each value in a config under its path, such as `Config.BGP.Peers[0].Port: 179`.
func settings(path string, v reflect.Value) (facts []string) {
	if v.Kind() == reflect.Pointer {
		if v.IsNil() {
			return []string{path + ": none"}
		}
		return settings(path, v.Elem())
	}
	if text, ok := v.Interface().(fmt.Stringer); ok {
		return []string{fmt.Sprintf("%s: %q", path, text)}
	}

	switch v.Kind() {
	case reflect.Struct:
		for field, value := range v.Fields() {
			if field.IsExported() {
				name := cmp.Or(recordedNames[v.Type()][field.Name], field.Name)
				facts = append(facts, settings(path+"."+name, value)...)
			}
		}
	case reflect.Slice, reflect.Map:
		facts = append(facts, fmt.Sprintf("%s: %d items", path, v.Len()))
		for key, value := range v.Seq2() {
			facts = append(facts, settings(fmt.Sprintf("%s[%v]", path, key), value)...)
		}
	case reflect.String:
		facts = append(facts, fmt.Sprintf("%s: %q", path, v))
	default:
		facts = append(facts, fmt.Sprintf("%s: %v", path, v))
	}
	return facts
}
