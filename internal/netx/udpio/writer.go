package udpio

import (
	"cmp"
	"slices"
)

// A Writer holds the buffers for writing batches. It serves one goroutine at a
// time. The zero value is ready for use, and must not be copied afterwards.
type Writer struct {
	control controlBuffer
	batch   batchWriter
}

// Write sends msgs. A datagram that the system refuses is lost, and the rest
// are still sent; Write returns the first such error. On Linux it never waits,
// and what a full send buffer cannot take is lost as it might be on the way,
// with no error.
func (w *Writer) Write(c *Conn, msgs []Message) error {
	var first error
	if c.batched {
		for batch := range slices.Chunk(msgs, BatchSize) {
			first = cmp.Or(first, w.batch.write(c, batch))
		}
		return first
	}
	for i := range msgs {
		first = cmp.Or(first, w.writeOne(c, &msgs[i]))
	}
	return first
}

func (w *Writer) writeOne(c *Conn, m *Message) (err error) {
	switch {
	case c.connected:
		_, err = c.udp.Write(m.Data)
	case m.Peer.local.IsValid():
		_, _, err = c.udp.WriteMsgUDPAddrPort(m.Data, m.Peer.putControl(&w.control), m.Peer.remote)
	default:
		_, err = c.udp.WriteToUDPAddrPort(m.Data, m.Peer.remote)
	}
	return err
}
