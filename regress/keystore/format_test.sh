#!/usr/bin/env atf-sh
# Every format opens, and the step from one to the next is whole or not taken.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

PVC=nqn.2026-01.org.example:pvc-

stored_format() {
	sqlite3 store/keystore.db 'PRAGMA user_version'
}

holds() {
	same "$(ask '[.entities, .damaged, .families] | join(" ")' status)" "$1"
}

it migration "format 1 becomes 3 at the start, and its backups stay readable by older releases"
t_migration() {
	unpack 1
	start
	holds '3 0 0'
	accepted $HOST peer.key
	ctl -j restore dry-run backup
	same "$(jq -r .digest out)" "$(ask .digest status)"
	ctl backup copy
	same "$(hex_at 12 4 copy)" 01000000
	ctl family add $PVC
	ctl backup copy
	same "$(hex_at 12 4 copy)" 02000000
	finish
	same "$(stored_format)" 3
}

it full_disk "on a full disk format 1 is served as it is, and migrated with the first change"
t_full_disk() {
	unpack 1
	gen psk >family.psk
	with_bad_disk F
	start
	logged 'cannot write the keystore'
	accepted $HOST peer.key
	ctl backup copy
	for fault in F S W; do
		printf %s $fault | bytes poke fault
		ctl_fails 'nothing was changed' family add $PVC psk family.psk
	done
	printf - | bytes poke fault
	ctl family add $PVC psk family.psk
	accepted $HOST host.key ${PVC}1 family.psk
	finish
	launch
	holds '3 0 1'
}

it killed "a migration that is killed at any of its writes loses nothing"
t_killed() {
	configure 'prefork 1'
	writes=0
	while [ ! -e survived ]; do
		rm -rf store
		unpack 1
		dies_at $((writes += 1))
		launch
		holds '3 0 0'
		accepted $HOST peer.key
		finish
		same "$(stored_format)" 3
	done
	below 8 $writes 'the writes of a migration'
}

it marked_older "a store with families that is marked as format 1 is refused"
t_marked_older() {
	unpack 2
	configure
	sqlite3 store/keystore.db 'PRAGMA user_version = 1'
	fails 'has families, but is marked as format 1' aved -d -f aved.conf
}

check_format_2() {
	accepted $HOST host.key ${PVC}1 family.psk
	accepted $HOST peer.key $ARRAY array.psk
	# Its grace period runs until late in 2036.
	[ "$(date +%Y)" -gt 2035 ] || admitted ${PVC}1 outgoing.psk
	rejected ${PVC}off family.psk
	holds '3 0 1'
}

it format_2 "a store and a backup of format 2 open, whole"
t_format_2() {
	unpack 2
	start
	same "$(ask '[.[] | select(.last_used != null)] | length' keys)" 2
	check_format_2
	finish
	same "$(stored_format)" 3
	rm -r store
	launch
	ctl restore backup
	check_format_2
}

# Each of the host's secrets gets the response of the subsystem's that goes with it.
check_format_3() {
	set -- host.new array.new
	# The old pair's grace period runs until late in 2036.
	[ "$(date +%Y)" -gt 2035 ] || set -- "$@" host.key array.key
	while [ $# != 0 ]; do
		succeeds peer "$PORT" as $ARRAY $AVE array.psk alpn aved-delegation/1 shake \
		    delegated 1 H $HOST "$1" "$2"
		has out 1/0/right
		shift 2
	done
	same "$(ask length delegation list)" 2
	same "$(ask .changed tls set $HOST psk tls.key)" false
	holds '2 0 1'
}

it format_3 "and of format 3, with its delegations, its TLS key and the order of its rotation"
t_format_3() {
	unpack 3
	chmod 600 tls.key
	start
	check_format_3
	finish
	rm -r store
	launch
	ctl restore backup
	check_format_3
}
