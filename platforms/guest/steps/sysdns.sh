# shellcheck shell=bash
# system-dns beside another server, a VPN, and a link's search domain.

dnsmasq -C /dev/null -R -h -z -a 127.0.0.9 -S 198.51.100.53 -x /run/impostor.pid -u root
must refuses 'nothing was changed.*not dnsrelay' dnsrelay system-dns enable --listen 127.0.0.9:53
kill "$(cat /run/impostor.pid)"
must dnsrelay system-dns status

had_vpn=$(ip -o link show eth9 2>/dev/null)
[ -n "$had_vpn" ] || { world vpn && vpn_up; }
echo 'follow-network: false' >/run/unfollowed.yaml
must soon says "service set.*\[/fritz.box/\]192.168.1.1[:0-9]*' --upstream '\[/corp.example.org/\]10.8.0.1|service set.*\[/corp.example.org/\]10.8.0.1[:0-9]*' --upstream '\[/fritz.box/\]192.168.1.1" \
	dnsrelay system-dns enable --dry-run --config /run/unfollowed.yaml --admin 127.0.0.1:1
rm /run/unfollowed.yaml

if [ "$STACK" != nm ]; then
	resolvectl domain eth9 corp.example.org '~.'
	must refuses 'resolvectl domain eth9 corp.example.org' dnsrelay system-dns status
	must refuses 'resolvectl domain eth9 corp.example.org' dnsrelay system-dns enable
	resolvectl domain eth9 corp.example.org
	must dnsrelay system-dns status
fi
if [ -z "$had_vpn" ]; then
	[ "$STACK" = networkd ] || nmcli connection delete vpn >/dev/null
	kill "$(cat /run/world/vpn.pid)"
	ip link del eth9
fi

if [ "$STACK" != nm ]; then
	cp /etc/dnsrelay/hosts.txt /run/hosts.before
	echo '192.0.2.7 bypassed.fritz.box' >>/etc/dnsrelay/hosts.txt
	must says 'Domains=.*~bypassed.fritz.box' dnsrelay doctor --config /etc/dnsrelay/dnsrelay.yaml
	printf '[Resolve]\nDomains=~bypassed.fritz.box\n' >/etc/systemd/resolved.conf.d/dnsrelay-tables.conf
	systemctl restart systemd-resolved
	must soon resolves bypassed.fritz.box
	cat /run/hosts.before >/etc/dnsrelay/hosts.txt
	rm /run/hosts.before /etc/systemd/resolved.conf.d/dnsrelay-tables.conf
	systemctl restart systemd-resolved
fi
