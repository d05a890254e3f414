#!/usr/bin/env atf-sh
# The code of each failure in avectl's JSON.
# shellcheck source=regress/avediscd/discovery.sh
. "$(atf_get_srcdir)/source/regress/avediscd/discovery.sh"

export AVED_SOCKET=sock

# "out" is one object, with words and that code.
has_code() {
	same "$(jq -sc 'map([.code, (.error | length > 0)])' out)" "[[\"$1\",true]]"
}

# gives CODE ARGUMENT ...
gives() {
	_code=$1 _status=1
	shift
	[ "$_code" != usage ] || _status=2
	atf_check -s exit:$_status -o save:out -e save:err avectl -j "$@"
	has_code "$_code"
}

it listed "the manual lists the codes that there are, and this file tries them"
t_listed() {
	sed -n 's/.*\[ERROR_[A-Z_]*\] = "\(.*\)",/\1/p' "$SOURCE/common/util/error.c" | sort >named
	same "$(grep -c "^${TAB}ERROR_[A-Z_]*," "$SOURCE/common/util/error.h")" "$(grep -c . named)"
	sed -n '/^\.Sh DIAGNOSTICS/,$s/^\.It Sy //p' "$SOURCE/man/avectl.8" | sort >listed
	same "$(cat listed)" "$(cat named)"
	while read -r code; do
		has "$SOURCE/regress/avectl/code_test.sh" "(gives|has_code) $code( |\$)"
	done <named
}

it usage "bad usage is JSON too, wherever -j stands among the options"
t_usage() {
	gives usage
	gives usage frob
	gives usage -x status
	gives usage -s
	gives usage entity list a b
	gives usage secret set $HOST grace soon
	gives usage entity add $HOST secret "$(gen secret)"
	gives usage backup -
	atf_check -s exit:2 -o save:out -e match:usage avectl -x -j status
	has_code usage
	atf_check -s exit:2 -e match:usage avectl -x -h
}

it local "what avectl finds by itself"
t_local() {
	gives unavailable status
	gives unavailable entity list
	gives unavailable entity add $HOST
	gives bad_input entity show ''
	gives io entity add $HOST secret absent
	gives io import absent
	gives io restore absent
	gives io backup absent/copy
	echo nonsense >junk
	gen psk >psk
	gives bad_key entity add $HOST secret junk
	gives bad_key entity add $HOST secret psk
	gives bad_key cert set $HOST cert junk
	gives exists backup junk
	gives exists generate master-key junk
	gives bad_input import junk
	gives bad_input discover file junk
	printf '%05000d' 0 >long
	gives limit entity add $HOST secret long
	echo "$HOST DHHC-1:00:AAAA:" >list
	gives bad_key import list
	printf '%s %s\n' $HOST "$(gen secret)" $HOST "$(gen secret)" >list
	gives conflict import list
	# A path that only earns a warning lends nothing to a later failure.
	gen list 1 >list
	gives unavailable import junk list
}

it changes "what aved refuses"
t_changes() {
	start 'control socket monitor read-only'
	enrol
	gives not_found entity show $OTHER
	gives not_found entity remove $OTHER
	gives not_found secret set $OTHER
	gives not_found psk remove $HOST
	gives not_found family remove $OTHER
	gives exists entity add $HOST
	ctl family add $OTHER
	gives exists family add $OTHER
	gives not_found secret retire $HOST
	ctl secret set $HOST grace 1h
	gives conflict secret set $HOST grace 1h
	echo "$ARRAY $(gen secret)" >list
	gives conflict import list
	same "$(jq '.faults | length' out)" 1
	gives bad_backup restore list
	ctl backup copy
	bytes slice 0 200 <copy >short
	gives bad_backup restore short
	gives unsupported disconnect $HOST
	gives denied -s monitor entity list
	echo frob >>aved.conf
	gives bad_config reload
	ctl -j status
	same "$(jq 'has("code")' out)" false
	finish
	sqlite3 store/keystore.db "UPDATE entity SET enabled = 0 WHERE nqn = '$HOST'"
	start
	gives damaged psk set $HOST
}

it stranger "a socket that is closed to the user is not taken for an absent daemon"
t_stranger() {
	need_root
	start
	cp "$BUILD/sbin/avectl" .
	chmod 755 . avectl
	for mode in 600 666; do
		chmod $mode sock
		fails 'ermission denied' within uid=12345 ./avectl -j status
		has_code denied
	done
}

it disk "a failing disk, a busy store, and a change whose answer never came"
t_disk() {
	printf - >fault
	wrap env "BADDISK=$PWD/fault" "LD_PRELOAD=$BUILD/regress/tools/baddisk.so"
	start
	gen list 1 >list
	printf F | bytes poke fault
	gives storage import list
	printf H | bytes poke fault
	avectl -j import list >first 2>/dev/null &
	job=$!
	await answers true 'any(.name == "aved_queue_depth" and .label_value == "keystore" and .value > 0)' metrics
	gives busy backup copy
	kill -9 "$(pids verifier)"
	wait $job
	mv first out
	has_code unknown
	printf - | bytes poke fault
}

it silence "after 15 s of silence a change is unknown, and a question unavailable"
t_silence() {
	start
	verifier=$(pids verifier)
	kill -STOP "$PID" "$verifier"
	avectl -j status >asked 2>/dev/null &
	job=$!
	gives unknown entity remove $HOST
	wait $job
	kill -CONT "$verifier" "$PID"
	mv asked out
	has_code unavailable
}

it cut_short "a listing that breaks off is still one array, and ends with the failure"
t_cut_short() {
	start
	gen list 50000 >list
	ctl import list
	verifier=$(pids verifier)
	avectl -j entity list 2>err | {
		read -r line
		kill -9 "$verifier"
		echo "$line"
		cat
	} >out
	same "$(jq -c '[(.[0] | has("nqn")), .[-1].code]' out)" '[true,"unavailable"]'
}

it releases "a daemon without codes, or with newer ones, is understood"
t_releases() {
	against() {
		rm -f sock ready
		oldaved sock "$@" >ready &
		await test -s ready
	}
	against
	gives unsupported status
	against 'no such entity' 0
	gives failed entity show $HOST
	same "$(jq -r .error out)" 'no such entity'
	against 'something new' 200
	gives failed entity show $HOST
	against "$(printf '%03000d' 0)" 0
	gives protocol entity show $HOST
	against "$(printf '%03000d' 0)" 0
	gives unknown entity remove $HOST
}

it clients "probe, bench and discover, and the sockets of the other daemons"
t_clients() {
	guarded 'control socket disc.sock'
	gives refused probe $HOST secret array.key
	gives refused probe $ARRAY psk array.psk secret host.key
	same "$(jq -r .verdict out)" refused
	gen list 1 >list
	gives refused bench $ARRAY psk array.psk entities list requests 10
	set -- discover address "127.0.0.1:$DISC_PORT"
	gives refused "$@" nqn $DISC
	gives refused "$@" nqn $DISC hostnqn $HOST secret array.key
	gives not_found "$@" nqn $OTHER
	printf '%s\n' 'user nobody' 'control socket gate.sock' \
	    "listen on 127.0.0.1 port auto forward to 127.0.0.1 port $DISC_PORT" \
	    "ave $AVE address 127.0.0.1 port $PORT" "subsystem $ARRAY psk array.psk" >gate.conf
	chmod 600 array.psk
	avegated -d -f gate.conf 2>gate.log &
	await avectl -s gate.sock status
	for daemon in disc gate; do
		gives unsupported -s $daemon.sock entity list
		echo frob >>$daemon.conf
		gives bad_config -s $daemon.sock reload
	done
	finish
	gives unavailable probe $HOST secret host.key
	gives unavailable probe $HOST secret host.key ave $AVE address "127.0.0.1:$PORT" timeout 1s
	gives unavailable bench $HOST secret host.key entities list ave $AVE \
	    address "127.0.0.1:$PORT" timeout 1s
	kill "$DISC_PID"
	wait "$DISC_PID"
	gives unavailable "$@"
}
