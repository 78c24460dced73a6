package sockets

import (
	"maps"
	"slices"
	"testing"
	"time"

	"sagw/internal/diagnosis"
)

func TestParseMD5Counts(t *testing.T) {
	got, err := parseMD5Counts("TcpExt: TW TCPMD5NotFound TCPMD5Unexpected TCPMD5Failure\nTcpExt: 9 1 2 3\nIpExt: A\nIpExt: 0\n")
	want := md5Counts{diagnosis.MissingSignature: 1, diagnosis.UnexpectedSignature: 2, diagnosis.WrongSignature: 3}
	if err != nil || !maps.Equal(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
	for _, bad := range []string{"", "TcpExt: A B\nTcpExt: 1\n", "TcpExt: TCPMD5Failure\nTcpExt: x\n"} {
		if _, err := parseMD5Counts(bad); err == nil {
			t.Errorf("%q passed", bad)
		}
	}
}

func TestDropNeedsBothCountersToRise(t *testing.T) {
	var socket uint32
	var now time.Time
	namespace := md5Counts{diagnosis.WrongSignature: 5, diagnosis.MissingSignature: 5}
	c := dropCounter{
		readSocket:    func() (uint32, error) { return socket, nil },
		readNamespace: func() (md5Counts, error) { return maps.Clone(namespace), nil },
		namespace:     maps.Clone(namespace),
	}
	expect := func(when string, want ...diagnosis.MD5Drop) {
		t.Helper()
		if got := c.poll(now); !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", when, got, want)
		}
	}

	socket++
	expect("a drop for another reason")
	socket++
	namespace[diagnosis.WrongSignature]++
	expect("a wrong signature", diagnosis.WrongSignature)
	namespace[diagnosis.MissingSignature]++
	expect("a drop at another socket")

	now = now.Add(time.Hour)
	for _, want := range [][]diagnosis.MD5Drop{nil, {diagnosis.WrongSignature}} {
		socket++
		namespace[diagnosis.WrongSignature]++
		expect("an hour after the drop at another socket", want...)
	}
}
