#!/bin/sh
# Gives the system its resolver back while the binary is still there, and then
# stops the relay. An upgrade does neither.
#
#         removal    upgrade
#   dpkg  remove     upgrade NEW, or failed-upgrade OLD
#   rpm   0          1 or more
#   apk   OLD        not run
set -eu

case "${1-}" in
remove | 0 | *.*) ;;
*) exit 0 ;;
esac

# To go on after a failure would leave the machine without DNS.
if [ -x /usr/bin/dnsrelay ] && ! /usr/bin/dnsrelay system-dns restore; then
	echo 'The system may still depend on dnsrelay, so the relay is left running.' >&2
	echo 'Mend the fault above, or undo by hand as in /usr/share/doc/dnsrelay/docs/install.md, and remove it again.' >&2
	exit 1
fi

if [ -d /run/systemd/system ]; then
	# This refuses while a setting that was made by hand names the relay.
	if [ -x /usr/bin/dnsrelay ] && systemctl is-active --quiet dnsrelay.service && ! /usr/bin/dnsrelay service stop; then
		echo 'Do as it says above, or run "dnsrelay service stop --force", and remove it again.' >&2
		exit 1
	fi
	systemctl stop dnsrelay.service || true
elif [ -d /run/openrc ] && [ -x /etc/init.d/dnsrelay ]; then
	rc-service --ifstarted dnsrelay stop || true
	rc-update --all delete dnsrelay || true
fi
# This only removes links, so it works in a chroot too.
if command -v systemctl >/dev/null; then
	systemctl disable dnsrelay.service || true
fi
