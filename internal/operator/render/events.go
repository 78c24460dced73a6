package render

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"sagw/internal/operator/api"
)

// Events prints a stream of api.Event as it arrives.
func Events(w io.Writer, body io.Reader) error {
	for decoder := json.NewDecoder(body); ; {
		var e api.Event
		if err := decoder.Decode(&e); err != nil {
			return errors.New("the gateway has gone away")
		}
		text := words(e.VPN, e.Type, when(e.Group.IsValid(), flow(e.Source, e.Group)), e.Origin, address(e.Peer),
			labelled("RP", address(e.RP)), e.Detail, why(e.Reason))
		if _, err := fmt.Fprintln(w, e.Time.Local().Format(time.TimeOnly+".000"), Plain(text)); err != nil {
			return err
		}
	}
}
