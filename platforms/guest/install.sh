# A new user installs the service from the binary, and makes it the system's resolver.
cp /usr/local/test/dnsrelay . && echo '192.0.2.1 hello.example' >hosts.txt
must ./dnsrelay service install --doh cloudflare-dns.com --hosts hosts.txt --blocklist http://lists.example.com/ads.txt --query-log /var/log/dnsrelay/q.log
must soon dnsrelay system-dns enable # the emulated upstream is slow at first
must resolves www.example.com.
must resolves hello.example.
must sh -c 'dnsrelay explain tracker.example.com | grep -q blocked'
must resolves nas.fritz.box.
must resolves nas
must resolves 192.168.1.10
must sh -c '! dnsrelay system-dns status | grep warning'
must setpriv --reuid dnsrelay --regid dnsrelay --clear-groups grep -q 192.168.1.1 /var/lib/dnsrelay-system-dns/undo.json
must state online
must dnsrelay doctor
echo '192.0.2.2 new.example' >>/etc/dnsrelay/hosts.txt
must systemctl reload dnsrelay
must soon resolves new.example.
kill -9 "$(systemctl show -P MainPID dnsrelay)"
must soon dnsrelay query hello.example
must soon resolves www.example.com.
must grep -q hello.example /var/log/dnsrelay/q.log
must unseen 'fritz|\bnas\b|168\.192' doh public
