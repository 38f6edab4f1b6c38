# What the scripts of this directory share. Reading it changes to the project's root.
cd "$(dirname "$(realpath "${BASH_SOURCE[0]}")")/.." || exit
platforms=$PWD/platforms
cache=${XDG_CACHE_HOME:-$HOME/.cache}/dnsrelay-platforms
mkdir -p "$cache/bin"
export CGO_ENABLED=0

fail() {
	echo "$*" >&2
	exit 2
}

# need PROGRAM:PACKAGE... fails unless each program is there, and names the Debian packages to install.
need() {
	local entry missing=()
	for entry; do
		command -v "${entry%%:*}" >/dev/null || missing+=("${entry#*:}")
	done
	((${#missing[@]} == 0)) || fail "first run: apt-get install --no-install-recommends ${missing[*]}"
}

need_smoke_tools() { need dig:bind9-dnsutils curl:curl openssl:openssl; }

# build FILE builds the relay for $GOOS and $GOARCH.
build() { go build -trimpath -ldflags '-s -w' -o "$1" ./cmd/dnsrelay; }

# The words that run a command with no network but a loopback of its own.
isolated=(unshare --net sh -c 'ip link set lo up && exec "$@"' -)

((EUID == 0)) || fail "run this as root: it makes network namespaces"
need ip:iproute2 unshare:util-linux
