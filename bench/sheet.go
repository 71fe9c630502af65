package main

import (
	"context"
	"fmt"
	"log"
	"time"
)

// A sheet takes grantlog's figures one after the other, and stops at the first failure.
type sheet struct {
	*grantlog
	rows [][]string
	err  error
}

// withSheet runs a new grantlog for as long as use does, and returns the rows that use made.
func withSheet(ctx context.Context, use func(*sheet)) (rows [][]string, err error) {
	at, err := newSite()
	if err != nil {
		return nil, err
	}
	s := new(sheet)
	if s.grantlog, s.err = newGrantlog(ctx, at); s.err == nil {
		use(s)
	}
	return s.rows, at.close(s.err)
}

// do runs a step that has no figure.
func (s *sheet) do(name string, step func() error) {
	if s.err == nil {
		if err := step(); err != nil {
			s.err = fmt.Errorf("%s: %w", name, err)
		}
	}
}

func (s *sheet) take(name string, measure func() (float64, error)) {
	s.do(name, func() error {
		figure, err := measure()
		log.Printf("  %s: %s", name, number(figure))
		s.rows = append(s.rows, []string{name, number(figure)})
		return err
	})
}

func (s *sheet) takeMemory(name, figure string) {
	s.take(name+", MiB", func() (float64, error) { return s.process.memory(figure) })
}

// timed returns the median time, in a unit, of some runs of work.
func timed(runs int, unit time.Duration, work func(run int) error) func() (float64, error) {
	return func() (float64, error) {
		times := make([]float64, runs)
		for run := range runs {
			start := time.Now()
			if err := work(run); err != nil {
				return 0, err
			}
			times[run] = float64(time.Since(start)) / float64(unit)
		}
		return median(times), nil
	}
}
