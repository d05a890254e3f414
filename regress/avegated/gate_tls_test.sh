#!/usr/bin/env atf-sh
# TLS between a test host and avegated. The scenarios are in tls.c.
# shellcheck source=regress/avegated/gateway.sh
. "$(atf_get_srcdir)/source/regress/avegated/gateway.sh"

# play_tls SCENARIO [TLS-KEY]
play_tls() {
	prepare
	ctl delegation add $ARRAY
	avectl -s sock tls set $HOST >tls.key
	echo 'NVMeTLSkey-1:02:VRLbtnN9AQb2WXW3c9+wEf/DRLz0QuLdbYvEhwtdWwP/w0S89ELi3W2LxIcLXVsDn8kXZQ==:' >long.key
	gen psk >raw.key
	describe_gate
	GATE_TLS=permitted scenario "$@" || atf_fail "the scenario $1 failed"
}

# tls_case NAME DESCRIPTION [TLS-KEY]
tls_case() {
	it "$1" "$2"
	eval "t_$1() { play_tls $1 ${3:-}; }"
}

tls_case configured_keys "a configured key works in each version, suite and dialect, with no ticket"
tls_case foreign_keys "one host's key never serves as another's, or for another subsystem"
tls_case concatenation "a secret alone makes a key, which can be replaced, and needs no delegation"
tls_case kinds "an I/O queue joins only a controller of its own kind"
tls_case required "under \"tls required\" a plain queue can only concatenate or discover"
tls_case revocation "revoking a host or its key ends its TLS queues, and its generated keys"
tls_case late_connects "a key that has ended since it was made or used opens no queue"
tls_case kept_keys "a generated key outlasts a reload, any one child and an outage, within a bound"
tls_case concatenation_outage "a concatenation that gets no verdict fails at once, without DNR"
tls_case tls_target_secret "the gateway answers the target for a host that its key has proved"
tls_case bad_records "a bad record or a cut connection never completes a PDU"
tls_case abandoned_hello "a handshake that ends before its verdict leaves no link open"
tls_case property "streams cut at random carry every byte under TLS too" tls.key
tls_case slow_side "and a slow side pauses the other" tls.key
tls_case heads "and SQHD is right" tls.key

it hello_floods "replayed, slow and made-up handshakes stay bounded, and I/O goes on"
t_hello_floods() {
	need_descriptors 3400
	play_tls hello_floods
}

it memory "no process of the gateway holds a configured or retained PSK"
t_memory() {
	need_root
	has_proc || atf_skip "may not read another process"
	play_tls tls_memory
}
