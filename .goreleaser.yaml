version: 2

project_name: dnsrelay

env:
  - CGO_ENABLED=0

before:
  hooks:
    - go run -trimpath -tags manual ./cmd/dnsrelay packaging/generated

builds:
  - main: ./cmd/dnsrelay
    flags:
      - -trimpath
    ldflags:
      - -s -w -X main.version=v{{ .Version }}{{ if .IsSnapshot }}+{{ .ShortCommit }}{{ end }}
    mod_timestamp: "{{ .CommitTimestamp }}"
    targets:
      - linux_amd64
      - linux_arm64
      - linux_arm_6
      - linux_arm_7
      - linux_mips_softfloat
      - linux_mipsle_softfloat
      - linux_riscv64
      - darwin_amd64
      - darwin_arm64
      - windows_amd64
      - windows_arm64
      - freebsd_amd64
      - freebsd_arm64

archives:
  - formats: [tar.gz]
    format_overrides:
      - goos: windows
        formats: [zip]
    files:
      - LICENSE
      - "*.md"
      - docs/*
      - { src: packaging/dnsrelay.yaml, strip_parent: true }
      - { src: packaging/dnsrelay.service, strip_parent: true }
      - { src: packaging/dnsrelay.openrc, strip_parent: true }
      - { src: packaging/dnsrelay.procd, strip_parent: true }
      - { src: packaging/generated/completions/*, dst: completions }
      - { src: packaging/generated/man/*, dst: man }

nfpms:
  - formats: [deb, rpm, apk]
    maintainer: The dnsrelay authors
    license: MIT
    section: net
    description: DNS forwarder with encrypted upstreams, a cache and blocklists
    mtime: "{{ .CommitDate }}"
    contents:
      - { dst: /etc/dnsrelay, type: dir, file_info: { mode: 0755 } }
      - src: packaging/dnsrelay.yaml
        dst: /etc/dnsrelay/dnsrelay.yaml
        type: config|noreplace
        file_info: &readable { mode: 0644 }
      - src: packaging/dnsrelay.service
        dst: /usr/lib/systemd/system/dnsrelay.service
        file_info: *readable
      - src: packaging/dnsrelay.openrc
        dst: /etc/init.d/dnsrelay
        packager: apk
        file_info: { mode: 0755 }
      - src: packaging/generated/man/*
        dst: /usr/share/man/man1/
        file_info: *readable
      - src: packaging/generated/completions/dnsrelay.bash
        dst: /usr/share/bash-completion/completions/dnsrelay
        file_info: *readable
      - src: packaging/generated/completions/dnsrelay.fish
        dst: /usr/share/fish/vendor_completions.d/dnsrelay.fish
        file_info: *readable
      - src: packaging/generated/completions/_dnsrelay
        dst: /usr/share/zsh/vendor-completions/_dnsrelay
        packager: deb
        file_info: *readable
      - src: packaging/generated/completions/_dnsrelay
        dst: /usr/share/zsh/site-functions/_dnsrelay
        packager: rpm
        file_info: *readable
      - src: packaging/generated/completions/_dnsrelay
        dst: /usr/share/zsh/site-functions/_dnsrelay
        packager: apk
        file_info: *readable
      # With its DNS broken, a machine has no other way to the manual.
      - src: docs/*
        dst: /usr/share/doc/dnsrelay/docs # a closing slash would flatten the subdirectories
        file_info: *readable
      - src: "*.md"
        dst: /usr/share/doc/dnsrelay/
        file_info: *readable
      - src: LICENSE
        dst: /usr/share/doc/dnsrelay/copyright
        file_info: *readable
    scripts:
      postinstall: packaging/scripts/postinstall.sh
      preremove: packaging/scripts/preremove.sh
      postremove: packaging/scripts/postremove.sh
    overrides: # for useradd
      deb: { dependencies: [passwd] }
      rpm: { dependencies: [/usr/sbin/useradd] }
    apk:
      scripts:
        postupgrade: packaging/scripts/postinstall.sh

checksum:
  name_template: checksums.txt

# dpkg, rpm and apk all accept this form, and sort it before the next release.
snapshot:
  version_template: "{{ incpatch .Version }}-pre{{ .Timestamp }}"

changelog:
  disable: true

# The project is not hosted: a release is the files in dist/.
release:
  disable: true
