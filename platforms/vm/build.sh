#!/bin/bash
# Builds the guest's image, of this machine's Debian release and from its apt sources.
set -euo pipefail
. "$(dirname "$0")/../common.sh"
need mmdebstrap:mmdebstrap mke2fs:e2fsprogs systemctl:systemd

suite=$(. /etc/os-release && echo "$VERSION_CODENAME")
sources=/etc/apt/sources.list.d/debian.sources
[[ -e $sources ]] || sources=/etc/apt/sources.list
mkdir -p "$cache/vm" && cd "$cache/vm" && rm -rf root

# All three network managers are installed and none is enabled: "stack" in the guest picks one.
unshare -m mmdebstrap --mode=root --quiet --variant=apt --dpkgopt=force-unsafe-io \
	--dpkgopt='path-exclude=/usr/share/locale/*' --dpkgopt='path-exclude=/usr/share/man/*' \
	--include=linux-image-cloud-amd64,systemd-sysv,udev,dbus,systemd-resolved,network-manager,dnsmasq-base \
	--include=bind9-dnsutils,iproute2,procps,ca-certificates,openssl,curl,busybox,sudo \
	--essential-hook='mkdir -p "$1/etc/initramfs-tools/conf.d"; printf "MODULES=list\nCOMPRESS=gzip\n" >"$1/etc/initramfs-tools/conf.d/small"; printf "virtio_pci\nvirtio_blk\next4\n" >"$1/etc/initramfs-tools/modules"' \
	--dpkgopt=force-confold "$suite" root "$sources"
cp root/boot/vmlinuz-* vmlinuz && cp root/boot/initrd.img-* initrd.img
systemctl --root=root disable NetworkManager NetworkManager-wait-online systemd-resolved systemd-networkd 2>/dev/null
systemctl --root=root mask serial-getty@ttyS0 getty@tty1 apt-daily.timer apt-daily-upgrade.timer e2scrub_reap 2>/dev/null
echo guest >root/etc/hostname
printf '127.0.0.1 localhost\n127.0.1.1 guest\n' >root/etc/hosts
rm -f root/etc/resolv.conf
echo '/dev/vda / ext4 defaults 0 0' >root/etc/fstab

# The agent unpacks the second disk, a tar file, and runs each script that arrives on a virtio port.
cat >root/usr/local/sbin/agent <<'END'
#!/bin/bash
port=/dev/virtio-ports/agent
until [ -e $port ]; do sleep 0.2; done
exec 3<>$port
while :; do
	read -r id job <&3 || { sleep 0.1; continue; }
	base64 -d <<<"$job" >/run/job
	HOME=/root bash /run/job </dev/null >/run/job.out 2>&1 3>&-
	echo "$id $? $(base64 -w0 /run/job.out)" >&3
done
END
chmod +x root/usr/local/sbin/agent
cat >root/etc/systemd/system/agent.service <<'END'
[Unit]
After=world.service
[Service]
ExecStart=/usr/local/sbin/agent
[Install]
WantedBy=multi-user.target
END
cat >root/etc/systemd/system/world.service <<'END'
[Unit]
Before=network-pre.target
Wants=network-pre.target
DefaultDependencies=no
After=local-fs.target systemd-udevd.service
[Service]
Type=oneshot
RemainAfterExit=yes
ExecStart=/bin/sh -c 'tar xf /dev/vdb -C /usr/local --no-overwrite-dir && /usr/local/sbin/world up'
[Install]
WantedBy=multi-user.target
END
systemctl --root=root enable agent world 2>/dev/null

rm -f root.new
mke2fs -q -t ext4 -d root root.new 2G
mv root.new root.img
rm -rf root
