package render

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"sagw/internal/operator/api"
	"sagw/internal/operator/text"
)

// Events prints a stream of api.Event as it arrives.
func Events(w io.Writer, body io.Reader) error {
	for decoder := json.NewDecoder(body); ; {
		var e api.Event
		if err := decoder.Decode(&e); err != nil {
			return errors.New("the gateway has gone away")
		}
		line := text.Words(e.VPN, e.Type, text.When(e.Group.IsValid(), text.Flow(e.Source, e.Group)), e.Origin, text.Address(e.Peer),
			text.Labelled("RP", text.Address(e.RP)), e.Detail, e.Reason.Why())
		if _, err := fmt.Fprintln(w, e.Time.Local().Format(time.TimeOnly+".000"), text.Plain(line)); err != nil {
			return err
		}
	}
}
