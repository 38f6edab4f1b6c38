// Package server listens for DNS clients on UDP, TCP, TLS (RFC 7858), HTTP/1.1, 2
// and 3 (RFC 8484) and QUIC (RFC 9250). It only moves bytes: what a query gets is
// for the resolver to decide. A client is known by its source address, or by the one
// that a trusted proxy gives, and may name itself in its path or server name (identity.go).
//
// # The way of a query
//
// Every listener hands the bytes of a query to [resolver.Resolver.Resolve], which
// never blocks. It returns either the reply, when the answer is local or cached, or
// a [resolver.Miss], whose Finish method waits for an upstream and returns the reply.
//
//   - UDP (udp.go): one goroutine per socket reads a batch of queries, and writes the
//     replies that are ready as one batch. Misses go to worker goroutines (misses.go).
//   - TCP and TLS (tcp.go): one goroutine per connection reads the queries. Misses go
//     to the same workers, so replies may leave out of order.
//   - HTTP and QUIC (session.go): each request has its own goroutine, which finishes
//     its miss itself. doh.go and doq.go have the two message formats, and http2.go
//     packs the frames of HTTP/2 into TLS records and writes.
//
// # Limits
//
//   - Connections: 1024 over all listeners, or half of the process's descriptors
//     if that is less. A new one is always accepted, and another is closed for it:
//     one of a client that holds over an eighth of them, or else the longest idle.
//   - Handshakes: 10 s, TLS 1.2 or later, no 0-RTT. With 64 QUIC handshakes under
//     way, clients must prove their address with a Retry packet. Each may then
//     have 64, and all together 1024.
//   - Without a query, a TCP connection is closed after 10 s and an encrypted one
//     after 30 s. The first query over tls:// is due within the handshake's time.
//   - 10 s to send a request, and 5 s to read a reply.
//   - Streams: 256 on an HTTP/2 or QUIC connection; 8 while there are 8192 in all.
//     Further ones get status 503 over HTTP/2, and are reset over QUIC.
//   - Queries: 4096 bytes (status 413 for a POST, 414 for a GET). Headers: 16 KiB (431).
//   - Unread replies: past 32 MiB in all, connections that add to them are closed.
//
// DoH replies carry "Cache-Control: private, max-age=N" with the smallest TTL, or
// "no-store" for failures and replies without records. On shutdown, an HTTP or
// QUIC connection stays open for half a second after its last reply.
package server
