// Package e2e tests the built dnsrelay binary from outside: dig, kdig and the
// C library are its clients, and Unbound and dnstest its upstreams.
//
// Every server is on loopback. A test that needs port 53 or the default
// upstream runs in namespaces of its own, where loopback is the only network.
package e2e
