#!/bin/sh
# Installs the packages that a task needs and that are missing. It does so on
# Debian; elsewhere it prints the command.
# usage: setup.sh GROUP ...
set -eu

debian() {
	case $1 in
	build) echo gcc libc6-dev binutils pkg-config libssl-dev libtls-dev \
	    libsqlite3-dev libevent-dev libbsd-dev libjson-c-dev libseccomp-dev ;;
	test) debian build && echo kyua atf-sh libatf-dev openssl gnutls-bin sqlite3 \
	    jq procps ;;
	promtool) echo prometheus ;;
	guest) echo qemu-system-x86 busybox-static cpio kmod xz-utils nvme-cli ;;
	clang) echo clang libclang-rt-dev llvm ;;
	lint) echo clang-format clang-tidy shellcheck mandoc ;;
	bench) echo freeradius jq procps ;;
	cross) command -v zig >/dev/null || command -v npm >/dev/null || echo npm ;;
	deb) debian build && echo build-essential debhelper fakeroot ;;
	ci) echo bmake git lintian systemd mmdebstrap ;;
	esac
}

if ! command -v apt-get >/dev/null; then
	case $(uname -s) in
	OpenBSD) echo "This needs: pkg_add sqlite3 json-c openssl kyua jq gnutls" ;;
	FreeBSD) echo "This needs: pkg install binutils pkgconf sqlite3 json-c" \
	    "libevent libretls jq gnutls xxd" ;;
	*) echo "This needs your system's packages for what Debian calls:" \
	    "$(for group; do debian "$group"; done | xargs)" ;;
	esac
	exit 0
fi

missing=
for package in $(for group; do debian "$group"; done | xargs -n 1 | sort -u); do
	dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' ||
	    missing="$missing $package"
done
[ -n "$missing" ] || exit 0

echo "Installing:$missing"
sudo=
if [ "$(id -u)" != 0 ]; then
	sudo=sudo
	if ! command -v sudo >/dev/null; then
		echo "Run as root: apt-get install --no-install-recommends$missing" >&2
		exit 1
	fi
fi

# Two packages bring a service, of which only the programs are wanted.
policy=/usr/sbin/policy-rc.d
services=$(echo "$missing" | xargs -n 1 | grep -x -e freeradius -e prometheus || true)
if [ -n "$services" ] && [ ! -e $policy ]; then
	trap '$sudo rm -f $policy' EXIT
	trap 'exit 1' HUP INT PIPE TERM
	printf '#!/bin/sh\nexit 101\n' | $sudo tee $policy >/dev/null
	$sudo chmod 755 $policy
fi
$sudo apt-get -qq update
# shellcheck disable=SC2086
$sudo env DEBIAN_FRONTEND=noninteractive apt-get -qq -y install \
    --no-install-recommends $missing >/dev/null
for service in $services; do
	$sudo systemctl -q disable "$service" 2>/dev/null ||
	    $sudo update-rc.d "$service" disable || true
done
