#!/bin/sh
# Boots Debian with systemd in QEMU, and runs checks.sh there on the packages.
# The guest has no network. As root, on Debian for x86-64.
# usage: run.sh BUILD VERSION [OLDER-PACKAGE]
set -eu

PATH=$PATH:/usr/sbin:/sbin
# Debian 12's own kernel is built without NVMe authentication.
KERNEL='linux-image-6.12-amd64 | linux-image-amd64'
LIMIT=3600

folder=$1/systemd build=$1 version=$2 older=${3:-}
PACKAGES='aved-common avegated aved'
depends=$(for name in $PACKAGES; do
	dpkg-deb -f "$build/${name}_${version}_amd64.deb" Depends
done | tr , '\n' | sed 's/^ //; /^ave/d; s/ .*//' | sort -u | paste -s -d , -)
mkdir -p "$folder"
scratch=$(mktemp -d "$(realpath "$folder")/run.XXXXXX")
trap 'rm -rf --one-file-system "$scratch"' EXIT
trap 'exit 1' HUP INT PIPE TERM
chmod 755 "$scratch"

# Makes a kernel, an initrd and a disk that has what the packages depend on. At
# each boot, the guest unpacks its second disk and runs checks.sh from it.
make_image() {
	root=$scratch/root
	mkdir -p "$scratch/image" "$scratch/etc/initramfs-tools/conf.d" "$scratch/etc/systemd/system"
	echo MODULES=list >"$scratch/etc/initramfs-tools/conf.d/modules"
	cat >"$scratch/etc/systemd/system/checks.service" <<-'END'
	[Unit]
	Requires=multi-user.target
	After=multi-user.target
	FailureAction=poweroff-force
	[Service]
	WorkingDirectory=/root
	ExecStart=sh -c 'tar -xf /dev/vdb && exec sh checks.sh >/dev/ttyS1 2>&1'
	END
	# The root gets its packages from where this system does.
	cat /etc/apt/apt.conf.d/*[Pp]roxy* >"$scratch/apt.conf" 2>/dev/null || true
	# shellcheck disable=SC2016,SC2046
	mmdebstrap --quiet --variant=apt --aptopt="$scratch/apt.conf" \
	    --include=systemd-sysv,udev,kmod,initramfs-tools,cron,e2fsprogs,iproute2,procps,nvme-cli \
	    --customize-hook="sync-in $scratch/etc /etc" \
	    --customize-hook='printf "%s\n" virtio_pci virtio_blk ext4 >"$1/etc/initramfs-tools/modules"' \
	    --customize-hook="chroot \"\$1\" apt-get -qq -y --no-install-recommends \
	        satisfy '$KERNEL, $depends' >/dev/null" \
	    "$(sed -n 's/^VERSION_CODENAME=//p' /etc/os-release)" "$root" \
	    $(find /etc/apt -name 'sources.list' -o -name 'debian.sources')
	mv "$root"/boot/vmlinuz-* "$scratch/image/kernel"
	mv "$root"/boot/initrd.img-* "$scratch/image/initrd"
	mke2fs -q -t ext4 -d "$root" "$scratch/image/disk" 2G >/dev/null
	rm -rf "$folder"/image.*
	mv "$scratch/image" "$image"
}

# The image is kept until its recipe changes.
image=$folder/image.$({ echo "$KERNEL $depends" && sed -n '/^make_image/,/^}/p' "$0"; } |
    cksum | tr -cd 0-9)
[ -d "$image" ] || make_image

mkdir "$scratch/input"
cp regress/systemd/checks.sh "$scratch/input"
cat docs/*.md >"$scratch/input/guide.md"
for name in $PACKAGES; do
	cp "$build/${name}_${version}_amd64.deb" "$scratch/input/$name.deb"
done
[ -z "$older" ] || cp "$older" "$scratch/input/old.deb"
tar -cf "$scratch/input.tar" -C "$scratch/input" .

# Serial port 0 is the console, and 1 has the output of the checks.
timeout --foreground $LIMIT qemu-system-x86_64 -accel tcg -cpu qemu64,+rdrand -m 1024 \
    -nodefaults -nic none -display none -kernel "$image/kernel" -initrd "$image/initrd" \
    -append 'root=/dev/vda rw console=ttyS0 cryptomgr.notests systemd.unit=checks.service
        systemd.mask=serial-getty@ttyS0.service systemd.mask=getty.target
        systemd.mask=e2scrub_reap.service systemd.mask=timers.target' \
    -drive "file=$image/disk,format=raw,if=virtio,snapshot=on" \
    -drive "file=$scratch/input.tar,format=raw,if=virtio" \
    -serial "file:$folder/console" -serial stdio </dev/null | tee "$folder/report"

if ! grep -q '^finished' "$folder/report"; then
	echo "The guest stopped early, or took over $LIMIT s; see $folder/console." >&2
	exit 1
fi
echo "$(grep -c '^ok ' "$folder/report") passed, $(grep -c '^FAILED ' "$folder/report") failed"
! grep -q '^FAILED ' "$folder/report"
