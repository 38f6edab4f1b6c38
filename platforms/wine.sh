#!/bin/bash
# Builds the relay for Windows, and runs smoke.sh on it under Wine.
# Usage: platforms/wine.sh
#
# PACKAGES='wire cache' runs those packages' tests too. Wine cannot run
# "service install" or "system-dns enable".
set -u
script=$(realpath "$0")
. "$(dirname "$script")/common.sh"
need wine:wine wineserver:wine64 x86_64-w64-mingw32-gcc:gcc-mingw-w64-x86-64-win32
need_smoke_tools

native=$cache/bin/dnsrelay.wine-peer
binary=$cache/bin/dnsrelay.exe

# The build differs from a release in two lines of Go's library, for what Wine 8 lacks: SIO_UDP_NETRESET,
# without which no UDP socket opens, and POSIX deletion, without which every t.TempDir fails.
use_windows_overlay() {
	local net at
	net=$(go env GOROOT)/src/net/fd_windows.go
	at=$(go env GOROOT)/src/internal/syscall/windows/at_windows.go
	sed '/SIO_UDP_NETRESET/s/err = /_ = /' "$net" >"$cache/bin/net.txt"
	sed 's/^var TestDeleteatFallback bool/& = true/' "$at" >"$cache/bin/at.txt"
	printf '{"Replace": {"%s": "%s", "%s": "%s"}}' "$net" "$cache/bin/net.txt" "$at" "$cache/bin/at.txt" >"$cache/bin/overlay.json"
	export GOOS=windows GOARCH=amd64 GOFLAGS=-overlay=$cache/bin/overlay.json
}

# Go's runtime takes its random numbers from ProcessPrng, which Wine 8 lacks too.
create_prefix() {
	local shim=$WINEPREFIX/drive_c/windows/system32/bcryptprimitives.dll
	[[ ! -e $shim ]] || return 0
	wine wineboot -i && wine winecfg -v win10 || return
	x86_64-w64-mingw32-gcc -shared -x c -o "$shim" - -ladvapi32 <<-'END'
		#include <windows.h>
		BOOLEAN NTAPI SystemFunction036(PVOID, ULONG);
		__declspec(dllexport) BOOL WINAPI ProcessPrng(PBYTE p, SIZE_T n) { return SystemFunction036(p, n); }
	END
}

if [[ ${1-} != --inside ]]; then
	build "$native" && use_windows_overlay && build "$binary" || exit
	exec "${isolated[@]}" "$script" --inside
fi

export WINEPREFIX=$cache/wineprefix WINEDEBUG=${WINEDEBUG:--all} WINEDLLOVERRIDES='mscoree,mshtml='
# Sockets belong to wineserver, so it must start and end with this namespace. -k ends only this prefix's.
trap 'wineserver -k; wineserver -w' EXIT
mkdir -p "$WINEPREFIX" && wineserver -p && create_prefix || exit
wine wineboot >/dev/null 2>&1 # or its services inherit the first command's pipe, and $(...) never ends

status=0
# Not a wildcard address, as Wine's WSASendMsg ignores the source address that it is given.
LISTEN=127.0.0.1:1053 STOP_SIGNAL=INT "$platforms/smoke.sh" "$native" wine "$binary" || status=1
for package in ${PACKAGES-}; do
	go test -trimpath -vet=off -short -timeout 4m -exec wine "./$package" || status=1
done
exit $status
