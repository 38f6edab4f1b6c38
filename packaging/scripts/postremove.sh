#!/bin/sh
# Makes systemd forget the unit. Only dpkg knows "purge", which takes the cache
# and the downloaded lists too. The other arguments are as in preremove.sh.
set -eu

case "${1-}" in
remove | 0 | *.*) ;;
purge) rm -rf /var/lib/dnsrelay /var/lib/private/dnsrelay ;;
*) exit 0 ;;
esac

if [ -d /run/systemd/system ]; then
	systemctl daemon-reload || true
fi
