#!/bin/sh
# Restarts a running relay after an upgrade. A first installation starts
# nothing: port 53 may be taken, and the upstream is the user's to choose.
#
#         install      upgrade
#   dpkg  configure    configure OLD
#   rpm   1            2 or more
#   apk   NEW          NEW OLD
set -eu

case "${1-}" in
configure | *.*) previous=${2-} ;;
1) previous= ;;
[0-9]*) previous=some ;;
*) exit 0 ;; # dpkg is rolling back, and nothing was stopped
esac

if [ -d /run/systemd/system ]; then
	systemctl daemon-reload || true
	if [ -n "$previous" ]; then
		systemctl try-restart dnsrelay.service ||
			echo 'dnsrelay did not restart. "dnsrelay doctor" says why, and "dnsrelay system-dns restore" brings DNS back.' >&2
	else
		echo 'To use dnsrelay: "sudo dnsrelay service install", then "sudo dnsrelay system-dns enable".'
	fi
fi
