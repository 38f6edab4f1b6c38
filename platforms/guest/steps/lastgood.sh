# A mistake in the settings, or a missing table, never takes DNS away.
config=/etc/dnsrelay/dnsrelay.yaml
table=$(dnsrelay check --config $config --json | grep -o '/[^"]*hosts[^"/]*\.txt' | head -1)

mv "$table" "$table.away"
must systemctl restart dnsrelay
must says 'runs without' dnsrelay status
mv "$table.away" "$table"
must soon not says 'runs without' dnsrelay status

must systemctl reload dnsrelay
echo 'cache-sise: 1MiB' >>$config
must not systemctl reload dnsrelay
must systemctl is-active dnsrelay
must says 'cannot reload' journalctl -u dnsrelay -p warning
must not says 'listening' journalctl -u dnsrelay -p warning
# The mistake stays for the reboot.
