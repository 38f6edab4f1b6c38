//go:build linux

package testbed

// UnboundServer starts the server clause of an Unbound that forwards to loopback without
// validating, and needs no account or directory of its own.
const UnboundServer = `server:
  username: ""
  chroot: ""
  pidfile: ""
  use-syslog: no
  module-config: iterator
  do-not-query-localhost: no
`
