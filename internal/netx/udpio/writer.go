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

// Write sends msgs. If the system refuses a datagram, the rest are still sent, and Write
// returns the first such error. On Linux it never blocks: datagrams that do not fit in the
// send buffer are dropped without an error, as the network might drop them.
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
