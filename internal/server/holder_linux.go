package server

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// findHolder returns a process with a socket that conflicts with addr. Without root, only
// the user's own processes can be found.
func findHolder(addr netip.AddrPort) Holder {
	sockets := conflictingSockets(addr)
	if len(sockets) == 0 {
		return Holder{}
	}
	fds, _ := filepath.Glob("/proc/[0-9]*/fd/*")
	for _, fd := range fds {
		if target, _ := os.Readlink(fd); !sockets[target] {
			continue
		}
		dir := filepath.Dir(filepath.Dir(fd))
		pid, _ := strconv.Atoi(filepath.Base(dir))
		name, _ := os.ReadFile(filepath.Join(dir, "comm"))
		// With socket activation, systemd has a copy of the socket of the real holder.
		if holder := (Holder{Name: strings.TrimSpace(string(name)), PID: pid}); holder.Name != "systemd" {
			return holder
		}
	}
	return Holder{}
}

// conflictingSockets returns the listening sockets that conflict with addr, in the form
// "socket:[INODE]" that the links in /proc/PID/fd have.
func conflictingSockets(addr netip.AddrPort) map[string]bool {
	const localField, remoteField, inodeField = 1, 2, 9
	ip, port := addr.Addr().WithZone(""), fmt.Sprintf(":%04X", addr.Port())
	sockets := map[string]bool{}
	for _, table := range []string{"udp", "udp6", "tcp", "tcp6"} {
		text, _ := os.ReadFile("/proc/net/" + table)
		for line := range strings.Lines(string(text)) {
			fields := strings.Fields(line)
			if len(fields) <= inodeField || !strings.HasSuffix(fields[remoteField], ":0000") {
				continue
			}
			host, samePort := strings.CutSuffix(fields[localField], port)
			if held := parseProcAddr(host); samePort && (held == ip || held.IsUnspecified() || ip.IsUnspecified()) {
				sockets["socket:["+fields[inodeField]+"]"] = true
			}
		}
	}
	return sockets
}

// parseProcAddr reads an address written as 32-bit words in the host's byte order.
func parseProcAddr(s string) netip.Addr {
	b, _ := hex.DecodeString(s)
	for word := b; len(word) >= 4; word = word[4:] {
		binary.NativeEndian.PutUint32(word, binary.BigEndian.Uint32(word))
	}
	ip, _ := netip.AddrFromSlice(b)
	return ip.Unmap()
}
