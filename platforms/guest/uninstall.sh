# The way back works with the relay dead, and on another network than the one of "enable".
must dnsrelay service stop --force
must dnsrelay system-dns restore
must soon resolves git.corp.example.org.
must dnsrelay service uninstall
must resolves www.example.com.
must not grep -rls "Set by dnsrelay" /etc
must searches hotel.lan
