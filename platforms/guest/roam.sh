# After a reboot, the machine moves to an office, joins a VPN, and meets a hotel's portal.
must soon resolves hello.example.
must test -s /var/lib/dnsrelay/cache.bin
must soon resolves nas

world office
must soon resolves wiki.office.example.net.
must soon resolves wiki
must not searches fritz.box

world vpn && vpn_up
must soon searches corp.example.org # a name asked before the VPN is announced cannot be known as its own
sleep 2
must resolves git.corp.example.org.
must resolves git
must resolves wiki
must dnsrelay system-dns status
must unseen 'fritz|\bnas\b|corp\.example' doh public
# A router's name goes to this network's router, which here passes it on to the public server.
must not resolves nas.fritz.box.
must unseen 'fritz' doh

world hotel
must soon searches hotel.lan
must not searches office.example.net
resolves first.example.com. >/dev/null
must soon state portal
must sh -c 'dnsrelay portal | grep login.hotel-wifi.net'
must resolves login.hotel-wifi.net.
must fails_at_once secret.example.com
must unseen 'secret|first' router
must dnsrelay portal open
must resolves opened.example.com.

world online
must soon state online
must soon not resolves opened.example.com.
must sh -c 'getent hosts www.example.com. | grep 203.0.113.1'
must not resolves later.example.com.
must unseen later router
