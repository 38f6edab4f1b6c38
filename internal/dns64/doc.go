// Package dns64 lets a machine that has only IPv6 reach names that have only IPv4,
// through the network's NAT64 translator (RFC 6147).
//
// # Addresses
//
// A query for AAAA goes upstream as usual. If the name has none, it is asked for A,
// and each address is embedded in the prefix (RFC 6052). The CNAME and DNAME records
// on the way are kept. A synthesized record lasts no longer than its A record, nor
// than the negative answer by its SOA, or 600 s without one. It is not signed, so
// the reply has neither AD nor signatures.
//
//   - An AAAA in ::ffff:0:0/96 is removed, and counts as none.
//   - NXDOMAIN, a DNSSEC failure and an upstream's block (by its Extended Error) are
//     passed on. Any other error code counts as no AAAA, but is passed on if there
//     is no A either. If the query for A fails, so does the one for AAAA.
//   - A client that validates by itself, with DO and CD, gets every reply unchanged.
//   - 0.0.0.0/8, loopback, link-local, multicast and 240.0.0.0/4 are never embedded,
//     so a blocked name stays blocked. Private addresses and 100.64.0.0/10 are not
//     embedded in 64:ff9b::/96. Documentation addresses are.
//   - Under rebind protection no private address is embedded in any prefix, and an
//     upstream's AAAA that leads to one through the translator is removed. The other
//     addresses in the prefix are spared, since it may be a unique local one.
//
// # Reverse names
//
// A query for the PTR of an embedded address gets a CNAME to the IPv4 address's
// reverse name, with that name's records. For a private IPv4 address it gets
// NXDOMAIN, and nothing is sent.
//
// # Discovery
//
// [Discover] asks the network's servers for the AAAA of ipv4only.arpa (RFC 7050).
// It finds a prefix of any of the six lengths, and of several takes the lowest. The
// answer is not authenticated, and router advertisements (RFC 8781) are not read.
// While there is a prefix, ipv4only.arpa and the reverse names of its two embedded
// addresses are answered here (RFC 8880), so that clients can discover it too.
package dns64
