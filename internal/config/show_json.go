package config

import "encoding/json"

// JSON returns what WriteTOML writes as one object, with the same keys. A password becomes password_set = true.
func (e *Effective) JSON(vpn string) (json.RawMessage, error) {
	root := e.selection(vpn)
	members := root.members()
	var vpns jsonList[*table] // which is there even if it is empty
	for _, t := range root.children {
		if t.key == "vpn" {
			vpns = append(vpns, t)
		}
	}
	members["vpn"] = vpns
	return json.Marshal(members)
}

// members returns the table's settings and the tables inside it. They become JSON only in their turn.
func (t *table) members() map[string]json.Marshaler {
	members := map[string]json.Marshaler{}
	for s := range t.settings() {
		switch {
		case s.isHidden():
			members[s.key+"_set"] = item(literal(true))
		case s.has(isList):
			members[s.key] = jsonList[item](s.items())
		default:
			members[s.key] = item(s.value)
		}
	}
	for _, child := range t.children {
		switch {
		case child.packed == "":
		case child.id == "":
			members[child.key] = child
		default:
			earlier, _ := members[child.key].(jsonList[*table])
			members[child.key] = append(earlier, child)
		}
	}
	return members
}

func (t *table) MarshalJSON() ([]byte, error) { return json.Marshal(t.members()) }

func (i item) MarshalJSON() ([]byte, error) {
	if t, isTable := i.table(); isTable {
		return t.MarshalJSON()
	}
	if text, isText := i.text(); isText {
		return json.Marshal(text)
	}
	return []byte(i), nil
}

// A jsonList is never null.
type jsonList[T json.Marshaler] []T

func (l jsonList[T]) MarshalJSON() ([]byte, error) { return json.Marshal(append([]T{}, l...)) }
