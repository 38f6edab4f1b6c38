// Package links asks the system which networks the machine is on, what name
// servers and domains each offers, and when that changes. It needs no privilege,
// and sends nothing on the network.
//
// # Sources
//
// On Linux a link's settings come from the first of these that knows the link:
// systemd-resolved and NetworkManager over D-Bus, and the files that resolvconf keeps
// for each interface. If none knows the way to the Internet, the first of these files
// that names another server adds one link: the lists of systemd-resolved,
// NetworkManager and dnsmasq, and /etc/resolv.conf. Last come the servers that
// "system-dns enable" replaced, where no program manages them. These never change,
// also not on a move. A service's links outlast it by 5 s, so that it can restart.
//
// On macOS they come from scutil, on Windows from the adapters (the rules of the NRPT
// are not read), and on other systems from the same files as on Linux.
//
// [Options.ResolvConf] replaces all of that. The file may be missing at first. Each of
// OpenWrt's "# Interface wan" comments starts a link, and none counts as a VPN.
//
// A link that is down offers nothing. Never among the servers are the relay,
// systemd-resolved's stubs, and those on port 853. Nor are 127.0.0.1, 127.0.1.1 and ::1
// on port 53, unless [Options.ResolvConf] names them.
//
// # Who vouches for a domain
//
// All domains of a tunnel count as a VPN's, unless it is the machine's only way out, as
// with PPPoE. On other links NetworkManager's profile or systemd-networkd says whether
// a domain was set by hand. One that neither knows counts if it is routing-only, or if
// its link has fixed addresses and no default route. A link with domains of both
// kinds appears twice under one name, once as a VPN.
//
// # Changes
//
// Events come from netlink, D-Bus, the routing socket, the notifications of Windows,
// and the file system. A change is read 100 ms after its last event, and 500 ms after
// its first at the latest. Only where events are refused is the system read each second.
//
// # Limits
//
// There are at most 32 links, each with 8 servers and 256 domains. A file in the form
// of resolv.conf has at most 64 KiB.
package links
