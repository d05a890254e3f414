#!/usr/bin/env atf-sh
# Many controllers connect at once through one relay, in the way that Linux does.
# shellcheck source=regress/avegated/gateway.sh
. "$(atf_get_srcdir)/source/regress/avegated/gateway.sh"

# open_gate LINE ...
open_gate() {
	RELAYS=1
	prepare
	nulltarget >target.port &
	await test -s target.port
	describe_gate "listen on 127.0.0.1 port auto tls permitted forward to 127.0.0.1 port $(cat target.port)" "$@"
	avegated -d -f gate.conf 2>gate.log &
	await avectl -s gate.sock status
	GATE_PORT=$(avectl -j -s gate.sock status | jq '.listeners[0].port')
}

# all_get_in WHO COUNT QUEUES [COMMAND]: each at its first try.
all_get_in() {
	storm "$GATE_PORT" "$1" "$2" "$3" 0 ${4:+"$4"} >out || atf_fail "the storm failed"
	same "$(cut -d ' ' -f 1-3 out)" "$2 0 0"
	succeeds sh gate.sh has_metric evictions_total cause crowded 0
}

it hosts "more hosts' queues wait than strangers may have"
t_hosts() {
	[ "$(uname)" = Linux ] || atf_skip "needs many loopback addresses"
	need_descriptors 5600
	open_gate
	all_get_in hosts 80 32 "sh gate.sh is '.connections == 2640'"
}

it volumes "so do more of one host's"
t_volumes() {
	need_descriptors 3000
	open_gate
	all_get_in volumes 80 16 "sh gate.sh is '.connections == 1360'"
}

it family "a family's volumes wait for its few links"
t_family() {
	open_gate "subsystem prefix $FAMILY psk family.psk" 'max links 4'
	all_get_in family 60 1 "sh gate.sh is '.connections == 120'"
}

it tls "they get in with TLS too, by either kind of key"
t_tls() {
	need_descriptors 3000
	open_gate "subsystem prefix $FAMILY psk family.psk" 'max links 4'
	ctl delegation add $ARRAY
	ctl delegation add prefix $FAMILY
	avectl -s sock tls set $HOST >tls.key
	for HOST_TLS in psk concat; do
		export HOST_TLS
		all_get_in volumes 80 16 "sh gate.sh is 'map(select(.tls)) | length == 1360' connections"
		succeeds sh gate.sh await is '.connections == 0'
		all_get_in family 60 1 "sh gate.sh is '.connections == 120'"
		succeeds sh gate.sh await is '.connections == 0'
	done
}

it full "controllers that would not fit wait for those that have begun, and then leave"
t_full() {
	need_descriptors 1200
	open_gate 'max connections 400'
	all_get_in volumes 60 32
}
