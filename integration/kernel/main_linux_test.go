package kernel

import (
	"testing"

	"sagw/integration/lab"
	"sagw/internal/forwarding"
)

func TestMain(m *testing.M) {
	forwarding.RunHolderIfAsked()
	lab.Main(m)
}
