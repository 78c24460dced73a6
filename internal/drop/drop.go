// Package drop is the one list of reasons for which something is dropped, withheld or delayed. Metrics, logs and
// explain all use it.
package drop

import "slices"

// A Reason says why something did not go on. Zero is no reason.
type Reason uint8

// The reasons. Their names are part of the released interface; their numbers are not.
const (
	None Reason = iota
	BadSource
	BadGroup
	BadRP
	SSMGroup
	RPFFailure
	Echo
	EchoWait
	EchoMemoryFull
	FilterIn
	FilterOut
	FilterToBGP
	FilterToMSDP
	Boundary
	PeerLimit
	VPNLimit
	OriginLimit
	RouteLimit
	RouteRate
	NoRP
	ConversionOff
	ObserveOnly
	LearnedFromPeer
	LearnedFromBGP
	SameMeshGroup
	SameSite
	IPv6Source
	PeerDown
	UnknownPeer
	MalformedUpdate
	MalformedAttribute
	UnsupportedRoute
	FamilyNotAgreed
	RouteLoop
	RouteTooLong
	NotImported
	NotRequested
	TargetNotAllowed
	NoExport
	ASInPath
	TunnelFamily
	SegmentedTunnel
	NoRouteToRoot
	RouteConflict
	MalformedPIM
	NotOurRP
	RegisterDenied
	RegisterRate
	UnknownNeighbor
	WrongRP
	PIMLimit
	MalformedIGMP
	IGMPNotSent
	MembershipLimit
	SSMNeedsSource
	QuerierVersion
	NotDR
	SourceNotWanted
	BadRPMapping
	RPMappingDenied
	RPMappingLimit
	BSRRPFFailure
	AmbiguousRP
	JoinLimit
	JoinRate
	SharedTreeJoin
	NoUpstream
	NoRouteImport
	NoIPMSIRoute
	NoPIMNeighbor
	SourceNotLocal
	UnusableTunnel
	MalformedRoute
	LabelStack
	OwnRP
	PrefixLimit
	SourceUnreachable
	NotForwarding
	ReceiverLinkDown
	PIMNotSent
	AwaitingRoutes
	NextHopNotAgreed
	NoBGPPeer
	SenderLimit
	SenderTTL
	SenderWithoutRP
	EncapsulationRate
	BadData
	DataRate
	DataNotSent
	SelectiveLimit
	NoLeaf
	KernelRefused
	NoPackets
	WrongInterface
	TunnelDown
	RivalForwarder
	NoRegisterAddress

	Count // the number of reasons, None included
)

// String returns the name used in metrics and JSON.
func (r Reason) String() string { return reasons[r].name }

// Text says the reason in words.
func (r Reason) Text() string { return reasons[r].text }

// Key returns the config key that bears on the reason, if one does.
func (r Reason) Key() string { return reasons[r].key }

// Fix says what an operator can do if the drop is not wanted. It is empty where nothing is wrong.
func (r Reason) Fix() string { return reasons[r].fix }

// IsPolicy reports whether the reason is the gateway doing as it was told, and no sign of trouble.
func (r Reason) IsPolicy() bool {
	return slices.Contains([]Reason{FilterIn, FilterOut, FilterToBGP, FilterToMSDP, Boundary, Echo, ObserveOnly, RegisterDenied, NotImported, SenderTTL, NoLeaf}, r)
}

// Counts holds one count for each reason.
type Counts [Count]uint64
