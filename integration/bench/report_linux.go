package main

import (
	"fmt"
	"log"
	"os"
	"regexp"
	"runtime"
	"strings"
	"time"
)

// A row is one result. Without a target it has no verdict.
type row struct {
	work, measured string
	target         string
	met            bool
	growth         float64 // how many times as much each item costs at ten times the size; zero if that was not run
}

func (r row) String() string {
	var verdict, growth string
	switch {
	case r.target == "":
	case r.met:
		verdict = "met"
	default:
		verdict = "**missed**"
	}
	if r.growth != 0 {
		growth = fmt.Sprintf("%.1f", r.growth)
	}
	return "| " + strings.Join([]string{r.work, r.measured, r.target, verdict, growth}, " | ") + " |"
}

type report struct {
	rows   []row
	curves []curve
	broken bool
}

func (r *report) add(result row) {
	log.Print(result)
	r.rows = append(r.rows, result)
}

func (r *report) print() {
	fmt.Printf("%s, %d cores, %s\n\n", processor(), runtime.NumCPU(), runtime.Version())
	fmt.Print("| Work | Measured | Target | | Tenfold |\n| --- | --- | --- | --- | --- |\n")
	for _, result := range r.rows {
		fmt.Println(result)
	}
}

// A cost is a time or a number of bytes.
type cost interface{ ~int | ~int64 }

// growth repeats a measurement at ten times its size, if that was asked for. It returns how many times as much each item
// then costs, so 1 is linear.
func growth[T cost](s *scope, size int, total T, measure func(s *scope, size int) T) float64 {
	return flatGrowth(s, size, total, measure) / 10
}

// flatGrowth is growth for what should cost the same at any size.
func flatGrowth[T cost](s *scope, size int, total T, measure func(s *scope, size int) T) float64 {
	if !*tenfold {
		return 0
	}
	return ratio(once(s, func(s *scope) T { return measure(s, 10*size) }), total)
}

func ratio[T cost](a, b T) float64 { return float64(a) / float64(b) }

func processor() string {
	info, _ := os.ReadFile("/proc/cpuinfo")
	if match := regexp.MustCompile(`model name\s*: (.*)`).FindSubmatch(info); match != nil {
		return string(match[1])
	}
	return runtime.GOARCH
}

// show prints a time with three figures.
func show(d time.Duration) string {
	switch {
	case d >= time.Second:
		return fmt.Sprintf("%.3g s", d.Seconds())
	case d >= time.Millisecond:
		return fmt.Sprintf("%.3g ms", 1e3*d.Seconds())
	}
	return fmt.Sprintf("%.3g µs", 1e6*d.Seconds())
}

func thousands(n int) string {
	if n < 1000 {
		return fmt.Sprint(n)
	}
	return fmt.Sprintf("%s,%03d", thousands(n/1000), n%1000)
}
