# Every released key. The test puts paths in place of the $ names.
listen: tls://127.0.0.1:853
tls-cert: $CERT
tls-key: $KEY
allow-from: 127.0.0.0/8
trusted-proxy: 127.0.0.1
rate-limit: 100
doh: 127.0.0.1:443
upstream: tcp://127.0.0.1:5301
strategy: ordered
fallback: tcp://127.0.0.1:5302
bootstrap: 127.0.0.1:5303
ca-file: $CERT
proxy: socks5://127.0.0.1:1080
timeout: 2s
max-inflight: 100
doh-conns: 1
source-port: random
dnssec: validate
trust-anchor: $ANCHOR
dnssec-insecure: corp.example
follow-network: true
network-resolv-conf: $RESOLV
private-domain: home.example
dns64: 64:ff9b::/96
hosts: $HOSTS
blocklist: $LIST
allowlist: $LIST
block: ads.example
allow: ok.ads.example
leases: $LEASES
list-refresh: 1h
block-mode: refused
block-type: HTTPS
local-ttl: 5s
rebind-protection: true
cache-size: 1MiB
min-ttl: 1s
max-ttl: 1h
serve-stale: 1h
prefetch: false
keep-warm: 10
optimistic: true
redis: redis://127.0.0.1:6379
state-dir: $DIR
admin: 127.0.0.1:8053
admin-token-file: $TOKEN
history: 7d
history-size: 16MiB
query-log: $DIR/queries
log-level: debug
log-name: example.com
log-file: $DIR/log
log-format: text
routes:
  - domains: corp.example
    lists: $LIST
    upstream: 127.0.0.1:5304
clients:
  - name: laptop
    match: 127.0.0.9
    blocklist: $LIST
    allowlist: $LIST
    filter: true
    block: games.example
    allow: school.example
    upstream: tcp://127.0.0.1:5305
    safe-search: true
    safe-youtube: true
    schedules:
      - from: "21:00"
        to: "07:00"
        days: mon-fri
        block: video.example
        blocklist: $LIST
