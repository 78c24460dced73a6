package monitor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"sagw/internal/host"
)

const (
	defaultNoticeBuffer = 16 << 20
	concurrentLoads     = 3 // both families of a huge table leave room for the small ones

	publishInterval = 10 * time.Millisecond // changes that follow a snapshot sooner than this share the next one
	retryInterval   = 20 * time.Millisecond // for loads that have to wait
)

// A session follows one namespace for as long as it exists. One goroutine owns all of it, and does nothing that takes
// long. News of links has a socket to itself, so that it neither waits behind routes nor is lost with them.
type session struct {
	watcher *watcher
	stop    context.CancelFunc
	workers sync.WaitGroup
	conns   []*conn

	links        linkFollower
	tables       tableFollower
	linkBatches  chan batch
	routeBatches chan batch

	snapshot     *host.Snapshot
	used         map[tableID]bool
	resubscribed bool
	publishedAt  time.Time
	publishCost  time.Duration
}

func (s *session) dial() error {
	for range 3 + concurrentLoads {
		c, err := dial()
		if err != nil {
			return err
		}
		s.conns = append(s.conns, c)
	}
	return nil
}

func (s *session) close() {
	s.stop()
	for _, c := range s.conns {
		_ = c.file.Close() // which ends any read
	}
	s.workers.Wait()
}

// start subscribes before it dumps, so that no change falls in between.
func (s *session) start(ctx context.Context) error {
	linkNotices, routeNotices, requests := s.conns[0], s.conns[1], s.conns[2]
	s.links = linkFollower{requests: requests}
	s.tables = tableFollower{
		notices:  routeNotices,
		requests: requests,
		idle:     append([]*conn{}, s.conns[3:]...),
		workers:  &s.workers,
		worked:   make(chan *load),
		merged:   make(chan mergeStep),
		tables:   map[tableKey]*followedTable{},
		stale:    map[tableKey]bool{},
		awaited:  map[uint32]*load{},
		changed:  map[tableID]bool{},
	}

	size := cmp.Or(s.watcher.noticeBuffer, defaultNoticeBuffer)
	common := []int{unix.RTNLGRP_LINK, unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV6_IFADDR, unix.RTNLGRP_IPV4_NETCONF, unix.RTNLGRP_IPV6_NETCONF}
	err := errors.Join(
		linkNotices.filter(linkFilter()),
		linkNotices.subscribe(size, append(common, unix.RTNLGRP_NEIGH)...),
		routeNotices.filter(routeFilter(nil)),
		routeNotices.subscribe(size, append(common, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_NEXTHOP)...),
	)
	if err != nil {
		return err
	}

	s.linkBatches, s.routeBatches = make(chan batch), make(chan batch)
	s.workers.Go(func() { linkNotices.relay(ctx, s.linkBatches) })
	s.workers.Go(func() { routeNotices.relay(ctx, s.routeBatches) })
	return errors.Join(s.links.reload(), s.tables.reload())
}

func (s *session) run(ctx context.Context) error {
	poll := time.Tick(pollInterval)
	alarm := time.NewTimer(0)
	for {
		var err error
		select {
		case <-ctx.Done():
			return nil
		case <-poll:
			identity, identityErr := s.watcher.identity()
			if identityErr != nil || identity != s.snapshot.Namespace {
				return identityErr
			}
			err = s.links.reloadIfStale()
		case <-s.watcher.resubscribed:
			s.resubscribed = true
		case b := <-s.linkBatches:
			err = s.links.apply(b)
		case b := <-s.routeBatches:
			err = s.tables.apply(ctx, b)
		case l := <-s.tables.worked:
			err = s.tables.resume(ctx, l)
		case step := <-s.tables.merged:
			s.tables.resumeMerge(step)
		case <-alarm.C:
		}

		if err == nil {
			err = s.settle(ctx, alarm)
		}
		if err != nil {
			return fmt.Errorf("reading interfaces and routes: %w", err)
		}
	}
}

// settle publishes and loads what is due, and sets the alarm for what is not yet.
func (s *session) settle(ctx context.Context, alarm *time.Timer) error {
	began := time.Now()
	due := s.hasNews() && !began.Before(s.quietUntil())
	if due || s.resubscribed || s.hasFirstLoad() {
		s.tables.startMerges(ctx)
		err := s.publish()
		if err != nil {
			return err
		}
		s.publishedAt = time.Now()
		s.publishCost = s.publishedAt.Sub(began)
	}
	s.tables.startLoads(ctx)

	if s.hasNews() {
		alarm.Reset(time.Until(s.quietUntil()))
	} else if len(s.tables.stale) > 0 {
		alarm.Reset(retryInterval)
	}
	return nil
}

// quietUntil lets a flood of routes gather into fewer snapshots, but does not make links wait for that.
func (s *session) quietUntil() time.Time {
	if s.links.news.any() {
		return s.publishedAt.Add(publishInterval)
	}
	return s.publishedAt.Add(max(publishInterval, 4*s.publishCost))
}

func (s *session) hasNews() bool {
	return s.links.news.any() || len(s.tables.changed) > 0 || s.tables.nexthopsChanged
}

// hasFirstLoad reports whether a new table is ready, and no other is about to be. Someone may be waiting for it in
// Snapshot before making the next of thousands of watches.
func (s *session) hasFirstLoad() bool {
	if len(s.tables.stale) > 0 {
		return false
	}
	for id := range s.tables.changed {
		_, loaded := s.tables.copies(id)
		if loaded && s.snapshot.Tables[int(id)] == nil {
			return true
		}
	}
	return false
}
