#!/bin/bash
# Builds the relay for routers' processors, and runs smoke.sh on each under qemu-user.
# Usage: platforms/qemu-user.sh [arm|mips|mipsle|riscv64|arm64]...
#
# PACKAGES='wire cache' runs those packages' tests too. A test that starts its
# own binary again cannot run, as nothing is registered with binfmt_misc.
set -u
. "$(dirname "$0")/common.sh"
need qemu-arm:qemu-user
need_smoke_tools

(($# > 0)) || set -- arm arm64 mips mipsle riscv64
native=$cache/bin/dnsrelay.qemu-peer
build "$native" || exit

status=0
for target; do
	# These models have no more than the oldest devices do: a Raspberry Pi 1, and no FPU on MIPS.
	case $target in
	arm) qemu=(qemu-arm -cpu arm1176) ;;
	mips) qemu=(qemu-mips -cpu 24Kc) ;;
	mipsle) qemu=(qemu-mipsel -cpu 24Kc) ;;
	riscv64) qemu=(qemu-riscv64) ;;
	arm64) qemu=(qemu-aarch64) ;;
	*) fail "unknown processor: $target" ;;
	esac
	echo "== $target"
	export GOARCH=$target GOARM=6 GOMIPS=softfloat
	binary=$cache/bin/dnsrelay.$target
	build "$binary" && "${isolated[@]}" "$platforms/smoke.sh" "$native" "${qemu[@]}" "$binary" || status=1
	for package in ${PACKAGES-}; do
		"${isolated[@]}" go test -trimpath -vet=off -short -timeout 4m -exec "${qemu[*]}" "./$package" || status=1
	done
done
exit $status
