# "service set" changes only what it names, and a taken port is refused before anything changes.
conf=/etc/dnsrelay/dnsrelay.yaml
cp -p $conf /root/before-set.yaml
relay_pid() { systemctl show --value -p MainPID dnsrelay; }

echo '# a remark' >>$conf
pid=$(relay_pid)
must dnsrelay service set --upstream '[/set.example/]192.0.2.1'
must test "$(relay_pid)" = "$pid"
for kept in '^doh:' '^hosts:' '^blocklist:' '^# a remark'; do must grep -q "$kept" $conf; done
must test "$(stat -c %a:%G $conf)" = "$(stat -c %a:%G /root/before-set.yaml)"

if systemctl -q is-active systemd-resolved; then
	must says 'systemd-resolved.*DNSStubListener=no' dnsrelay service set --listen :53
	must says 'systemd-resolved.*DNSStubListener=no' dnsrelay service install --listen :53
	must test "$(relay_pid)" = "$pid"
fi

# The check passes, but the relay cannot bind this address: its last good settings must not hide that.
must says 'previous settings are back' dnsrelay service set --admin 127.0.0.1:53
must not grep -q '^admin: 127.0.0.1:53$' $conf

must says restarted dnsrelay service set --cache-size 8MiB --unset '[/set.example/]'
must not grep -q set.example $conf

cp -p /root/before-set.yaml $conf
must systemctl restart dnsrelay
