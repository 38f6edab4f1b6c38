package config

import (
	"slices"
	"strings"
)

// A guess is what people type out of habit from other programs, and what they mean by it.
type guess struct {
	// words are flags, which also stand for keys and variables, and commands.
	// A command under another is written "parent/word".
	words string
	// meant is a setting, perhaps with a value, or a command line that starts with "dnsrelay".
	meant string
	note  string
}

const (
	restartNote = `To restart the service, run "dnsrelay service stop" and then "dnsrelay service start".`
	updateNote  = `It reads the settings and files again; lists at URLs renew themselves, as "dnsrelay lists" shows. ` +
		`To upgrade the program, use your package manager, or run the new one's "dnsrelay service install".`
)

// guesses come from dnsmasq, Pi-hole, AdGuard Home, dnscrypt-proxy, cloudflared, Unbound
// and service managers. Where they differ, a hint leans to what exposes least.
var guesses = []guess{
	{"-p --port --dns-port --listen-port --local-port", "listen 127.0.0.1:PORT", "The port is part of the address; :53 serves the LAN."},
	{"-a -i --address --addr --bind --bind-address --bind-host --bind-hosts --ip --interface --listen-address --listen-addresses --listen-addr", "listen", "It takes an address, such as 192.168.1.2:53."},
	{"--host", "listen", `It takes the address to serve on; a table of names goes in the setting "hosts".`},
	{"--access-control --acl --allowed-clients --allow-clients --allow-query --allow-all", "allow-from", ""},
	{"--cert --certificate --cert-file --tls-crt --tls-service-pem", "tls-cert", ""},
	{"--key --key-file --private-key --tls-service-key", "tls-key", ""},

	{"-S --dns --server --servers --server-names --dns-server --dns-servers --nameserver --nameservers --resolver --resolvers " +
		"--forward --forwarder --forwarders --forward-addr --upstream-dns --remote", "upstream", ""},
	{"--dot --tls --dns-over-tls --forward-tls-upstream", "upstream tls://dns.quad9.net", ""},
	{"--doq --quic --dns-over-quic", "upstream quic://dns.adguard-dns.com", ""},
	{"--https --dns-over-https --doh-url --doh-server", "doh", ""},
	{"--route --routes --forward-zone --stub-zone --forwarding-rules --conditional-forwarding --rev-server", "upstream '[/corp.example/]10.0.0.53'", ""},
	{"--fallback-dns --backup --secondary", "fallback", ""},
	{"--all-servers --parallel", "strategy parallel", ""},
	{"--strict-order", "strategy ordered", ""},
	{"--upstream-mode --lb-strategy", "strategy", ""},
	{"--socks --socks5 --http-proxy", "proxy", ""},
	{"--ca --cacert --ca-cert --tls-cert-bundle --insecure --no-verify", "ca-file", "Certificates are always verified; this adds roots to trust."},
	{"--validate --enable-dnssec --require-dnssec", "dnssec validate", ""},
	{"--resolv-file --resolv-conf", "network-resolv-conf", ""},

	{"-H --addn-hosts --hosts-file --host-record --local-data --rewrite --rewrites --cloaking-rules --table", "hosts", "It takes a file of names and addresses."},
	{"--whitelist --whitelists --whitelist-filters --allowed-names --exceptions --passlist", "allowlist", `It takes a list; one name goes in the setting "allow".`},
	{"--blacklist --blacklists --denylist --blocked-names --filter --filters --rpz --list --lists", "blocklist", `It takes a list; one name goes in the setting "block".`},
	{"--adblock --ads --block-ads --adlist --adlists --gravity", "blocklist hagezi-pro", `"dnsrelay lists --catalogue" names others.`},
	{"--deny", "block", ""},
	{"--blocking-mode", "block-mode", ""},
	{"--no-ipv6 --disable-ipv6 --ipv6-disabled --block-ipv6 --filter-aaaa --aaaa-disabled", "block-type AAAA", ""},
	{"--stop-dns-rebind --private-address", "rebind-protection", ""},
	{"--dhcp-leasefile --lease-file", "leases", ""},

	{"--cache --msg-cache-size", "cache-size", "The cache is on unless that is 0."},
	{"--no-cache --disable-cache", "cache-size 0", ""},
	{"--no-prefetch", "prefetch false", ""},
	{"--ttl --cache-min-ttl --min-cache-ttl --cache-ttl-min", "min-ttl", ""},
	{"--cache-max-ttl --max-cache-ttl --cache-ttl-max", "max-ttl", ""},
	{"--serve-expired --use-stale-cache --stale", "serve-stale", ""},
	{"--cache-optimistic", "optimistic", ""},
	{"-w --work-dir --data-dir --cache-dir --cache-file --directory --dir", "state-dir", ""},

	{"--dashboard --web --web-addr --web-port --web-ui --ui --gui --http --api --metrics --prometheus --admin-port", "admin 127.0.0.1:8053", "It serves the dashboard, the API and the metrics."},
	{"--password --token --admin-password --admin-token --web-password", "admin-token-file", ""},
	{"-d -v --debug --verbose --verbosity --log-queries", "log-level debug", `It shows each query; the level "trace" shows each packet too.`},
	{"-dd -ddd -vv -vvv --trace", "log-level trace", "It shows each packet."},
	{"--log-domain --log-filter --trace-name --trace-domain", "log-name", ""},
	{"--quiet --silent", "log-level error", ""},
	{"--log --logging --level", "log-level", ""},
	{"--log-facility --log-path --output", "log-file", ""},
	{"-C --conf --conf-file --cfg --settings", "config", ""},

	{"-V --version", "dnsrelay version", ""},
	{"-t --test --check --check-config --dry-run test validate verify checkconf check-config configtest config", "dnsrelay check", ""},
	{"-k --foreground --no-daemon --keep-in-foreground", "dnsrelay serve", "It always stays in the foreground."},
	{"-D --daemon --daemonize --background --detach --service --install daemon install setup init service/enable service/reinstall service/upgrade", "dnsrelay service install", ""},
	{"run server proxy proxy-dns listen service/run", "dnsrelay serve", ""},
	{"start up", "dnsrelay serve", `For an installed service, run "dnsrelay service start".`},
	{"stop down kill quit shutdown", "dnsrelay service stop", "A relay in a terminal stops at Ctrl-C."},
	{"service/disable", "dnsrelay service stop", `To keep it from starting at boot, run "dnsrelay service uninstall".`},
	{"uninstall service/remove service/delete", "dnsrelay service uninstall", ""},
	{"restart restartdns reloaddns service/restart service/reload system-dns/restart", "dnsrelay reload", restartNote},
	{"update upgrade refresh gravity updategravity service/update lists/update lists/refresh lists/reload", "dnsrelay reload", updateNote},
	{"set configure reconfigure service/config service/configure service/edit", "dnsrelay service set", ""},
	{"enable on unpause", "dnsrelay resume", `To make the relay this machine's resolver, run "dnsrelay system-dns enable".`},
	{"disable off", "dnsrelay pause 5m", `To give this machine its resolver back, run "dnsrelay system-dns restore".`},
	{"activate system-dns/on system-dns/set system-dns/install system-dns/start", "dnsrelay system-dns enable", ""},
	{"deactivate restore system-dns/disable system-dns/off system-dns/undo system-dns/reset system-dns/uninstall system-dns/stop", "dnsrelay system-dns restore", ""},
	{"logs tail queries querylog service/log service/logs", "dnsrelay log", `It prints queries; "dnsrelay service status" says where the service's own log is.`},
	{"stats statistics info top", "dnsrelay status", ""},
	{"dashboard web ui admin", "dnsrelay serve --admin 127.0.0.1:8053", "The dashboard is then at that address."},
	{"dig lookup nslookup resolve", "dnsrelay query example.com", ""},
	{"why", "dnsrelay explain example.com", ""},
	{"debug diagnose troubleshoot", "dnsrelay doctor", ""},
	{"whitelist allowlist unblock permit", "dnsrelay allow example.com", `To take back a rule of your own, run "dnsrelay rules remove example.com".`},
	{"blacklist denylist deny disallow", "dnsrelay block example.com", ""},
	{"blocklist blocklists adlist adlists filters lists/list lists/ls lists/show", "dnsrelay lists", ""},
	{"lists/rm lists/delete", "dnsrelay lists remove hagezi-pro", ""},
	{"rules/list rules/ls rules/show", "dnsrelay rules", ""},
	{"rules/add", "dnsrelay block example.com", `To allow a name, run "dnsrelay allow example.com".`},
	{"rules/rm rules/delete", "dnsrelay rules remove example.com", ""},
	{"clients devices/list devices/ls devices/show", "dnsrelay devices", ""},
	{"history/show history/status history/list", "dnsrelay history", `To see its queries, run "dnsrelay log".`},
	{"portal/status portal/show", "dnsrelay portal", ""},
	{"clear-cache flush-cache flushdns cache", "dnsrelay flush", ""},
}

const networkHint = `; did you mean "network", for the servers that the network offers?`

// isNetworkWord reports whether text is what people write for the upstream "network".
func isNetworkWord(text string) bool {
	words := []string{"dhcp", "system", "auto", "default", "local", "lan", "isp", "gateway", "os", "resolvconf", "resolv.conf", "/etc/resolv.conf"}
	return slices.Contains(words, strings.ToLower(strings.TrimSpace(text)))
}

// GuessAdvice returns the command lines and notes of all hints, for a test of the commands that they name.
func GuessAdvice() (texts []string) {
	for _, g := range guesses {
		texts = append(texts, `"`+g.meant+`" `+g.note)
	}
	return texts
}
