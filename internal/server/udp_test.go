package server

import (
	"bytes"
	"slices"
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/udpio"
	"github.com/dnsrelay/dnsrelay/wire"
)

func TestExpectGetsTheNamesOfABatch(t *testing.T) {
	var got []string
	l := &udpListener{server: newServer(nil, Options{Expect: func(names []wire.Name) {
		for _, name := range names {
			got = append(got, string(name))
		}
	}})}
	a, b := query("a.example."), query("b.test.")
	endless := bytes.Repeat([]byte{0xff}, readSize)
	for _, tc := range []struct {
		batch [][]byte
		want  []string
	}{
		{[][]byte{a, b}, []string{"\x01a\x07example\x00", "\x01b\x04test\x00"}},
		{[][]byte{a}, nil}, // a lone query has nothing to wait with
		{[][]byte{nil, a[:5], a[:wire.HeaderSize], a[:wire.HeaderSize+3], endless, b}, []string{"", "", "\x01b\x04test\x00"}},
	} {
		var batch []udpio.Message
		for _, data := range tc.batch {
			batch = append(batch, udpio.Message{Data: data})
		}
		got = nil
		if l.announce(batch); !slices.Equal(got, tc.want) {
			t.Errorf("got %q, want %q", got, tc.want)
		}
	}
}
