//go:build !linux

package slab

func newSlots(count int) []slot { return make([]slot, count) }

func releaseSlots([]slot) {}
