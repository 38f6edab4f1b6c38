#!/usr/bin/env bash
# Tries a release as users get it: the archive, the deb, and go install in a clone.
# Usage, as root on Debian with unbound: packaging/try-release.sh [DIST]
#
# All of it runs in private namespaces, with no network but loopback and with
# overlays on what dpkg writes, so the machine stays as it is.
set -euo pipefail

script=$(realpath "${BASH_SOURCE[0]}")
name=relayed.example.com
address=192.0.2.7
upstream=127.0.0.1:5300

fail() {
	echo "FAIL: $*" >&2
	exit 1
}

# answers BINARY LISTEN waits until the name resolves there.
answers() {
	for _ in {1..50}; do
		[[ $("$1" query --listen "$2" "$name" 2>&1) == *"$address"* ]] && return
		sleep 0.1
	done
	fail "no answer from $1 at $2"
}

# relays BINARY LISTEN [FLAG...] leaves the relay running, as process $!.
relays() {
	"$1" serve --listen "$2" --upstream "$upstream" --log-level error "${@:3}" &
	answers "$1" "$2"
	local version
	version=$("$1" version)
	[[ $version == "dnsrelay v"[0-9]* ]] || fail "$1 has no version: $version"
	echo "ok: $1 relays: $version"
}

isolate() {
	ip link set lo up
	mkdir layers
	mount -t tmpfs tmpfs layers
	for dir in etc usr var; do
		mkdir -p "layers/$dir"/{upper,work}
		mount -t overlay overlay -o "lowerdir=/$dir,upperdir=$PWD/layers/$dir/upper,workdir=$PWD/layers/$dir/work" "/$dir"
	done
	mount -t tmpfs tmpfs /run # hides the machine's systemd and D-Bus
	rm -f /etc/resolv.conf
	printf 'nameserver 127.0.0.9\nsearch home.example\n' | tee resolv.before >/etc/resolv.conf
}

try_deb() {
	local config=/etc/dnsrelay/dnsrelay.yaml
	# Slim systems are told to leave manuals out.
	dpkg --path-include='/usr/share/*' --install first.deb >/dev/null
	ls /usr/share/man/man1/dnsrelay{,-serve}.1.gz /usr/share/bash-completion/completions/dnsrelay \
		/usr/share/doc/dnsrelay/{README.md,CHANGELOG.md,docs/install.md,docs/guides/laptop.md} \
		/usr/lib/systemd/system/dnsrelay.service >/dev/null
	id dnsrelay >/dev/null || fail "the unit's account is missing"
	relays /usr/bin/dnsrelay 127.0.0.1:53 --config "$config"
	/usr/bin/dnsrelay system-dns enable
	cp /etc/resolv.conf resolv.enabled
	cmp -s resolv.before resolv.enabled && fail "enable changed nothing"

	echo '# edited' >>"$config"
	dpkg-deb --raw-extract first.deb next
	sed -i 's/^Version: /&1:/' next/DEBIAN/control
	dpkg-deb -Znone --build next next.deb >/dev/null
	dpkg --install next.deb >/dev/null
	cmp resolv.enabled /etc/resolv.conf || fail "the upgrade changed the resolver"
	grep -qx '# edited' "$config" || fail "the upgrade lost an edit of the config"
	echo "ok: an upgrade keeps the resolver and the config"

	kill $! && wait $!
	dpkg --remove dnsrelay >/dev/null
	cmp resolv.before /etc/resolv.conf || fail "the removal did not restore the resolver"
	[[ ! -e /usr/bin/dnsrelay && -e $config ]] || fail "the removal must take the binary and keep the config"
	dpkg --purge dnsrelay >/dev/null
	[[ ! -e /etc/dnsrelay && ! -e /var/lib/dnsrelay ]] || fail "the purge left files behind"
	echo "ok: a removal restores the resolver, and a purge takes the config and the state"
}

# Only the first process of a new namespace has the id 1. The others end with it.
if [[ ${1-} == --inside && $$ == 1 ]]; then
	isolate
	cat >unbound.conf <<-END
		server:
		  interface: ${upstream/:/@}
		  username: ""
		  chroot: ""
		  pidfile: ""
		  local-zone: "." redirect
		  local-data: ". A $address"
	END
	unbound -d -c unbound.conf &
	answers archive/dnsrelay "$upstream"
	relays archive/dnsrelay 127.0.0.1:5301
	relays gobin/dnsrelay 127.0.0.1:5302
	try_deb
	exit
fi

((EUID == 0)) || fail "run this as root"
repository=$(dirname "$(dirname "$script")")
dist=$(realpath "${1:-$repository/dist}")
arch=$(go env GOHOSTARCH)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

(cd "$dist" && sha256sum --check --quiet checksums.txt)
mkdir archive
tar -xzf "$dist"/dnsrelay_*_linux_"$arch".tar.gz -C archive
cp "$dist"/dnsrelay_*_linux_"$arch".deb first.deb
git clone --quiet "file://$repository" clone
GOFLAGS=-buildvcs=auto GOBIN=$work/gobin go install -C clone ./cmd/dnsrelay
rm -rf clone

unshare --mount --net --pid --fork --kill-child --mount-proc "$script" --inside
