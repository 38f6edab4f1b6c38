# shellcheck shell=bash
# system-dns under NetworkManager's dns=dnsmasq, whose server holds 127.0.0.1.
[ "$STACK" = nm ] || exit 0
conf=/etc/dnsrelay/dnsrelay.yaml plugin=/etc/NetworkManager/conf.d/dnsmasq.conf
dnsmasq_answers() { dig +tries=1 +time=2 @127.0.0.1 nas.fritz.box | grep -q 'status: NOERROR'; }

cp -p $conf /root/before-dnsmasq.yaml
must dnsrelay system-dns restore
must dnsrelay service set --listen 127.0.0.2:53
printf '[main]\ndns=dnsmasq\n' >$plugin
systemctl restart NetworkManager
must soon grep -qx 'nameserver 127.0.0.1' /etc/resolv.conf
must soon dnsmasq_answers

must refuses 'nothing was changed.*not dnsrelay' dnsrelay system-dns enable --listen 127.0.0.1:53
must dnsmasq_answers

must soon dnsrelay system-dns enable
must grep -qx 'nameserver 127.0.0.2' /etc/resolv.conf
must resolves hello.example.
must resolves www.example.com.
must soon resolves nas.fritz.box.

must dnsrelay system-dns restore
must dnsmasq_answers
must resolves www.example.com.
must not resolves hello.example.

rm $plugin
systemctl restart NetworkManager
must soon grep -qx 'nameserver 192.168.1.1' /etc/resolv.conf
cp -p /root/before-dnsmasq.yaml $conf
must systemctl restart dnsrelay
must soon dnsrelay system-dns enable
