version: "2"

run:
  allow-parallel-runners: true

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errname
    - errorlint
    - gocritic
    - intrange
    - misspell
    - modernize
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
    - usetesting
  settings:
    depguard:
      rules:
        # wire imports nothing of ours.
        wire:
          list-mode: lax
          files: ["${config-path}/wire/**", "!$test"]
          deny: &ours
            - pkg: github.com/dnsrelay/dnsrelay
              desc: this import runs against the layers in docs/architecture.md
          allow:
            - github.com/dnsrelay/dnsrelay/wire
        # The ground floor knows only wire.
        ground:
          list-mode: lax
          files: ["${config-path}/internal/netx/**", "${config-path}/internal/logging/**", "!$test"]
          deny: *ours
          allow:
            - github.com/dnsrelay/dnsrelay/wire
            - github.com/dnsrelay/dnsrelay/internal/netx
            - github.com/dnsrelay/dnsrelay/internal/logging
        # The tries and the transports do not know each other.
        cache:
          list-mode: lax
          files: ["${config-path}/cache/**", "!$test"]
          deny: *ours
          allow:
            - github.com/dnsrelay/dnsrelay/wire
        hosts:
          list-mode: lax
          files: ["${config-path}/hosts/**", "!$test"]
          deny: *ours
          allow:
            - github.com/dnsrelay/dnsrelay/wire
            - github.com/dnsrelay/dnsrelay/internal/netx
            - github.com/dnsrelay/dnsrelay/hosts
        transport:
          list-mode: lax
          files: ["${config-path}/transport/**", "!$test"]
          deny: *ours
          allow:
            - github.com/dnsrelay/dnsrelay/wire
            - github.com/dnsrelay/dnsrelay/internal/netx
            - github.com/dnsrelay/dnsrelay/transport
        # The resolver joins them, and knows no feature under internal/.
        resolver:
          list-mode: lax
          files: ["${config-path}/resolver/**", "!$test"]
          deny: *ours
          allow:
            - github.com/dnsrelay/dnsrelay/wire
            - github.com/dnsrelay/dnsrelay/internal/netx
            - github.com/dnsrelay/dnsrelay/cache
            - github.com/dnsrelay/dnsrelay/hosts
            - github.com/dnsrelay/dnsrelay/resolver
            - github.com/dnsrelay/dnsrelay/transport
        # What the settings name: stores and lists.
        state:
          list-mode: lax
          files: ["${config-path}/internal/state/**", "!**/redistest/*", "!$test"]
          deny: *ours
          allow:
            - github.com/dnsrelay/dnsrelay/wire
            - github.com/dnsrelay/dnsrelay/internal/netx
            - github.com/dnsrelay/dnsrelay/internal/logging
            - github.com/dnsrelay/dnsrelay/cache
            - github.com/dnsrelay/dnsrelay/internal/state
        lists:
          list-mode: lax
          files: ["${config-path}/internal/lists/**", "!$test"]
          deny: *ours
          allow:
            - github.com/dnsrelay/dnsrelay/wire
            - github.com/dnsrelay/dnsrelay/internal/netx
            - github.com/dnsrelay/dnsrelay/internal/logging
            - github.com/dnsrelay/dnsrelay/hosts
            - github.com/dnsrelay/dnsrelay/internal/state
        # The steps around the default upstreams know Transports, and not the resolver.
        steps:
          list-mode: lax
          files: ["${config-path}/internal/network/**", "${config-path}/internal/dns64/**", "${config-path}/internal/dnssec/**", "!**/dnssectest/*", "!$test"]
          deny: *ours
          allow:
            - github.com/dnsrelay/dnsrelay/wire
            - github.com/dnsrelay/dnsrelay/internal/netx
            - github.com/dnsrelay/dnsrelay/transport
            - github.com/dnsrelay/dnsrelay/internal/admin/api
            - github.com/dnsrelay/dnsrelay/internal/dns64
            - github.com/dnsrelay/dnsrelay/internal/network
        # The settings import no server.
        config:
          list-mode: lax
          files: ["${config-path}/internal/config/**", "!$test"]
          deny: *ours
          allow:
            - github.com/dnsrelay/dnsrelay/wire
            - github.com/dnsrelay/dnsrelay/internal/netx
            - github.com/dnsrelay/dnsrelay/internal/logging
            - github.com/dnsrelay/dnsrelay/resolver
            - github.com/dnsrelay/dnsrelay/transport
            - github.com/dnsrelay/dnsrelay/internal/admin/api
            - github.com/dnsrelay/dnsrelay/internal/clients/access
            - github.com/dnsrelay/dnsrelay/internal/clients/ratelimit
            - github.com/dnsrelay/dnsrelay/internal/clients/schedule
            - github.com/dnsrelay/dnsrelay/internal/config
            - github.com/dnsrelay/dnsrelay/internal/lists
            - github.com/dnsrelay/dnsrelay/internal/state
        # The parts of a relay do not know each other.
        server:
          list-mode: lax
          files: ["${config-path}/internal/server/**", "!$test"]
          deny: *ours
          allow:
            - github.com/dnsrelay/dnsrelay/wire
            - github.com/dnsrelay/dnsrelay/internal/netx
            - github.com/dnsrelay/dnsrelay/internal/logging
            - github.com/dnsrelay/dnsrelay/resolver
            - github.com/dnsrelay/dnsrelay/internal/config
            - github.com/dnsrelay/dnsrelay/internal/server
        clients:
          list-mode: lax
          files: ["${config-path}/internal/clients/**", "!$test"]
          deny: *ours
          allow:
            - github.com/dnsrelay/dnsrelay/wire
            - github.com/dnsrelay/dnsrelay/internal/netx
            - github.com/dnsrelay/dnsrelay/internal/logging
            - github.com/dnsrelay/dnsrelay/hosts
            - github.com/dnsrelay/dnsrelay/resolver
            - github.com/dnsrelay/dnsrelay/internal/clients
            - github.com/dnsrelay/dnsrelay/internal/config
        telemetry:
          list-mode: lax
          files: ["${config-path}/internal/telemetry/**", "!$test"]
          deny: *ours
          allow:
            - github.com/dnsrelay/dnsrelay/wire
            - github.com/dnsrelay/dnsrelay/internal/netx
            - github.com/dnsrelay/dnsrelay/internal/logging
            - github.com/dnsrelay/dnsrelay/resolver
            - github.com/dnsrelay/dnsrelay/internal/admin/api
            - github.com/dnsrelay/dnsrelay/internal/config
            - github.com/dnsrelay/dnsrelay/internal/telemetry
        admin:
          list-mode: lax
          files: ["${config-path}/internal/admin/**", "!$test"]
          deny: *ours
          allow:
            - github.com/dnsrelay/dnsrelay/wire
            - github.com/dnsrelay/dnsrelay/internal/netx
            - github.com/dnsrelay/dnsrelay/internal/logging
            - github.com/dnsrelay/dnsrelay/internal/admin
        system:
          list-mode: lax
          files: ["${config-path}/internal/system/**", "!$test"]
          deny: *ours
          allow:
            - github.com/dnsrelay/dnsrelay/wire
            - github.com/dnsrelay/dnsrelay/internal/netx
            - github.com/dnsrelay/dnsrelay/internal/logging
            - github.com/dnsrelay/dnsrelay/internal/admin/api
            - github.com/dnsrelay/dnsrelay/internal/config
            - github.com/dnsrelay/dnsrelay/internal/state
            - github.com/dnsrelay/dnsrelay/internal/system
            - github.com/dnsrelay/dnsrelay/packaging
        rules:
          list-mode: lax
          files: ["${config-path}/internal/rules/**", "!$test"]
          deny: *ours
          allow:
            - github.com/dnsrelay/dnsrelay/wire
            - github.com/dnsrelay/dnsrelay/internal/netx
            - github.com/dnsrelay/dnsrelay/internal/clients/schedule
            - github.com/dnsrelay/dnsrelay/internal/config
            - github.com/dnsrelay/dnsrelay/internal/state
        policy:
          list-mode: lax
          files: ["${config-path}/internal/policy/**", "!$test"]
          deny: *ours
          allow:
            - github.com/dnsrelay/dnsrelay/wire
            - github.com/dnsrelay/dnsrelay/internal/netx
            - github.com/dnsrelay/dnsrelay/internal/logging
            - github.com/dnsrelay/dnsrelay/cache
            - github.com/dnsrelay/dnsrelay/hosts
            - github.com/dnsrelay/dnsrelay/resolver
            - github.com/dnsrelay/dnsrelay/transport
            - github.com/dnsrelay/dnsrelay/internal/config
            - github.com/dnsrelay/dnsrelay/internal/lists
            - github.com/dnsrelay/dnsrelay/internal/state
            - github.com/dnsrelay/dnsrelay/internal/dns64
            - github.com/dnsrelay/dnsrelay/internal/dnssec
            - github.com/dnsrelay/dnsrelay/internal/network
            - github.com/dnsrelay/dnsrelay/internal/clients/devices
            - github.com/dnsrelay/dnsrelay/internal/clients/schedule
            - github.com/dnsrelay/dnsrelay/internal/rules
        # inspect and relay may use all of the above.
        top:
          files: ["!${config-path}/cmd/**", "!$test"]
          deny:
            - pkg: github.com/dnsrelay/dnsrelay/internal/relay
              desc: only cmd starts a relay
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets:
      - std-error-handling

formatters:
  enable:
    - gofmt
    - goimports
