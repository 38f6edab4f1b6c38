#!/usr/bin/env bash
# Cross-checks cache hits with dnsperf, beside dnsdist: flat out, and at a fixed rate.
#
#	sudo bench/dnsperf.sh ./dnsrelay
#
# As in the yardstick, the server gets CPU 0 and the load CPU 1, in a network
# namespace that has only loopback. It prints a line for each server and round.
set -euo pipefail

relay=${1:?usage: dnsperf.sh PATH-OF-DNSRELAY}
rounds=5 seconds=3 rate=50000 names=10000

if [[ -z ${DNSPERF_ISOLATED:-} ]]; then
	DNSPERF_ISOLATED=1 exec unshare -n taskset -c 1 "$0" "$@"
fi
ip link set lo up
dir=$(mktemp -d)
trap 'kill $(jobs -p) 2>/dev/null; rm -r "$dir"' EXIT

seq -f 'www.site-%.0f.example A' "$names" >"$dir/queries"
echo '192.0.2.1 *.example' >"$dir/hosts"
cat >"$dir/dnsdist.conf" <<CONF
setSecurityPollSuffix("")
setLocal("127.0.0.1:1053")
setUDPMultipleMessagesVectorSize(64)
getPool(""):setCache(newPacketCache(100000))
newServer({address="127.0.0.1:2053"}):setUp()
CONF

# A second relay is the upstream, and answers every name from its table.
"$relay" serve --listen 127.0.0.1:2053 --hosts "$dir/hosts" --local-ttl 1h --upstream 127.0.0.1:9 --log-level error &

await() {
	for _ in {1..100}; do
		[[ $(dig @127.0.0.1 -p "$1" +short +tries=1 +time=1 a.example) == 192.0.2.1 ]] && return
		sleep 0.1
	done
	echo "nothing answers on port $1" >&2
	return 1
}

ask() { dnsperf -s 127.0.0.1 -p 1053 -d "$dir/queries" -e -c 8 -q 128 "$@"; }

cpu_nanoseconds() { awk '{ sum += $1 } END { printf "%.0f", sum }' /proc/"$1"/task/*/schedstat; }

measure() {
	local name=$1 before
	shift
	taskset -c 0 "$@" >/dev/null &
	local pid=$!
	await 1053
	ask -n 1 >/dev/null

	before=$(cpu_nanoseconds $pid)
	ask -l $seconds >"$dir/report"
	awk -v name="$name" -v cpu=$(($(cpu_nanoseconds $pid) - before)) '
		/Queries completed/ { answers = $3 }
		/Queries lost/ { lost = $3 }
		/Queries per second/ { printf "%-9s %9.0f %13.0f %5d", name, $4, answers / cpu * 1e9, lost }' "$dir/report"

	ask -l $seconds -Q $rate -v >"$dir/report"
	awk '/^> NOERROR/ { print $NF * 1e6 }' "$dir/report" | sort -n | awk -v sent="$(awk '/Queries sent/ { print $3 }' "$dir/report")" '
		{ took[NR] = $1 }
		END { printf " %7d %7d %8d %6d\n", took[int(NR * 0.5)], took[int(NR * 0.99)], took[int(NR * 0.999)], sent - NR }'
	kill $pid
	wait $pid || true
}

await 2053
echo "server    answers/s answers/cpu-s  lost  p50-µs  p99-µs p99.9-µs failed  (the last four at $rate a second)"
for ((round = 0; round < rounds; round++)); do
	measure dnsrelay "$relay" serve --listen 127.0.0.1:1053 --upstream 127.0.0.1:2053 --log-level error
	measure dnsdist dnsdist --supervised --disable-syslog -C "$dir/dnsdist.conf"
done
