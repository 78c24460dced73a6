package metrics

import "sagw/internal/operator/api"

var (
	borderRequests = define(gauge, "asbr_joins", "Joins and Leaf A-D routes that the ASBR is asked to pass on.")
	borderWaiting  = define(gauge, "asbr_joins_waiting", "Those of them whose I-PMSI or S-PMSI route is missing.")
)

func (s sink) border(b *api.Border) {
	if b != nil {
		put(s, borderRequests, b.Requests)
		put(s, borderWaiting, b.Waiting)
	}
}
