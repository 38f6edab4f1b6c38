#!/bin/sh
# Creates the unit's account, and restarts a running relay after an upgrade.
# A first installation starts nothing: port 53 may be taken, and the upstream is
# the user's to choose.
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

if ! id dnsrelay >/dev/null 2>&1; then
	if command -v useradd >/dev/null; then
		getent group dnsrelay >/dev/null || groupadd --system dnsrelay
		useradd --system --gid dnsrelay --no-create-home --home-dir /var/lib/dnsrelay --shell /sbin/nologin dnsrelay
	elif command -v adduser >/dev/null; then # BusyBox
		getent group dnsrelay >/dev/null || addgroup -S dnsrelay
		adduser -S -D -H -G dnsrelay -h /var/lib/dnsrelay -s /sbin/nologin dnsrelay
	else
		echo 'Create the system user and group "dnsrelay", as which the service runs.' >&2
	fi
fi

if [ -d /run/systemd/system ]; then
	systemctl daemon-reload || true
	if [ -n "$previous" ]; then
		systemctl try-restart dnsrelay.service ||
			echo 'dnsrelay did not restart. "dnsrelay doctor" says why, and "dnsrelay system-dns restore" brings DNS back.' >&2
	else
		echo 'To use dnsrelay: "sudo dnsrelay service install", then "sudo dnsrelay system-dns enable".'
	fi
elif [ -d /run/openrc ] && [ -x /etc/init.d/dnsrelay ]; then
	if [ -n "$previous" ]; then
		rc-service --ifstarted dnsrelay restart ||
			echo 'dnsrelay did not restart. "dnsrelay doctor" says why, and "dnsrelay system-dns restore" brings DNS back.' >&2
	else
		echo 'To use dnsrelay, as root: "rc-update add dnsrelay", "rc-service dnsrelay start", then "dnsrelay system-dns enable".'
	fi
fi
