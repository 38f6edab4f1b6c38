package server

import "time"

// The limits of the encrypted listeners. The package comment lists them all.
const (
	// handshakeTimeout is the time for a TLS or QUIC handshake.
	handshakeTimeout = 10 * time.Second
	// requestTimeout is the time for sending an HTTP request or a QUIC stream.
	requestTimeout = 10 * time.Second
	// encryptedIdleTimeout is longer than that of TCP, since a handshake costs more.
	encryptedIdleTimeout = 30 * time.Second
	// linger lets the last reply of a closing session arrive: closing a QUIC
	// connection discards what the client has not acknowledged.
	linger = 500 * time.Millisecond

	// maxStreams is the most requests at once on a connection. While there are
	// maxAllStreams over all connections, it is assuredStreams.
	maxStreams     = 256
	maxAllStreams  = 8192
	assuredStreams = 8

	// maxHeaderBytes has room for the largest query in a GET.
	maxHeaderBytes = 16 << 10
	// receiveWindow is the most unread bytes of an HTTP/2 or QUIC connection.
	receiveWindow = 128 << 10

	// With retryHandshakes QUIC handshakes under way, a client must first prove
	// its address, and may then have as many of maxHandshakes.
	retryHandshakes = 64
	maxHandshakes   = 1024
)
