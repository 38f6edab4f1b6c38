package server

import (
	"fmt"

	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
)

const (
	mdnsPort              = 5353
	firstUnprivilegedPort = 1024

	resolvedFix = "set DNSStubListener=no in /etc/systemd/resolved.conf and restart systemd-resolved"
	dnsmasqFix  = "stop dnsmasq or set port=0 in its configuration"
)

func inUseAdvice(goos string, port uint16, holder Holder) string {
	elsewhere := "; or choose another address or port with --listen"
	switch holder.Name {
	case "":
	case "systemd-resolve": // the kernel keeps 15 bytes of a name
		return "systemd-resolved holds the port: " + resolvedFix + elsewhere
	case "dnsmasq":
		return fmt.Sprintf("dnsmasq (pid %d) holds the port: %s%s", holder.PID, dnsmasqFix, elsewhere)
	default:
		return fmt.Sprintf("%q (pid %d) holds the port: stop it%s", holder.Name, holder.PID, elsewhere)
	}

	likely := "another dnsrelay or another DNS server, such as dnsmasq"
	switch {
	case port == mdnsPort:
		likely = "the mDNS service (Avahi, Bonjour)"
	case port == listen.HTTPS.DefaultPort():
		likely = "a web server or another dnsrelay"
	case port != listen.Plain.DefaultPort():
	case goos == "linux":
		likely = "systemd-resolved (" + resolvedFix + "), dnsmasq (" + dnsmasqFix + ") or another dnsrelay"
	case goos == "darwin":
		likely = "mDNSResponder (for Internet Sharing or a virtual machine), dnsmasq or another dnsrelay"
	case goos == "windows":
		likely = "Internet Connection Sharing (which WSL and Hyper-V start) or another dnsrelay"
	}
	return fmt.Sprintf("the likely holder is %s; find it with `%s` and stop it%s", likely, holderCommand(goos, port), elsewhere)
}

func holderCommand(goos string, port uint16) string {
	switch goos {
	case "linux":
		return fmt.Sprintf("sudo ss -lntup sport = :%d", port)
	case "windows":
		return fmt.Sprintf("netstat -ano | findstr :%d", port)
	case "freebsd":
		return fmt.Sprintf("sockstat -l -p %d", port)
	}
	return fmt.Sprintf("sudo lsof -nP -i :%d", port)
}

func deniedAdvice(goos string, p listen.Protocol, port uint16) string {
	highPort := fmt.Sprintf("use a high port, as in --listen %s127.0.0.1:%d", p.Prefix(), 1000+p.DefaultPort())
	switch {
	case goos == "windows":
		return "another program or Windows has reserved the port (see `netsh interface ipv4 show excludedportrange protocol=udp`); choose another with --listen"
	case port >= firstUnprivilegedPort || port == 0:
		return "a security policy, such as SELinux or a sandbox, forbids it; allow it there, or choose another port with --listen"
	case goos == "linux":
		return "ports below 1024 need root or CAP_NET_BIND_SERVICE; run with sudo, " +
			"grant it once with `sudo setcap cap_net_bind_service=+ep $(command -v dnsrelay)`, or " + highPort
	}
	return "ports below 1024 need root; run with sudo, or " + highPort
}
