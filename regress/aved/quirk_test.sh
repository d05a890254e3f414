#!/usr/bin/env atf-sh
# Other builds and settings of the libraries must not end a sandboxed role.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

# Starts a target without secrets, and prints its port.
serve_openly() {
	grep -v ^authenticate disc.conf >open.conf
	avediscd -d -f open.conf >open.log 2>&1 &
	await grep -q 'ready as' open.log
	sed -n 's/.*listening on .*://p' open.log
}

# Has every role do its work with these variables in its environment.
serves_with() {
	certificate ca
	wrap env "$@"
	start 'listen on 127.0.0.1 port auto certificate ca.pem key ca.key ca ca.pem'
	enrol
	gen list 20000 >list
	succeeds env "$@" avectl -s sock import list
	succeeds env "$@" avectl -s sock backup copy
	succeeds env "$@" avectl -s sock probe $HOST secret host.key
	succeeds env "$@" avectl -s sock bench $ARRAY psk array.psk entities list requests 2000
	ctl reload
	accepted $HOST host.key
	(umask 077 && cp array.psk private.psk)
	printf '%s\n' "nqn $ARRAY" 'listen on 127.0.0.1 port auto' 'user nobody' 'state state' \
	    "ave $AVE address 127.0.0.1 port $PORT" 'authenticate psk private.psk' >disc.conf
	env "$@" avediscd -d -f disc.conf 2>disc.log &
	await grep -q 'ready as' disc.log
	await env "$@" avectl discover address "$(sed -n 's/.*listening on //p' disc.log)" \
	    nqn $ARRAY hostnqn $HOST secret host.key
	printf '%s\n' "listen on 127.0.0.1 port auto forward to 127.0.0.1 port $(serve_openly)" \
	    "ave $AVE address 127.0.0.1 port $PORT" "subsystem $ARRAY psk private.psk" \
	    'user nobody' >gate.conf
	env "$@" avegated -d -f gate.conf 2>gate.log &
	await grep -q ready gate.log
	await env "$@" avectl discover address "$(sed -n 's/.*listening on //p' gate.log)" \
	    nqn $ARRAY hostnqn $HOST secret host.key
	lacks gate.log died
	lacks log died
	lacks disc.log died
}

with_quirk() {
	serves_with "QUIRK=$1" "LD_PRELOAD=$BUILD/regress/tools/quirks.so"
	has log 'frontend.*a quirk ran'
	has disc.log 'worker.*a quirk ran'
}

need_seccomp() {
	[ "$(uname -s)" = Linux ] || atf_skip "needs Linux, whose libraries these are"
}

it kernel_tls "libssl tries to turn on kernel TLS"
t_kernel_tls() {
	need_seccomp
	with_quirk ktls
}

it policy_file "libssl opens a policy file for each context"
t_policy_file() {
	need_seccomp
	with_quirk policy
}

it signal_mask "libc masks signals, and writes by writev"
t_signal_mask() {
	with_quirk sigmask
}

it huge_pages "malloc asks for huge pages"
t_huge_pages() {
	need_seccomp
	serves_with GLIBC_TUNABLES=glibc.malloc.hugetlb=1
}

it event_variables "the environment does not choose libevent's back end or timers"
t_event_variables() {
	serves_with EVENT_PRECISE_TIMER=1 EVENT_NOEPOLL=1 EVENT_NOKQUEUE=1 EVENT_NOPOLL=1 \
	    EVENT_EPOLL_USE_CHANGELIST=1 EVENT_SHOW_METHOD=1
	lacks log libevent
}

it no_x25519 "without X25519 the other groups serve, unless it was asked for"
t_no_x25519() {
	with_quirk fips
	fails alert peer "$PORT" groups X25519 as $ARRAY $AVE array.psk shake
	configure 'tls groups "X25519:P-256"'
	ctl_fails 'cannot offer' reload
}

it fips_provider "a program that loads the FIPS provider can use libave"
t_fips_provider() {
	module=$(openssl info -modulesdir 2>/dev/null)/fips.so
	[ -e "$module" ] || atf_skip "needs OpenSSL's FIPS provider"
	succeeds openssl fipsinstall -module "$module" -out module.cnf
	printf '%s\n' 'openssl_conf = init' ".include $PWD/module.cnf" '[init]' 'providers = list' \
	    'alg_section = algorithms' '[list]' 'fips = fips_sect' '[algorithms]' \
	    'default_properties = fips=yes' >fips.cnf
	start
	enrol
	atf_check -o inline:'accepted\n' env "OPENSSL_CONF=$PWD/fips.cnf" \
	    example $AVE 127.0.0.1 "$PORT" $ARRAY array.psk $HOST host.key
}

it openssl_cnf "no program of ours reads openssl.cnf"
t_openssl_cnf() {
	printf '%s\n' 'openssl_conf = init' '[init]' 'alg_section = algorithms' \
	    '[algorithms]' 'default_properties = provider=none' >broken.cnf
	serves_with "OPENSSL_CONF=$PWD/broken.cnf"
}
