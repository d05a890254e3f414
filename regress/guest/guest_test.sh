#!/usr/bin/env atf-sh
# An unmodified Linux host, in a virtual machine. One boot serves every check.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

it linux "Linux discovers, hears of changes, is authenticated, and outlasts an outage"
t_linux() {
	[ -z "${SANITIZED:-}${LLVM_PROFILE_FILE:-}" ] || atf_skip "this build is instrumented"
	[ "$(uname -sm)" = 'Linux x86_64' ] || atf_skip "the guest is x86-64 Linux"
	for program in qemu-system-x86_64 busybox cpio depmod xz nvme apt-get; do
		command -v $program >/dev/null ||
		    atf_skip "needs $program; \"sh mk/setup.sh guest\" installs QEMU and the rest"
	done
	set -- "$BUILD"/sbin/*
	for program in "$BUILD"/libexec/aved/*; do
		set -- "$@" "$program=/usr/libexec/aved/${program##*/}"
	done
	bash "$SOURCE/regress/guest/boot.sh" -c "$BUILD/guest" -t 500 \
	    "$SOURCE/regress/guest/checks.sh" "$@" >report
	status=$?
	cat report
	same $status 0
	same "$(grep -c '^ok ' report)" 34
}
