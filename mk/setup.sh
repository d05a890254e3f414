#!/bin/sh
# Installs the packages that a task needs and that are missing. It does so on
# Debian, OpenBSD and FreeBSD; elsewhere it names them.
# usage: setup.sh GROUP ...
set -eu

PATH=$PATH:/usr/sbin:/sbin:/usr/local/sbin:/usr/local/bin

debian() {
	case $1 in
	build) echo gcc libc6-dev binutils pkg-config libssl-dev libtls-dev \
	    libsqlite3-dev libevent-dev libbsd-dev libjson-c-dev libseccomp-dev &&
	    { [ "${WITH_CLUSTER:-1}" = 0 ] || echo libcurl4-openssl-dev; } ;;
	test) debian build && echo kyua atf-sh libatf-dev openssl gnutls-bin sqlite3 jq procps \
	    libcap2-bin iproute2 etcd-server etcd-client ;;
	promtool) if offered promtool; then echo promtool; else echo prometheus; fi ;;
	fips) ! offered openssl-provider-fips || echo openssl-provider-fips ;;
	guest) echo qemu-system-x86 busybox-static cpio kmod xz-utils nvme-cli \
	    debian-archive-keyring ;;
	clang) echo clang libclang-rt-dev llvm ;;
	lint) echo clang-format clang-tidy shellcheck mandoc ;;
	bench) echo curl freeradius haproxy jq procps etcd-server etcd-client ;;
	cross) command -v zig >/dev/null || command -v npm >/dev/null || echo npm ;;
	deb) debian build && echo build-essential debhelper fakeroot ;;
	root) echo mmdebstrap debian-archive-keyring ;;
	systemd) debian root && echo qemu-system-x86 e2fsprogs ;;
	ci) debian root && echo bmake git lintian systemd ;;
	esac
}

# Some packages exist only from Debian 13 on.
offered() {
	apt-cache show "$1" 2>/dev/null | grep -q ^Package:
}

# For the BSDs, each package comes with a file that shows it to be there.
bsd_curl() {
	[ "${WITH_CLUSTER:-1}" = 0 ] || echo curl:include/curl
}

openbsd() {
	case $1 in
	build) echo sqlite3:include/sqlite3.h json-c:include/json-c \
	    'openssl%3.5:include/eopenssl3*' && bsd_curl ;;
	test) openbsd build && echo kyua:bin/kyua atf:include/atf-c.h jq:bin/jq ;;
	outside) echo gnutls:bin/gnutls-cli ;;
	etcd) echo etcd:bin/etcd ;;
	lint) echo clang-tools-extra:bin/clang-tidy shellcheck:bin/shellcheck ;;
	esac
}

freebsd() {
	case $1 in
	build) echo sqlite3:include/sqlite3.h json-c:include/json-c \
	    libevent:include/event2 libretls:include/tls.h && bsd_curl ;;
	test) freebsd build && echo atf:include/atf-c.h jq:bin/jq &&
	    { command -v kyua >/dev/null || echo kyua:bin/kyua; } ;;
	outside) echo gnutls:bin/gnutls-cli ;;
	etcd) echo coreos-etcd35:bin/etcd ;;
	lint) echo llvm:bin/clang-tidy hs-ShellCheck:bin/shellcheck ;;
	esac
}

# wanted SYSTEM GROUP ...
wanted() {
	system=$1
	shift
	for group; do
		"$system" "$group"
	done | tr ' ' '\n' | sort -u
}

absent_files() {
	while IFS=: read -r package file; do
		# shellcheck disable=SC2086
		ls -d /usr/local/$file >/dev/null 2>&1 || echo "$package"
	done
}

absent_debs() {
	while read -r package; do
		dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' ||
		    echo "$package"
	done
}

as_root() {
	if [ "$(id -u)" = 0 ]; then
		"$@"
	elif command -v sudo >/dev/null; then
		sudo "$@"
	elif command -v doas >/dev/null; then
		doas "$@"
	else
		echo "Run as root: $*" >&2
		return 1
	fi
}

# Some packages bring a service, of which only the programs are wanted.
install_debs() {
	policy=/usr/sbin/policy-rc.d
	services=$(printf '%s\n' "$@" | sed 's/^etcd-server$/etcd/' |
	    grep -x -e etcd -e freeradius -e haproxy -e prometheus || true)
	if [ -n "$services" ] && [ ! -e $policy ]; then
		printf '#!/bin/sh\nexit 101\n' | as_root tee $policy >/dev/null
		trap 'as_root rm -f $policy' EXIT
		trap 'exit 1' HUP INT PIPE TERM
		as_root chmod 755 $policy
	fi
	as_root apt-get -qq update
	as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq -y install \
	    --no-install-recommends "$@" >/dev/null
	for service in $services; do
		as_root systemctl -q disable "$service" 2>/dev/null ||
		    as_root update-rc.d "$service" disable || true
	done
}

case $(uname -s) in
OpenBSD) missing=$(wanted openbsd "$@" | absent_files) installer='as_root pkg_add -I' ;;
FreeBSD)
	missing=$(wanted freebsd "$@" | absent_files)
	installer='as_root env ASSUME_ALWAYS_YES=yes pkg install'
	;;
*)
	if ! command -v apt-get >/dev/null; then
		echo "This needs your system's packages for what Debian calls:" \
		    "$(wanted debian "$@" | xargs)"
		exit 0
	fi
	missing=$(wanted debian "$@" | absent_debs) installer=install_debs
	;;
esac
[ -n "$missing" ] || exit 0
# shellcheck disable=SC2086
set -- $missing
echo "Installing: $*"
$installer "$@"
