#!/bin/sh
# Set by dnsrelay. Undo with: dnsrelay system-dns restore
# Copies the network's search domains to resolv.conf, which their source no
# longer writes. A network chooses them, so only domain names are copied.
from=@FROM@
to=/etc/resolv.conf
export LC_ALL=C

# The file is ours only while it has our comment.
[ ! -L "$to" ] && grep -q '^# Set by dnsrelay' "$to" || exit 0
[ -f "$from" ] || from=/dev/null

text=$(awk '
	$1 != "search" && $1 != "domain" { if (ours) print; next }
	!ours { # the last line counts
		line = ""
		for (i = 2; i <= NF && i <= 33; i++)
			if (length($i) <= 254 && $i ~ /^[A-Za-z0-9_-]+(\.[A-Za-z0-9_-]+)*\.?$/) line = line " " $i
	}
	END { if (line != "") print "search" line }
' "$from" ours=1 "$to") || exit
[ "$text" != "$(cat "$to")" ] || exit 0

# The copy brings the mode and the owner. A bind mount cannot be replaced.
new=$to.dnsrelay.$$
trap 'rm -f "$new"' EXIT
cp -p "$to" "$new" && printf '%s\n' "$text" >"$new" || exit
mv -f "$new" "$to" 2>/dev/null || cat "$new" >"$to"
