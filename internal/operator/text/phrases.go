// Package text makes text for people: short phrases, and tables whose columns line up.
package text

import (
	"cmp"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// Plain replaces what could steer a terminal.
func Plain(s string) string {
	if isPrintableASCII(s) {
		return s
	}
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return '?'
		}
		return r
	}, s)
}

func isPrintableASCII(s string) bool {
	for i := range len(s) {
		if s[i] < ' ' || s[i] > '~' {
			return false
		}
	}
	return true
}

// Address is empty for the zero value.
func Address(a netip.Addr) string {
	if !a.IsValid() {
		return ""
	}
	return a.String()
}

// Addresses lists them with commas.
func Addresses(list []netip.Addr) string {
	text := make([]byte, 0, 64)
	for i, a := range list {
		if i > 0 {
			text = append(text, ',')
		}
		text = a.AppendTo(text)
	}
	return string(text)
}

// shownAddresses is how many of a list a line has room for. The JSON has them all.
const shownAddresses = 4

// SomeAddresses lists the first few, and counts the rest.
func SomeAddresses(list []netip.Addr) string {
	if len(list) <= shownAddresses {
		return Addresses(list)
	}
	return fmt.Sprintf("%s and %d more", Addresses(list[:shownAddresses]), len(list)-shownAddresses)
}

// Flow prints a source and group, with * for a missing one.
func Flow(source, group netip.Addr) string {
	return "(" + cmp.Or(Address(source), "*") + ", " + cmp.Or(Address(group), "*") + ")"
}

// Span says how far a time is from now. It is empty for the zero value.
func Span(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return time.Since(t).Abs().Round(time.Second).String()
}

// Quantity writes a rate with three digits at most, and k, M or G for the rest.
func Quantity(n float64) string {
	for _, prefix := range []string{"", "k", "M"} {
		if n < 999.5 {
			return strconv.FormatFloat(n, 'g', 3, 64) + prefix
		}
		n /= 1000
	}
	return strconv.FormatFloat(n, 'g', 3, 64) + "G"
}

// Words joins the parts that are not empty.
func Words(parts ...string) string {
	return strings.Join(strings.Fields(strings.Join(parts, " ")), " ")
}

// Labelled is empty if the value is.
func Labelled(label, value string) string { return When(value != "", label+" "+value) }

// When is empty unless the condition holds.
func When(condition bool, text string) string {
	if condition {
		return text
	}
	return ""
}

// Fix makes a sentence of a remedy, if there is one.
func Fix(text string) string { return When(text != "", "Fix: "+text+".") }
