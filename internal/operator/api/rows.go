package api

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"iter"
	"net/http"
	"time"
)

// writeTime is how long a reader of the HTTP port may take over each part of an answer.
const writeTime = 30 * time.Second

// WriteRows streams the rows from the filter's offset to its limit, as a JSON array with one element on each line. If
// impatient, it hangs up on a reader that stalls.
func WriteRows[T any](w http.ResponseWriter, rows iter.Seq[T], f Filter, impatient bool) {
	out := bufio.NewWriterSize(w, 64<<10)
	defer out.Flush()
	separator, n := "[\n", 0
	for row := range rows {
		if impatient && n%100 == 0 {
			_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(writeTime))
		}
		if n++; n <= f.Offset {
			continue
		}
		line, err := json.Marshal(&row)
		_, _ = out.WriteString(separator)
		if _, failed := out.Write(line); cmp.Or(err, failed) != nil {
			panic(http.ErrAbortHandler) // so that the reader cannot take a part for the whole
		}
		if separator = ",\n"; n-f.Offset == f.Limit {
			break
		}
	}
	if n <= f.Offset {
		_, _ = out.WriteString("[")
	}
	_, _ = out.WriteString("\n]\n")
}

// Rows calls visit for each element of a JSON array as it arrives.
func Rows[T any](body io.Reader, visit func(*T)) error {
	decoder := json.NewDecoder(body)
	_, err := decoder.Token()
	for err == nil && decoder.More() {
		var row T
		if err = decoder.Decode(&row); err == nil {
			visit(&row)
		}
	}
	if err == nil {
		_, err = decoder.Token()
	}
	if err != nil {
		return fmt.Errorf("the gateway's answer broke off: %w", err)
	}
	return nil
}
