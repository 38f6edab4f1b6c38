# What the guest's scripts share. vm/run.py reads it before each.
cd /root || exit

# must prints ok or FAIL for a command, and sets $failed.
failed=0
must() { local out; if out=$("$@" 2>&1); then echo "ok    $*"; else echo "FAIL  $*: $out"; failed=1; fi; }
# soon tries a command until it succeeds, 15 times at most.
soon() { for _ in $(seq 15); do "$@" && return; sleep 1; done; return 1; }
# says PATTERN COMMAND... succeeds if the output matches; refuses also needs the command to fail.
says() { local p=$1 out; shift; out=$("$@" 2>&1); grep -qE -- "$p" <<<"$out" || { echo "$out"; false; }; }
refuses() { local p=$1 out; shift; ! out=$("$@" 2>&1) && grep -qE -- "$p" <<<"$out" || { echo "$out"; false; }; }
# resolves looks a name up as programs do.
resolves() { getent hosts "$1"; }

# vpn_up announces the link of "world vpn" as a VPN client would.
vpn_up() {
	if systemctl -q is-active NetworkManager; then
		nmcli connection add type ethernet ifname eth9 con-name vpn ipv4.method manual ipv4.addresses 10.8.0.2/24 \
			ipv4.dns 10.8.0.1 ipv4.dns-search corp.example.org ipv4.dns-priority 50 ipv6.method disabled && nmcli connection up vpn
	else
		ip addr add 10.8.0.2/24 dev eth9 && ip link set eth9 up && resolvectl dns eth9 10.8.0.1 && resolvectl domain eth9 corp.example.org
	fi >/dev/null
}

not() { ! "$@"; }
searches() { grep -E '^(search|domain) ' /etc/resolv.conf | grep -qF "$1"; }
state() { dnsrelay portal | grep -q "state is $1"; }
# unseen PATTERN LOG... succeeds if the logs are there, have queries, and none matches.
unseen() { local p=$1 f; shift; for f; do grep -qi 'query' "/run/world/$f.log" && ! grep -iE "$p" "/run/world/$f.log" || return; done; }
# fails_at_once asks the relay, which must not take a second to say that it cannot answer.
fails_at_once() { dig +tries=1 +time=1 @127.0.0.1 "$1" | grep -E 'status: (SERVFAIL|REFUSED)'; }
