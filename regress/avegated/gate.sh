#!/bin/sh
# gate.sh FUNCTION ARGUMENT ...: what an operator does while a scenario plays.
set -eu

await() {
	deadline=$(($(date +%s) + 60))
	until "$@" >/dev/null 2>&1; do
		[ "$(date +%s)" -lt $deadline ] || { echo "never came true: $*" >&2 && exit 1; }
		sleep 0.02
	done
}

gate() {
	avectl -s gate.sock "$@"
}

ave() {
	avectl -s sock "$@" >/dev/null
}

# is FILTER [COMMAND ...]: the gateway's JSON makes it true.
is() {
	filter=$1
	shift
	[ $# != 0 ] || set -- status
	avectl -j -s gate.sock "$@" | jq -e "$filter" >/dev/null
}

# has_metric NAME [LABEL LABEL-VALUE] VALUE
has_metric() {
	[ $# = 2 ] || set -- "$1{$2=\"$3\"}" "$4"
	gate metrics | grep -qx "avegated_$1 $2"
}

# pid_of SOCKET ROLE
pid_of() {
	avectl -s "$1" status | awk -v role="$2" '$1 == role { print $2 }'
}

# open_gate TARGET-PORT TARGET-PORT: completes gate.conf, and starts avegated.
open_gate() {
	for port; do
		echo "listen on 127.0.0.1 port auto ${GATE_TLS:+tls $GATE_TLS }forward to 127.0.0.1 port $port"
	done >>gate.conf
	${GATE_FILES:+within files=$GATE_FILES} avegated -dv -f gate.conf >>gate.log 2>&1 &
	echo $! >gate.pid
	await gate status
	avectl -j -s gate.sock status | jq '.listeners[].port' >gate.ports
	pid_of gate.sock authenticator >authenticator.pid
	pid_of gate.sock relay >relay.pid
}

# Reloads, with another line.
with() {
	echo "$*" >>gate.conf
	gate reload >/dev/null
}

# with_secret TARGET-PORT FILE: reloads, with a new secret for that target.
with_secret() {
	gen secret >"$2"
	sed "s/forward to .* port $1\$/& secret $2/" gate.conf >gate.new
	mv gate.new gate.conf
	gate reload >/dev/null
}

# Reloads, with that mode of TLS on the listeners, or none.
with_tls() {
	sed "s/port auto .*forward/port auto ${1:+tls $1 }forward/" gate.conf >gate.new
	mv gate.new gate.conf
	gate reload >/dev/null
}

# Reloads, with a line for each of that many members of the family.
with_members() {
	i=0
	while [ $i -lt "$2" ]; do
		echo "subsystem $1$i psk family.psk" >>gate.conf
		i=$((i + 1))
	done
	gate reload >/dev/null
	await all_linked
}

# A link that is still opening does not count as down, so the AVE is asked too.
all_linked() {
	is ".links_down == 0 and .links == $(avectl -j -s sock status | jq .connections)"
}

# Reloads, without the lines that match.
without() {
	grep -v "$1" gate.conf >gate.new
	mv gate.new gate.conf
	gate reload >/dev/null
}

logged() {
	await grep -F -- "$*" gate.log
}

# signal NAME ROLE
signal() {
	[ "$2" != verifier ] || [ "$1" = CONT ] || pid_of sock verifier >verifier.pid
	# shellcheck disable=SC2046
	kill "-$1" $(cat "$2.pid")
}

# Kills the authenticator, and keeps the next from starting.
stop_authenticator() {
	mv array.psk array.away
	signal KILL authenticator
	logged 'array.psk: No such file'
}

start_authenticator() {
	mv array.away array.psk
	await gate status
	pid_of gate.sock authenticator >authenticator.pid
}

# Sets the limit on the authenticator's heap, with $PRLIMIT. Only its own user may.
limit_memory() {
	set -- "$PRLIMIT" --pid "$(cat authenticator.pid)" "--data=$1:"
	[ "$(id -u)" != 0 ] || set -- within "uid=$(id -u nobody)" "$@"
	"$@"
}

stop_aved() {
	kill "$(pid_of sock parent)"
	await test ! -e sock
}

start_aved() {
	"${AVED:-aved}" -d -f aved.conf >>log 2>&1 &
	await is '.links_down == 0'
}

# Unlike start_aved, it does not wait for the gateway.
restart_aved() {
	stop_aved
	"${AVED:-aved}" -d -f aved.conf >>log 2>&1 &
	await ave status
}

handshakes_below() {
	[ "$(avectl -s sock metrics | awk '/^aved_handshakes_total.*"ok"/ { print $2 }')" -lt "$1" ]
}

# The verifier has the first of the keys in that file, and the gateway has none.
holds_none() {
	memscan "$(pid_of sock verifier)" "$1" | grep "$(head -n 1 "$1")" >&2
	for pid in $(avectl -j -s gate.sock status | jq '.processes[].pid'); do
		[ -z "$(memscan "$pid" "$1" || echo failed)" ] || return 1
	done
}

# why_is NQN CAUSE: of that host's latest attempt.
why_is() {
	await is ".[0].cause == \"$2\"" why "$1"
}

# rotate NQN FILE [grace TIME]
rotate() {
	nqn=$1 file=$2
	shift 2
	avectl -s sock secret set "$nqn" "$@" >"$file"
}

# Prints the first I/O queue whose recheck got no verdict.
undecided_queue() {
	await grep 'recheck of queue [1-9]' gate.log
	sed -n 's/.*recheck of queue \([1-9][0-9]*\).*/\1/p' gate.log | head -n 1
}

# Waits for a round of rechecks that began after now.
rechecked() {
	count() {
		gate metrics | awk -v result="$1" '/^avegated_rechecks/ && $0 ~ result { print $2 }'
	}
	# shellcheck disable=SC2317
	enough() {
		[ "$(count "$1")" -ge "$2" ]
	}
	await enough "$1" $(($(count "$1") + $2))
}

"$@"
