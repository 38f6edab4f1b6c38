#!/bin/bash
# Tests a foreign build, with a native one as its upstream. It prints ok or FAIL for each step.
# Usage, in a new network namespace: smoke.sh NATIVE COMMAND..., such as "qemu-mips dnsrelay.mips".
set -u
if ip -o link | grep -q 'state UP'; then
	echo 'run this in a new network namespace' >&2
	exit 2
fi
native=$1 run=("${@:2}") status=0
work=$(mktemp -d) && cd "$work" || exit
trap 'kill $(jobs -p) 2>/dev/null; wait; rm -rf "$work"' EXIT

# expect WHAT PATTERN COMMAND...
expect() {
	local out
	out=$("${@:3}" 2>&1)
	if grep -Eq -- "$2" <<<"$out"; then
		echo "ok    $1"
	else
		echo "FAIL  $1: ${out:0:400}"
		status=1
	fi
}

ask() { dig @127.0.0.1 -p 1053 +time=5 +tries=1 "$@"; }

# await PORT waits for the relay with that admin port.
await() {
	for _ in {1..600}; do
		curl -sf --noproxy '*' "127.0.0.1:$1/healthz" >/dev/null && return
		sleep 0.1
	done
	echo "FAIL  no relay at port $1: $(tail ./*.log)"
	exit 1
}

start() {
	"${run[@]}" serve "${settings[@]}" >>relay.log 2>&1 &
	relay=$!
	await 8053
}

stop() {
	kill -s "${STOP_SIGNAL:-TERM}" "$relay"
	wait "$relay"
}

openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=t -addext subjectAltName=IP:127.0.0.1 -keyout k.pem -out c.pem 2>/dev/null
{ echo '203.0.113.1 *.up.test'; for i in $(seq 200); do echo "203.0.113.$i big.test"; done; } >up.txt
"$native" serve -u 127.0.0.1:9 --hosts up.txt --local-ttl 1h -l 127.0.0.1:5300 -l tls://127.0.0.1:853 -l quic://127.0.0.1:853 \
	-l https://127.0.0.1:443 -l h3://127.0.0.1:443 --tls-cert c.pem --tls-key k.pem --admin 127.0.0.1:8054 2>up.log &
upstream=$!
await 8054

echo '192.0.2.1 hello.example' >hosts.txt
{ seq -f '||ad%.0f.example^' 20000; echo '||x*y.example^'; } >ads.txt
settings=(-u 127.0.0.1:5300 -u '[/tcp.up.test/]tcp://127.0.0.1:5300' -u '[/tls.up.test/]tls://127.0.0.1' -u '[/quic.up.test/]quic://127.0.0.1'
	-u '[/https.up.test/]https://127.0.0.1/dns-query' -u '[/h3.up.test/]h3://127.0.0.1/dns-query' --ca-file c.pem --hosts hosts.txt --blocklist ads.txt
	-l "${LISTEN:-:1053}" --state-dir state --admin 127.0.0.1:8053 --query-log q.log --rate-limit 100000)

expect check 'ads.txt' "${run[@]}" check "${settings[@]}"
start
expect 'table, UDP' 192.0.2.1 ask hello.example
expect 'table, TCP' 192.0.2.1 ask +tcp hello.example
if [ -z "${LISTEN:-}" ]; then
	expect 'IPv6' 192.0.2.1 dig @::1 -p 1053 hello.example
	expect 'reply from the address asked' 192.0.2.1 dig @127.0.0.9 -p 1053 +tries=1 hello.example
fi
expect blocked NXDOMAIN ask ad19999.example
expect pattern NXDOMAIN ask xaay.example
for p in udp tcp tls quic https h3; do expect "upstream $p" 203.0.113.1 ask "a.$p.up.test"; done
expect 'truncated, then TCP' 'ANSWER: 200' ask big.test
seq -f 'n%.0f.up.test' 500 >names
expect '500 misses' '^500$' sh -c 'dig @127.0.0.1 -p 1053 +short -f names | grep -c 203.0.113.1'
head -c 60000 /dev/zero >huge && dd if=huge bs=60000 status=none >/dev/udp/127.0.0.1/1053
expect 'after an oversized datagram' 192.0.2.1 ask hello.example
expect query 192.0.2.1 "${run[@]}" query -l 127.0.0.1:1053 hello.example
expect status '127.0.0.1:5300' "${run[@]}" status
expect metrics dnsrelay_ curl -s 127.0.0.1:8053/metrics
echo '192.0.2.2 new.example' >>hosts.txt
"${run[@]}" reload >/dev/null 2>&1
expect reload 192.0.2.2 ask new.example
expect 'port taken' 'holds the port|likely holder' "${run[@]}" serve -u 127.0.0.1:5300 -l "${LISTEN:-:1053}"
stop
expect 'clean exit' '^0$' echo $?
expect 'query log' hello.example cat q.log
kill $upstream
start
expect 'cache after a restart' 203.0.113.1 ask n250.up.test
stop
expect 'no panic' '^0$' grep -ci 'panic\|fatal' relay.log
exit $status
