package udpio

import "math"

// A Reader holds the buffers for reading batches. It serves one goroutine and
// one socket at a time.
type Reader struct {
	size    int
	buf     []byte
	msgs    []Message
	control controlBuffer
	batch   batchReader
}

// NewReader returns a Reader that truncates datagrams to size bytes.
func NewReader(size int) *Reader {
	// Without batching, one read gets the whole buffer. It must fit the largest possible
	// datagram, because Windows returns an error instead of truncating.
	length := math.MaxUint16
	if canBatch {
		length = max(length, BatchSize*size)
	}
	r := &Reader{size: size, buf: make([]byte, length), msgs: make([]Message, BatchSize)}
	r.batch.init(r.buf, size)
	return r
}

// Read waits for a datagram and returns all that have arrived, up to [BatchSize]. They are
// valid until the next call. Only [net.ErrClosed] is permanent: after another error, such
// as an ICMP "port unreachable" on a connected socket, reading can go on.
func (r *Reader) Read(c *Conn) ([]Message, error) {
	if c.batched {
		n, err := r.batch.read(c, r.msgs)
		return r.msgs[:n], err
	}
	var (
		peer        Peer
		n, controlN int
		err         error
	)
	switch {
	case c.connected:
		n, err = c.udp.Read(r.buf)
	case c.wildcard:
		n, controlN, _, peer.remote, err = c.udp.ReadMsgUDPAddrPort(r.buf, r.control.bytes[:])
	default:
		n, peer.remote, err = c.udp.ReadFromUDPAddrPort(r.buf)
	}
	if err != nil {
		return nil, err
	}
	peer.parseControl(r.control.bytes[:controlN])
	r.msgs[0] = Message{Data: r.buf[:min(n, r.size)], Peer: peer}
	return r.msgs[:1], nil
}

// Serve passes each batch to handle until a read fails. It saves a system call for each
// batch over a loop of [Reader.Read], but [Conn.Close] waits for handle to return.
func (r *Reader) Serve(c *Conn, handle func([]Message)) error {
	if c.batched {
		return r.batch.serve(c, r.msgs, handle)
	}
	for {
		batch, err := r.Read(c)
		if err != nil {
			return err
		}
		handle(batch)
	}
}
