package pim

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"time"

	"sagw/internal/wire"
)

// Forever is the hold time that never runs out.
const Forever = math.MaxUint16 * time.Second

const (
	optionHoldTime      = 1
	optionPruneDelay    = 2
	optionDRPriority    = 19
	optionGenerationID  = 20
	optionAddressList   = 24
	optionYieldsDR      = 65358 // for private use (section 4.9.2), so its value must match too
	optionLinkID        = 65359 // likewise, and the ID follows
	optionHandicap      = 65360 // likewise, and the number follows
	optionAsksForHellos = 65361
	optionHeaderSize    = 4
	privateTag          = "sagw"

	defaultHelloHoldTime = 105 * time.Second
	trackingBit          = 0x8000
)

// A Hello announces a router on a link (section 4.9.2). Nil options are absent.
type Hello struct {
	HoldTime      time.Duration // zero says goodbye
	PruneDelay    *PruneDelay
	DRPriority    *uint32
	GenerationID  *uint32
	Addresses     []netip.Addr // the router's other addresses on the link
	YieldsDR      bool         // see Config.YieldsDR
	LinkID        LinkID       // see Link.ID
	Handicap      uint16       // see Standing
	AsksForHellos bool         // see Router.Challenge
}

// A LinkID names one router's link, where an address may be in use on other links too. The zero value is none.
type LinkID [6]byte

// IsSet reports whether there is an ID.
func (id LinkID) IsSet() bool { return id != LinkID{} }

// readLinkID returns none for another implementation's use of the option.
func readLinkID(value []byte) LinkID {
	id, isOurs := bytes.CutPrefix(value, []byte(privateTag))
	if !isOurs || len(id) != len(LinkID{}) {
		return LinkID{}
	}
	return LinkID(id)
}

func readHandicap(value []byte) uint16 {
	number, isOurs := bytes.CutPrefix(value, []byte(privateTag))
	if !isOurs || len(number) != 2 {
		return 0
	}
	return binary.BigEndian.Uint16(number)
}

// PruneDelay is the LAN Prune Delay option.
type PruneDelay struct {
	Tracking              bool
	Propagation, Override time.Duration
}

func (*Hello) kind() byte { return typeHello }

func seconds(d time.Duration) uint16 { return uint16(min(d+time.Second-1, Forever) / time.Second) }

func (h *Hello) write(w *writer) {
	option := func(kind uint16, size int) {
		w.uint16(kind)
		w.uint16(uint16(size))
	}
	option(optionHoldTime, 2)
	w.uint16(seconds(h.HoldTime))
	if d := h.PruneDelay; d != nil {
		propagation := uint16(d.Propagation/time.Millisecond) &^ trackingBit
		if d.Tracking {
			propagation |= trackingBit
		}
		option(optionPruneDelay, 4)
		w.uint16(propagation)
		w.uint16(uint16(d.Override / time.Millisecond))
	}
	if h.DRPriority != nil {
		option(optionDRPriority, 4)
		w.uint32(*h.DRPriority)
	}
	if h.GenerationID != nil {
		option(optionGenerationID, 4)
		w.uint32(*h.GenerationID)
	}
	h.writePrivate(w)
	if len(h.Addresses) > 0 {
		var list writer
		for _, addr := range h.Addresses {
			list.address(addr)
		}
		option(optionAddressList, len(list.b))
		w.b = append(w.b, list.b...)
		w.err = list.err
		if len(list.b) > math.MaxUint16 {
			w.err = errors.New("too many addresses")
		}
	}
}

func (h *Hello) writePrivate(w *writer) {
	option := func(kind uint16, value []byte) {
		w.uint16(kind)
		w.uint16(uint16(len(privateTag) + len(value)))
		w.b = append(append(w.b, privateTag...), value...)
	}
	if h.YieldsDR {
		option(optionYieldsDR, nil)
	}
	if h.LinkID.IsSet() {
		option(optionLinkID, h.LinkID[:])
	}
	if h.Handicap > 0 {
		option(optionHandicap, binary.BigEndian.AppendUint16(nil, h.Handicap))
	}
	if h.AsksForHellos {
		option(optionAsksForHellos, nil)
	}
}

func (h *Hello) read(r *reader) {
	h.HoldTime = defaultHelloHoldTime
	for len(r.Rest) >= optionHeaderSize || !r.HasOnlyPadding() {
		kind := r.Uint16()
		value := reader{Reader: wire.Reader{Rest: r.Bytes(int(r.Uint16()))}}
		switch kind {
		case optionHoldTime:
			h.HoldTime = time.Duration(value.Uint16()) * time.Second
		case optionPruneDelay:
			propagation, override := value.Uint16(), value.Uint16()
			h.PruneDelay = &PruneDelay{
				Tracking: propagation&trackingBit != 0, Propagation: time.Duration(propagation&^trackingBit) * time.Millisecond,
				Override: time.Duration(override) * time.Millisecond,
			}
		case optionDRPriority:
			h.DRPriority = new(value.Uint32())
		case optionGenerationID:
			h.GenerationID = new(value.Uint32())
		case optionYieldsDR:
			h.YieldsDR = string(value.Rest) == privateTag
		case optionLinkID:
			h.LinkID = readLinkID(value.Rest)
		case optionHandicap:
			h.Handicap = readHandicap(value.Rest)
		case optionAsksForHellos:
			h.AsksForHellos = string(value.Rest) == privateTag
		case optionAddressList:
			for len(value.Rest) > 0 {
				h.Addresses = append(h.Addresses, value.unicast())
			}
		}
		if value.Err != nil {
			r.Fail(fmt.Errorf("option %d: %w", kind, value.Err))
		}
	}
}
