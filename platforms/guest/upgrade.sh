# The deb of a release is set up, upgraded to this tree's, and purged.
config=/etc/dnsrelay/dnsrelay.yaml
record=/var/lib/dnsrelay-system-dns/undo.json
resolver() { readlink /etc/resolv.conf; grep '^nameserver' /etc/resolv.conf; }
resolver >resolver.before

must dpkg --install /usr/local/test/old.deb
echo '192.0.2.1 hello.example' >hosts.txt
must dnsrelay service install --doh cloudflare-dns.com --hosts hosts.txt --blocklist http://lists.example.com/ads.txt
must soon dnsrelay system-dns enable
must soon resolves www.example.com.
# The mock gives its other names a TTL of 0, which is never cached.
relayed() { dig +short @127.0.0.1 cached.example.com | grep -x 203.0.113.2; }
must soon relayed
echo '# edited' >>$config
sha256sum $config $record /etc/resolv.conf >kept
old_version=$(dnsrelay version)

# With the Internet cut off, only the saved cache and the saved list can answer.
world portal
must dpkg --force-confold --install /usr/local/test/new.deb
must test "$(dnsrelay version)" != "$old_version"
must test "/proc/$(systemctl show -P MainPID dnsrelay)/exe" -ef /usr/bin/dnsrelay
must sha256sum --check kept
must relayed
must sh -c 'dig @127.0.0.1 tracker.example.com | grep NXDOMAIN'
must resolves hello.example.
world online
must soon resolves lists.example.com.
must dnsrelay system-dns status
must systemctl reload dnsrelay

# The new binary restores from the old one's record.
must dpkg --purge dnsrelay
must not systemctl is-active dnsrelay
must test ! -e $record -a ! -e /var/lib/dnsrelay
must soon resolves nas.fritz.box.
must test "$(resolver)" = "$(<resolver.before)"
must resolves www.example.com.
