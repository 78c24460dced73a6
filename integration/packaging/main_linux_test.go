package packaging

import (
	"testing"

	"sagw/integration/lab"
)

func TestMain(m *testing.M) { lab.Main(m) }
