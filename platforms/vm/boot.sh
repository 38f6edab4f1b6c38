#!/bin/bash
# Boots a guest with no network card, and returns once it takes commands from run.py.
#
#   boot.sh NAME BINARY [FILE...]  a fresh copy of the image, with those files in /usr/local/test
#   boot.sh NAME                   powers that guest off and on, which is minutes quicker than a warm reboot
set -euo pipefail
name=$1 files=()
for file in "${@:2}"; do files+=("$(realpath "$file")"); done
. "$(dirname "$0")/../common.sh"
[[ $name =~ ^[a-z0-9-]+$ ]] || fail "a guest's name has only lower-case letters, digits and hyphens"
image=$cache/vm
dir=$image/$name

"$platforms/vm/run.py" "$name" poweroff
if ((${#files[@]} > 0)); then
	rm -rf "$dir" && mkdir -p "$dir/files/"{sbin,test}
	install "$platforms"/guest/{lib.sh,bin/*} "$dir/files/sbin/"
	install "${files[0]}" "$dir/files/test/dnsrelay"
	((${#files[@]} == 1)) || cp "${files[@]:1}" "$dir/files/test/"
	tar cf "$dir/files.tar" -C "$dir/files" sbin test
	cp --sparse=always "$image/root.img" "$dir/root.img"
fi
"${isolated[@]}" qemu-system-x86_64 -accel tcg -cpu qemu64 -smp 1 -m 1024 -nic none -display none -vga none \
	-kernel "$image/vmlinuz" -initrd "$image/initrd.img" -append 'root=/dev/vda rw console=ttyS0 quiet mitigations=off' \
	-drive "file=$dir/root.img,format=raw,if=virtio,cache=unsafe" -drive "file=$dir/files.tar,format=raw,if=virtio,readonly=on" \
	-device virtio-rng-pci -device virtio-serial-pci -device virtserialport,chardev=a,name=agent \
	-chardev "socket,id=a,path=$dir/agent,server=on,wait=off" -serial "file:$dir/console.log" \
	-pidfile "$dir/pid" -daemonize
"$platforms/vm/run.py" "$name" <<<'systemctl is-system-running --wait >/dev/null || systemctl --failed'
