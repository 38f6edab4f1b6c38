apiVersion: v1
kind: ConfigMap
metadata:
  name: dnsrelay
data:
  # After an edit: kubectl rollout restart deployment/dnsrelay
  dnsrelay.yaml: |
    doh: [cloudflare-dns.com, dns.quad9.net]
    # Each replica counts for itself.
    rate-limit: 1000
    # Keep the Deployment's memory limit well above this and the lists.
    cache-size: 64MiB
    log-format: json
