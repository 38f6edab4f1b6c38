# The machine has booted with a misspelled key in the config file.
config=/etc/dnsrelay/dnsrelay.yaml

must systemctl is-active dnsrelay
must soon resolves hello.example.
must says 'runs on the last' journalctl -b -u dnsrelay -p err
must says 'last settings that worked' dnsrelay status
must says 'last settings that worked' dnsrelay doctor
must says 'last settings that worked' dnsrelay system-dns status
must test "$(stat -c %a /var/lib/dnsrelay/last-good.json)" = 600

sed -i '/^cache-sise:/d' $config
must systemctl reload dnsrelay
must not says 'last settings that worked' dnsrelay status
