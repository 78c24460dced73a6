package lab

import (
	"encoding/xml"
	"os/exec"
	"slices"
	"strings"
)

// One TCP segment may hold several BGP messages, whose fields Capture.Fields runs together. This file keeps them apart.

// A dissection is a protocol or a field in tshark's PDML.
type dissection struct {
	Name   string       `xml:"name,attr"`
	Show   string       `xml:"show,attr"`
	Value  string       `xml:"value,attr"`
	Fields []dissection `xml:"field"`
}

// A message holds the values of each field.
type message map[string][]string

func (m message) add(d dissection) {
	text := d.Show
	if strings.ReplaceAll(text, ":", "") == d.Value {
		text = d.Value // bytes, as Fields prints them
	}
	m[d.Name] = append(m[d.Name], text)
	for _, field := range d.Fields {
		m.add(field)
	}
}

func (m message) hasAll(fieldsAndValues []string) bool {
	return !slices.ContainsFunc(fieldsAndValues, func(pair string) bool {
		field, value, _ := strings.Cut(pair, "=")
		return !slices.Contains(m[field], value)
	})
}

// bgpMessages returns each BGP message with the fields of its IP header.
func (c *Capture) bgpMessages() (messages []message) {
	out, _ := exec.Command("tshark", "-r", c.path, "-Y", "bgp", "-T", "pdml").Output() // see Fields
	var capture struct {
		Packets []struct {
			Layers []dissection `xml:"proto"`
		} `xml:"packet"`
	}
	Check(c.t, xml.Unmarshal(out, &capture))

	for _, packet := range capture.Packets {
		var header dissection
		for _, layer := range packet.Layers {
			switch layer.Name {
			case "ip", "ipv6":
				header = layer
			case "bgp":
				m := message{}
				m.add(header)
				m.add(layer)
				messages = append(messages, m)
			}
		}
	}
	return messages
}

// ExpectBGP waits for a BGP message with the selected values, and checks that all such have these fields and values.
func (c *Capture) ExpectBGP(selected []string, fieldsAndValues ...string) {
	c.t.Helper()
	var messages []message
	Eventually(c.t, "tshark sees "+strings.Join(selected, " and "), func() bool {
		messages = slices.DeleteFunc(c.bgpMessages(), func(m message) bool { return !m.hasAll(selected) })
		return len(messages) > 0
	})
	for _, m := range messages {
		for _, pair := range fieldsAndValues {
			field, want, _ := strings.Cut(pair, "=")
			if got := strings.Join(m[field], ","); got != want {
				c.t.Errorf("in a message with %v, %s is %q, want %q", selected, field, got, want)
			}
		}
	}
}
