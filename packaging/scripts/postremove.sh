#!/bin/sh
# Makes systemd forget the unit. Only dpkg knows "purge", which takes the state
# and the logs too. The other arguments are as in preremove.sh. The account
# stays, as files elsewhere may belong to it.
set -eu

case "${1-}" in
remove | 0 | *.*) ;;
purge) rm -rf /var/lib/dnsrelay /var/log/dnsrelay ;;
*) exit 0 ;;
esac

if [ -d /run/systemd/system ]; then
	systemctl daemon-reload || true
fi
