package main

import (
	"fmt"
	"log"
	"runtime"
	"slices"
	"time"

	"sagw/integration/lab"
)

// A scope is a lab.T: what is started in it ends with it.
type scope struct {
	cleanups []func()
	failed   bool
}

type abort struct{ error }

func (*scope) Helper()                             {}
func (*scope) Name() string                        { return "bench" }
func (s *scope) Failed() bool                      { return s.failed }
func (s *scope) Cleanup(f func())                  { s.cleanups = append(s.cleanups, f) }
func (*scope) Logf(format string, args ...any)     { log.Printf(format, args...) }
func (s *scope) Errorf(format string, args ...any) { s.failed = true; log.Printf(format, args...) }
func (*scope) Skipf(format string, args ...any)    { panic(abort{fmt.Errorf(format, args...)}) }
func (s *scope) Fatalf(format string, args ...any) { s.failed = true; s.Skipf(format, args...) }

func inScope(f func(*scope)) (err error) {
	s := &scope{}
	defer func() {
		cause := recover()
		for _, cleanup := range slices.Backward(s.cleanups) {
			cleanup()
		}
		if aborted, ok := cause.(abort); ok {
			err = aborted.error
		} else if cause != nil {
			panic(cause)
		}
	}()
	f(s)
	return nil
}

// median runs a measurement n times, each in a scope of its own.
func median(outer *scope, n int, measure func(*scope) time.Duration) time.Duration {
	var all []time.Duration
	for range n {
		all = append(all, once(outer, measure))
	}
	return percentile(all, 50)
}

func percentile(all []time.Duration, p int) time.Duration {
	slices.Sort(all)
	return all[min(len(all)*p/100, len(all)-1)]
}

// once runs a measurement in a scope of its own.
func once[T any](outer *scope, measure func(*scope) T) (result T) {
	runtime.GC() // so that the driver does not collect while the clock runs
	lab.Check(outer, inScope(func(s *scope) { result = measure(s) }))
	return result
}
