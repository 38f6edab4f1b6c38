# Settings of the dnsrelay service. Each key is a flag of "dnsrelay serve":
# "man dnsrelay-serve" lists them all. Paths are relative to this file.
#
# "sudo dnsrelay service set --KEY VALUE" changes a setting here, checks it and applies it.
# After an edit by hand:
#   sudo dnsrelay check --config /etc/dnsrelay/dnsrelay.yaml
#   dnsrelay reload

# Keeps the cache and the downloaded lists across restarts.
state-dir: /var/lib/dnsrelay

# The dashboard, and the way in for "dnsrelay status", "log" and "reload".
admin: 127.0.0.1:8053

# Sends the names of the LAN and of VPNs to their own servers, and gets past sign-in portals.
follow-network: true

# Where to answer. The default is this machine only; ":53" serves the LAN too.
#listen: [":53", "tls://:853"]

# For encrypted listeners, such as "tls://:853" and "https://:443". The service must be able to read both.
#tls-cert: fullchain.pem
#tls-key: privkey.pem

# Who may ask. The default is loopback and the private networks.
#allow-from: [127.0.0.1, "::1", 192.168.1.0/24]

# Queries a second from one client. The default is no limit.
#rate-limit: 200

# Where to forward. The default is cloudflare-dns.com, over HTTPS.
# Of several upstreams, the fastest one is asked.
#doh: [cloudflare-dns.com, dns.quad9.net]
#upstream: [tls://dns.google]

# Asked only when none of those replies. An IP address alone is not encrypted.
#fallback: [192.168.1.1]

# More domains that only the local network knows.
#private-domain: [office.example]

# Domains with servers of their own.
#routes:
#  - domains: [lab.example]
#    upstream: [192.168.1.1]

# Your own names, in the form of /etc/hosts.
#hosts: [hosts.txt]

# Names to block, and names never to block: files or URLs, in any common syntax.
#blocklist: [ads.txt]
#allowlist: [allowed.txt]

# Devices with rules of their own.
#clients:
#  - name: work-laptop
#    match: [192.168.1.9]
#    filter: false

# Memory for answers.
#cache-size: 32MiB

# A second cache level, shared with other relays.
#redis: redis://192.168.1.5:6379

# "debug" logs a line per query.
#log-level: info
