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
	// linger is how long a closing session stays open after its last reply, because
	// closing a QUIC connection discards what the client has not yet acknowledged.
	linger = 500 * time.Millisecond

	// maxStreams limits the concurrent requests of one connection. While all connections
	// together have maxAllStreams, each is limited to guaranteedStreams.
	maxStreams        = 256
	maxAllStreams     = 8192
	guaranteedStreams = 8

	// maxHeaderBytes is large enough for a GET that carries the largest query.
	maxHeaderBytes = 16 << 10
	// receiveWindow is the flow-control window of an HTTP/2 or QUIC connection.
	receiveWindow = 128 << 10

	// Once retryHandshakes QUIC handshakes are in progress, a new client must first prove
	// its address by answering a Retry packet. Each proven address may then have
	// retryHandshakes of its own, and all together maxHandshakes.
	retryHandshakes = 64
	maxHandshakes   = 1024
)
