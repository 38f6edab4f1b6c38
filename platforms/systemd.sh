#!/bin/bash
# Follows docs/service.md and docs/system-dns.md in an emulated Debian guest with a real systemd, and prints ok or FAIL for each step.
# Usage: platforms/systemd.sh [networkd|nm|nm-resolved]...
#
# Each stack gets a fresh guest for each scenario. SCENARIOS=upgrade picks one:
#   service  installs the binary, runs guest/steps, reboots, moves between networks, and uninstalls
#   upgrade  installs the deb of the last release or of RELEASE=COMMIT, upgrades it to this tree's, and purges it
set -u
. "$(dirname "$0")/common.sh"
need qemu-system-x86_64:qemu-system-x86 python3:python3

(($# > 0)) || set -- networkd nm nm-resolved
for stack; do
	[[ $stack =~ ^(networkd|nm|nm-resolved)$ ]] || fail "unknown stack: $stack"
done
scenarios=${SCENARIOS:-service upgrade}
for scenario in $scenarios; do
	[[ $scenario =~ ^(service|upgrade)$ ]] || fail "unknown scenario: $scenario"
done

status=0 guest=
work=$(mktemp -d)
power_off() {
	[[ -z $guest ]] || "$platforms/vm/run.py" "$guest" poweroff
	guest=
}
trap 'power_off; rm -rf "$work"' EXIT

# build_deb SOURCE FILE builds the deb as a release does, but for no other target.
build_deb() {
	sed -E '/^ +- linux_amd64$/!{/^ +- (linux|darwin|windows|freebsd)_/d}' "$1/.goreleaser.yaml" >"$work/goreleaser.yaml"
	echo "dist: $work/dist" >>"$work/goreleaser.yaml"
	(cd "$1" && goreleaser release --snapshot --clean --config "$work/goreleaser.yaml") >"$work/goreleaser.log" 2>&1 ||
		fail "$(cat "$work/goreleaser.log")"
	cp "$work"/dist/dnsrelay_*_linux_amd64.deb "$2"
}

build_debs() {
	local release tool
	for tool in "$cache"/../dnsrelay-tools/goreleaser-*; do PATH=$tool:$PATH; done
	command -v goreleaser >/dev/null || fail "goreleaser is missing: .ci/run builds it"
	release=$(grep -E "^${RELEASE:-[0-9a-f]}" .ci/releases | tail -n 1)
	[[ -n $release ]] || fail "no such commit in .ci/releases: ${RELEASE-}"
	if [[ ! -e $cache/bin/$release.deb ]]; then
		git clone --quiet --no-checkout . "$work/release" && git -C "$work/release" checkout --quiet "$release" || exit
		build_deb "$work/release" "$cache/bin/$release.deb"
	fi
	cp "$cache/bin/$release.deb" "$work/old.deb"
	build_deb . "$work/new.deb"
}

# boot STACK [FILE...] starts a fresh guest, and sets up its network.
boot() {
	guest=$scenario-$1
	"$platforms/vm/boot.sh" "$guest" "$work/dnsrelay" "${@:2}" && "$platforms/vm/run.py" "$guest" <<<"stack $1"
}

# run FILE... runs each in the guest, and shows the relay's log after one that fails.
run() {
	local file
	for file; do
		echo "-- $guest: ${file#"$platforms/guest/"}"
		"$platforms/vm/run.py" "$guest" <<<"STACK=$stack"$'\n'"$(<"$file")"$'\nexit $failed' && continue
		status=1
		"$platforms/vm/run.py" "$guest" <<<'journalctl -b -u dnsrelay -n 40 --no-pager -o cat'
	done
}

service_scenario() {
	local step before_reboot=() after_reboot=()
	boot "$stack" || return
	run "$platforms/guest/install.sh"
	for step in "$platforms"/guest/steps/*.sh; do
		if [[ $step == *.rebooted.sh ]]; then
			before_reboot+=("${step%.rebooted.sh}.sh") after_reboot+=("$step")
		elif [[ ! -e ${step%.sh}.rebooted.sh ]]; then
			run "$step"
		fi
	done
	run "${before_reboot[@]}"
	"$platforms/vm/boot.sh" "$guest" || return
	run "${after_reboot[@]}" "$platforms"/guest/{roam,uninstall}.sh
}

upgrade_scenario() {
	boot "$stack" "$work"/{old,new}.deb && run "$platforms/guest/upgrade.sh"
}

shopt -s nullglob
export GOARCH=amd64
[[ -e $cache/vm/root.img ]] || "$platforms/vm/build.sh" || exit
build "$work/dnsrelay" || exit
[[ $scenarios != *upgrade* ]] || build_debs
for stack; do
	for scenario in $scenarios; do
		"${scenario}_scenario" || { echo "FAIL  $guest did not come up" && status=1; }
		power_off
	done
done
exit $status
