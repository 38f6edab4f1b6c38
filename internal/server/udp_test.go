package server

import (
	"bytes"
	"slices"
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/netx/udpio"
	"github.com/dnsrelay/dnsrelay/wire"
)

func TestNamesOfABatchAreWarmed(t *testing.T) {
	var l udpListener
	a, b := query("a.example."), query("b.test.")
	endless := bytes.Repeat([]byte{0xff}, readSize)
	for _, tc := range []struct {
		batch [][]byte
		want  []string
	}{
		{[][]byte{a, b}, []string{"\x01a\x07example\x00", "\x01b\x04test\x00"}},
		{[][]byte{nil, a[:5], a[:wire.HeaderSize], a[:wire.HeaderSize+3], endless, b}, []string{"", "", "\x01b\x04test\x00"}},
	} {
		var batch []udpio.Message
		for _, data := range tc.batch {
			batch = append(batch, udpio.Message{Data: data})
		}
		var got []string
		for _, name := range l.namesToWarm(batch) {
			got = append(got, string(name))
		}
		if !slices.Equal(got, tc.want) {
			t.Errorf("got %q, want %q", got, tc.want)
		}
	}
}
