#!/usr/bin/env atf-sh
# An unmodified Linux host, in a virtual machine. One boot serves every check.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

# boot SCRIPT PROCESSORS CHECKS [FILE=GUEST-PATH ...]
# With $suite set, the kernel and the tools are that Debian suite's.
boot() {
	[ -z "${SANITIZED:-}${LLVM_PROFILE_FILE:-}" ] || atf_skip "this build is instrumented"
	[ "$(uname -sm)" = 'Linux x86_64' ] || atf_skip "the guest is x86-64 Linux"
	for program in qemu-system-x86_64 busybox cpio depmod xz nvme apt-get; do
		command -v $program >/dev/null ||
		    atf_skip "needs $program; \"sh mk/setup.sh guest\" installs QEMU and the rest"
	done
	here=$SOURCE/regress/guest script=$1 processors=$2 checks=$3
	shift 3
	set -- "$@" "$here/common.sh=/common.sh" "$here/nvmet.sh=/nvmet.sh" "$BUILD"/sbin/*
	for program in "$BUILD"/libexec/aved/*; do
		set -- "$@" "$program=/usr/libexec/aved/${program##*/}"
	done
	bash "$here/boot.sh" -c "$BUILD/guest" -t 570 -p "$processors" ${suite:+-s "$suite"} \
	    "$here/$script" "$@" >report 2>errors
	status=$?
	cat report errors
	if [ $status = 125 ] && grep -q 'cannot download' errors; then
		atf_fail "the guest did not run: $(grep 'cannot download' errors)"
	fi
	same $status 0
	same "$(grep -c '^ok ' report)" "$checks"
}

it linux "Linux discovers, hears of changes, is authenticated, and outlasts an outage"
t_linux() {
	boot discovery.sh 1 34
}

it gateway "the guide puts nvmet behind avegated, and Linux does I/O through it"
t_gateway() {
	for block in 1 2; do
		guide_block 'Put a Linux target behind the AVE' $block
	done >move.sh
	guide_block 'Put a Linux target behind the AVE' 2 >show.sh
	same "$(grep -A 2 '^avectl adopt' "$SOURCE/README.md")" "$(head -n 3 move.sh)"
	guide_block 'Put a Linux target behind the AVE' 3 >undo.sh
	guide_block 'Connect a host' 1 >connect.sh
	for block in 1 2 3; do
		guide_block 'Rotate a two-way secret' $block >rotate$block.sh
	done
	set --
	for script in *.sh; do
		set -- "$@" "$script=/$script"
	done
	boot gateway.sh 2 33 "$@"
}

it adopt "adopt moves a target behind the gateway and back, and no host loses a write"
t_adopt() {
	boot adopt.sh 1 9
}

it many_queues "a host with 24 I/O queues connects through avegated"
t_many_queues() {
	boot queues.sh 24 3
}

# boot_tls SUITE CHECKS
boot_tls() {
	suite=$1 checks=$2 block=0
	set -- "$SOURCE/regress/guest/tls.sh=/tls.sh"
	for step in permit concat key psk show require; do
		guide_block 'Encrypt a fabric' $((block += 1)) >$step.sh
		set -- "$@" "$step.sh=/guide/$step.sh"
	done
	boot "tls_$suite.sh" 1 "$checks" "$@"
}

it tls_forky "a new Linux encrypts through avegated, by concatenation and by a configured key"
t_tls_forky() {
	boot_tls forky 24
}

it tls_trixie "Debian 13's kernel and tools encrypt through avegated, by a configured key"
t_tls_trixie() {
	boot_tls trixie 12
}
