// Package server listens for DNS clients on UDP, TCP, TLS (RFC 7858), HTTP/1.1, 2
// and 3 (RFC 8484) and QUIC (RFC 9250). It only moves bytes: what a query gets is
// for the resolver to decide. A client is the peer's address, whatever headers say.
//
// # Limits
//
//   - Connections: 1024 over all listeners, or half of the process's descriptors
//     if that is less. A new one always gets in, at the cost of a greedy client's
//     or else the longest idle one.
//   - Handshakes: 10 s, TLS 1.2 or later, no 0-RTT. With 64 QUIC handshakes under
//     way, clients must prove their address; then 64 for each, and 1024 in all.
//   - Without a query, a TCP connection is closed after 10 s and an encrypted one
//     after 30 s. The first query over tls:// is due within the handshake's time.
//   - 10 s to send a request, and 5 s to take a reply.
//   - Streams: 256 on an HTTP/2 or QUIC connection; 8 while there are 8192 in all.
//     Further ones get status 503 over HTTP/2, and are reset over QUIC.
//   - Queries: 4096 bytes (status 413 for a POST, 414 for a GET). Headers: 16 KiB (431).
//   - Unread replies: past 32 MiB in all, connections that add to them are closed.
//
// DoH replies carry "Cache-Control: private, max-age=N" with the smallest TTL, or
// "no-store" for failures and replies without records. On shutdown, an HTTP or
// QUIC connection stays open for half a second after its last reply.
package server
