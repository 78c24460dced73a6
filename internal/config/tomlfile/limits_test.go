package tomlfile

import (
	"errors"
	"fmt"
	"strings"
	"testing"
)

var testOptions = Options{Program: "test", NamesTable: "names", SecretKey: "secret"}

func differentKeys(n int) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprint(&b, "k", i, " = 1\n")
	}
	return b.String()
}

func TestEachLimitIsExact(t *testing.T) {
	repeat := strings.Repeat
	for name, tt := range map[string]struct {
		limit int
		file  func(n int) string // that has n of what is limited
		want  error
		line  int
	}{
		"lists":         {maxDepth, func(n int) string { return "\na = " + repeat("[", n) + repeat("]", n) }, errTooDeep, 2},
		"inline tables": {maxDepth, func(n int) string { return "a = " + repeat("{a = ", n-1) + "1" + repeat("}", n-1) }, errTooDeep, 1},
		"dotted key":    {maxDepth, func(n int) string { return repeat("a.", n-1) + "a = 1" }, errTooDeep, 1},
		"empty names":   {maxDepth, func(n int) string { return "[" + repeat("''.", n-1) + "a]" }, errTooDeep, 1},
		"all together":  {maxDepth, func(n int) string { return "[[a.b]]\r\nc.d = [{" + repeat("e.", n-7) + "f = 1}]" }, errTooDeep, 2},
		"key":           {maxKeyLength, func(n int) string { return "[a]\r" + repeat("k", n-len("a.")) + " = 1" }, errKeyTooLong, 2},
		"string":        {maxValueLength, func(n int) string { return "a = '''" + repeat("\n", n-6) + "'''" }, errValueTooLong, 1},
		"number":        {maxValueLength, func(n int) string { return "a = 1." + repeat("1", n-2) }, errValueTooLong, 1},
		"lines":         {maxLines, func(n int) string { return repeat("\n", n) }, errTooManyLines, maxLines + 1},
		"values":        {maxValues, func(n int) string { return "a = [" + repeat("1,", n-1) + "]" }, errTooManyValues, 1},
		"tables":        {maxTables, func(n int) string { return repeat("[[a.b]]\n", n-1) }, errTooManyTables, maxTables},
		"different keys": {maxDifferentKeys, func(n int) string {
			return differentKeys(n)
		}, errors.New("the file has more than 1000 different keys; is it a config of test?"), maxDifferentKeys + 1},
		"named keys": {maxNamedKeys, func(n int) string {
			return "[names]\n" + differentKeys(n)
		}, errors.New("the file has more than 100000 different keys under [names]"), maxNamedKeys + 2},
	} {
		if stop := walk([]byte(tt.file(tt.limit)), newTally(testOptions), nil); stop != nil {
			t.Errorf("%s at the limit: %v", name, stop.cause)
		}
		_, err := NewReader(testOptions).DecodeMain("c.toml", []byte(tt.file(tt.limit+1)))
		if want := fmt.Sprintf("c.toml:%d: %v", tt.line, tt.want); fmt.Sprint(err) != want {
			t.Errorf("%s beyond the limit: got %.200v, want %s", name, err, want)
		}
	}
}
