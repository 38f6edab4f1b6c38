# shellcheck shell=bash
# The history, the neighbour table and saved rules work within the unit's sandbox.
conf=/etc/dnsrelay/dnsrelay.yaml
cp -p $conf /root/before-household.yaml
router_mac=$(ip netns exec world cat /sys/class/net/lan/address)
router_asks() { ip netns exec world dig +tries=1 +time=5 -p 5053 @192.168.1.100 "$1"; }

must dnsrelay service set --history 7d --listen 127.0.0.1:53 --listen 0.0.0.0:5053
must soon says NOERROR router_asks www.example.com
must soon says "$router_mac" dnsrelay devices
must dnsrelay devices name "$router_mac" router
must dnsrelay block www.example.com --client router
must systemctl restart dnsrelay
must says NXDOMAIN router_asks www.example.com
must soon resolves www.example.com.
must says 'relayed|cached' dnsrelay log --client router --since 1h
must test "$(stat -c %a /var/lib/dnsrelay/history.db)" = 600
must dnsrelay rules remove www.example.com --client router
must dnsrelay history clear

cp -p /root/before-household.yaml $conf
must systemctl restart dnsrelay
