package site

import "sagw/pim"

// A PIMType is a type of PIM message that a VPN sends or takes.
type PIMType uint8

const (
	pimHello PIMType = iota
	pimRegister
	pimRegisterStop
	pimJoinPrune
	pimAssert
	pimBootstrap
	pimTypes
)

// PIMCounts are numbers of messages, indexed by PIMType.
type PIMCounts [pimTypes]uint64

func (t PIMType) String() string {
	return [pimTypes]string{"hello", "register", "register_stop", "join_prune", "assert", "bootstrap"}[t]
}

// PIMTypeOf returns the type of a message.
func PIMTypeOf(m pim.Message) PIMType {
	switch m.(type) {
	case *pim.Hello:
		return pimHello
	case *pim.Register:
		return pimRegister
	case *pim.RegisterStop:
		return pimRegisterStop
	case *pim.JoinPrune:
		return pimJoinPrune
	case *pim.Bootstrap:
		return pimBootstrap
	default:
		return pimAssert
	}
}
