#!/bin/sh
# The benchmarks of docs/performance.md, on loopback. They read Linux's /proc.
# usage: run.sh BUILD [PART ...]
set -eu

build=$(cd "$1" && pwd)
here=$(cd "${0%/*}" && pwd)
shift
[ $# -gt 0 ] || set -- rates access handshakes idle floods timing million peers gateway tls revocation storms tls_storms cluster
PATH=$build/sbin:$build/regress/tools:$PATH:/usr/sbin
bench=$build/regress/bench
AVE=nqn.2026-01.org.example:ave
ARRAY=nqn.2026-01.org.example:array
SPAN=${SPAN:-3}
RUNS=${RUNS:-3}
PAIRS=${PAIRS:-7}

scratch=$(mktemp -d)
started=
trap 'kill $started 2>/dev/null || true; wait; rm -rf "$scratch"' EXIT
trap 'exit 1' HUP INT PIPE TERM
cd "$scratch"

await() {
	for _ in $(seq 12000); do
		"$@" >/dev/null 2>&1 && return
		sleep 0.01
	done
	echo "never came true: $*" >&2
	exit 1
}

now() {
	date +%s.%N
}

calc() {
	awk "BEGIN { printf \"$1\", $2 }"
}

ticks() {
	for pid; do cat /proc/"$pid"/stat; done | awk '{ n += $14 + $15 } END { print n }'
}

memory() {
	for pid; do cat /proc/"$pid"/status; done | awk -v f="${FIELD:-VmRSS}:" '$1 == f { n += $2 } END { print n }'
}

launch() {
	aved -d -f aved.conf 2>>log &
	AVED=$! started="$started $!"
	await avectl -s sock status
	PORT=$(avectl -j -s sock status | jq '.listeners[0].port')
	PIDS=$(avectl -j -s sock status | jq '.processes[].pid')
}

# Starts aved with an empty store, but for ARRAY.
fresh() {
	[ -z "${AVED:-}" ] || { kill "$AVED" && wait "$AVED"; }
	rm -rf store
	launch
	avectl -s sock entity add $ARRAY secret key psk psk
}

row() {
	printf '%-46s %9s/s %9s/CPU-s %7s us\n' "$@"
}

# measure LABEL PIDS COMMAND...: the command prints a count, a rate and a wait.
# Prints the median run, and leaves it in RATE, PER_CPU and WAIT.
measure() {
	label=$1 pids=$2
	shift 2
	for _ in $(seq "$RUNS"); do
		# shellcheck disable=SC2086
		before=$(ticks $pids) && result=$("$@") && echo "$result $(($(ticks $pids) - before))"
	done | sort -n -k 2 | sed -n "$(((RUNS + 1) / 2))p" >run
	read -r count RATE WAIT used <run
	PER_CPU=$((count * $(getconf CLK_TCK) / used))
	row "$label" "$RATE" "$PER_CPU" "$WAIT"
}

load() {
	port=$1 connections=$2 depth=$3
	shift 3
	avectl -j bench $ARRAY psk psk ave $AVE address "127.0.0.1:$port" entities list \
	    connections "$connections" depth "$depth" duration "${SPAN}s" "$@" >json
	jq -r '"\(.verdicts) \(.per_second) \(.median_seconds * 1e6 | round)"' json
}

start_echo() {
	[ -z "${ECHO:-}" ] || return 0
	"$bench/echo" serve 0 $ARRAY $AVE psk >echo.port &
	ECHO=$! started="$started $!"
	await test -s echo.port
	ECHO_PORT=$(cat echo.port)
}

start_radius() {
	RADIUS_PORT=$("$bench/radius")
	mkdir raddb
	seq 0 99999 | awk '{ printf "user%d Cleartext-Password := \"user%d\"\n", $1, $1 }' >raddb/users
	cat >raddb/radiusd.conf <<-END
	libdir = /usr/lib/freeradius
	pidfile = $scratch/radius.pid
	max_requests = 16384
	cleanup_delay = 0
	client local {
		ipaddr = 127.0.0.1
		secret = bench
		require_message_authenticator = no
		limit_proxy_state = no
	}
	modules {
		chap {
		}
		files {
			filename = $scratch/raddb/users
		}
	}
	server default {
		listen {
			type = auth
			ipaddr = 127.0.0.1
			port = $RADIUS_PORT
		}
		authorize {
			files
			chap
		}
		authenticate {
			Auth-Type CHAP {
				chap
			}
		}
	}
	END
	freeradius -f -t -l stdout -d raddb >radius.log &
	RADIUS=$! started="$started $!"
	await "$bench/radius" "$RADIUS_PORT" 1 1 1
}

populate() {
	fresh
	gen list "$1" >list
	avectl -s sock import list >/dev/null 2>&1
}

# Prints the median of a column of the file "pairs", or of an awk expression.
median() {
	awk "{ print $1 }" pairs | sort -g | sed -n "$(((PAIRS + 1) / 2))p"
}

range() {
	awk "{ print $1 }" pairs | sort -g | awk 'NR == 1 { low = $1 } END { printf "%.2f to %.2f", low, $1 }'
}

# take_turns FIRST SECOND: each is a function that calls measure. A machine's
# speed drifts, so only neighbouring runs are compared. Each line of "pairs" has
# the rate, the rate a CPU-second and the wait of the first, and of the second.
take_turns() {
	for _ in $(seq "$PAIRS"); do
		for side; do
			(RUNS=1 "$side" >/dev/null && printf '%s ' "$RATE" "$PER_CPU" "$WAIT")
		done
		echo
	done >pairs
	awk 'NF != 6 { exit 1 }' pairs
}

# shellcheck disable=SC2016
report_pairs() {
	row "$1" "$(median '$1')" "$(median '$2')" "$(median '$3')"
	row "$2" "$(median '$4')" "$(median '$5')" "$(median '$6')"
	printf '    %s, median of %d pairs: %.2f a second (%s), %.2f a CPU-second\n' "$3" "$PAIRS" \
	    "$(median '$4 / $1')" "$(range '$4 / $1')" "$(median '$5 / $2')"
}

ask_radius() {
	measure FreeRADIUS "$RADIUS" "$bench/radius" "$RADIUS_PORT" 100000 "$in_flight" "$SPAN"
}

ask_aved() {
	# shellcheck disable=SC2086
	measure aved "$PIDS" load "$PORT" $shape
}

part_rates() {
	populate 100000
	start_radius
	start_echo
	in_flight=64
	for shape in '8 64' '64 1'; do
		take_turns ask_radius ask_aved
		report_pairs 'FreeRADIUS, 64 in flight' "aved, ${shape% *} connections, ${shape#* } in flight on each" \
		    'times FreeRADIUS'
		# shellcheck disable=SC2086
		measure '    bare TLS echo' "$ECHO" load "$ECHO_PORT" $shape wrong 0
	done
	for hash in sha384 sha512; do
		measure "aved, 8 connections, 64 on each, $hash" "$PIDS" load "$PORT" 8 64 hash $hash
	done
	measure 'FreeRADIUS, one at a time' "$RADIUS" "$bench/radius" "$RADIUS_PORT" 100000 1 "$SPAN"
	wait=$WAIT
	measure 'aved, one at a time' "$PIDS" load "$PORT" 1 1
	calc "    times FreeRADIUS's round trip: %.2f\n" "$WAIT / $wait"
	measure '    bare TLS echo' "$ECHO" load "$ECHO_PORT" 1 1 wrong 0
}

# The file goes after each run, as a few seconds fill a gigabyte.
ask_logging() {
	cp aved.conf plain.conf
	echo 'access log access.json' >>aved.conf
	avectl -s sock reload
	ask_aved
	mv plain.conf aved.conf
	avectl -s sock reload
	rm access.json
}

part_access() {
	populate 100000
	shape='8 64'
	take_turns ask_aved ask_logging
	report_pairs 'aved, 8 connections, 64 on each' '    with the access log' 'share of the rate'
	avectl -s sock metrics | awk '
	    $1 == "aved_access_log_lines_total" { written = $2 }
	    $1 == "aved_access_log_lines_lost_total" { print "    lines: " written " written, " $2 " lost" }'
}

shake() {
	begun=$(now)
	"$bench/echo" shake "$1" $ARRAY $AVE psk "$2" "$3" "$4"
	calc '%d %d %d\n' "$3, $3 / ($(now) - $begun), ($(now) - $begun) / $3 * $4 * 1e6"
}

part_handshakes() {
	fresh
	start_echo
	for shape in 'X25519 4480 64' 'X25519 3000 1' 'ffdhe3072 128 64'; do
		name="${shape%% *} handshakes, ${shape##* } at a time"
		# The two take turns, since a shared machine's speed drifts.
		for _ in 1 2 3 4 5; do
			# shellcheck disable=SC2086
			{
				(RUNS=1 measure bare "$ECHO" shake "$ECHO_PORT" $shape >/dev/null && echo $PER_CPU)
				(RUNS=1 measure aved "$PIDS" shake "$PORT" $shape >/dev/null && echo $PER_CPU)
			} | xargs
		done | awk '{ printf "%.0f%% of bare OpenSSL: %d against %d a CPU-second\n", 100 * $2 / $1, $2, $1 }' |
		    sort -n | sed -n "3s/^/$name: /p"
	done
	for _ in $(seq "$RUNS"); do
		printf '500 ffdhe3072 handshakes at once: '
		"$bench/echo" storm "$PORT" $ARRAY $AVE psk ffdhe3072 500 500
	done
}

# shellcheck disable=SC2086
part_idle() {
	fresh
	before=$(memory $PIDS)
	after=$(flood "$PORT" idle 10000 $ARRAY $AVE psk "ps -o rss= -p $(echo $PIDS | tr ' ' ,)" 2>/dev/null |
	    awk '{ n += $1 } END { print n }')
	calc '10,000 idle connections: %.1f KiB each\n' "($after - $before) / 10000"
	"$bench/handles" "$PORT" $ARRAY $AVE psk 1000
}

part_floods() {
	fresh
	for manner in silent:10000 drip:8000 binders:500 replay:500 deaf:8; do
		printf '%s: slowest of 20 honest connections and verdicts: ' "$manner"
		flood "$PORT" "${manner%:*}" "${manner#*:}" $ARRAY $AVE psk \
		    "for _ in \$(seq 20); do avectl -j -s sock probe $ARRAY secret key psk psk; done" 2>/dev/null |
		    jq -rs 'map(.handshake_seconds + .verdict_seconds) | "\(max * 1000 | round) ms"'
	done
}

part_timing() {
	populate 100000
	known=$(head -n 1 list | cut -d , -f 1)
	for shape in 1:200000 100:20000; do
		printf 'timing, %s at a time: ' "${shape%:*}"
		"$bench/timing" "$PORT" $ARRAY $AVE psk "$known" "${known%?}x" "${shape%:*}" "${shape#*:}"
	done
}

# Imports while one request at a time is timed, and reports the longest wait.
# shellcheck disable=SC2086
timed_import() {
	fresh
	gen list "$1" >list
	echo "$ARRAY,$(cat key)" >self
	{
		while [ ! -e imported ]; do
			avectl -j -s sock bench $ARRAY psk psk entities self connections 1 depth 1 duration 1s
		done >waits
	} &
	await test -s waits
	begun=$(now)
	avectl -s sock import list >/dev/null 2>&1
	calc "import of $1: %.1f s" "$(now) - $begun"
	touch imported
	wait $!
	echo ", aved's peak $(($(FIELD=VmHWM memory $PIDS) / 1024)) MiB, slowest verdict meanwhile" \
	    "$(jq -s 'map(.slowest_seconds) | max * 1000 | round' waits) ms"
	rm imported waits
}

# shellcheck disable=SC2086
small_changes() {
	before=$(ticks $PIDS)
	for nqn in $(head -n 100 list | cut -d , -f 1); do
		avectl -s sock secret set "$nqn"
		avectl -s sock entity remove "$nqn"
		avectl -s sock entity add "$nqn"
	done >/dev/null
	calc "secret set, entity remove and entity add among $1: %.1f ms of processor time each\n" \
	    "($(ticks $PIDS) - $before) * 1000 / $(getconf CLK_TCK) / 300"
}

# Freed memory goes back within half a minute.
# shellcheck disable=SC2086
report_memory() {
	sleep 35
	echo "$1: peak $(($(FIELD=VmHWM memory $PIDS) / 1024)) MiB, then $(($(memory $PIDS) / 1024)) MiB"
}

rotate_million() {
	avectl -s sock backup before >/dev/null
	gen list 999999 2 >rotated
	avectl -s sock import replace grace 1h rotated >/dev/null 2>&1
	report_memory 'a rotation of 1,000,000 with grace'
	avectl -s sock backup after >/dev/null
	for backup in after before; do
		avectl -s sock restore $backup >/dev/null 2>&1
		report_memory "    a restore of a backup from $backup it"
	done
	rm before after rotated
}

# shellcheck disable=SC2086
part_million() {
	timed_import 100000
	measure '100,000 entities' "$PIDS" load "$PORT" 8 64
	small_changes 100,000
	rate=$RATE
	timed_import 999999
	kill "$AVED" && wait "$AVED"
	begun=$(now)
	launch
	calc 'start with 1,000,000: %.1f s, %.0f bytes each\n' "$(now) - $begun, $(memory $PIDS) * 1024 / 1e6"
	measure '1,000,000 entities' "$PIDS" load "$PORT" 8 64
	calc '    share of the rate with 100,000: %.0f%%\n' "100 * $RATE / $rate"
	small_changes 1,000,000
	begun=$(now)
	avectl -s sock keys >/dev/null
	calc 'keys, of 1,000,000: %.1f s\n' "$(now) - $begun"
	rotate_million
	kill "$AVED" && wait "$AVED"
	mv master.key old.key
	(umask 077 && openssl rand -hex 32 >master.key)
	echo 'master key old.key previous' >>aved.conf
	begun=$(now)
	launch
	calc 'start with 1,000,000, sealing them anew: %.1f s\n' "$(now) - $begun"
}

# shellcheck disable=SC2086
part_peers() {
	populate 100000
	gen list 100000 2 | awk -F , -v nqn=$ARRAY 'NR == 1 { print "nqn,secret,peer" } { print nqn "," $2 "," $1 }' >list
	avectl -s sock import per-peer list >/dev/null 2>&1
	begun=$(now) before=$(ticks $PIDS)
	for line in $(seq 2000 2000 100000); do
		avectl -s sock secret set $ARRAY peer "$(sed -n "${line}{s/.*,//p;q}" list)" >/dev/null
	done
	calc 'changing one of 100,000 per-peer secrets: %.0f ms of processor time, %.0f ms in all\n' \
	    "($(ticks $PIDS) - $before) * 1000 / $(getconf CLK_TCK) / 50, ($(now) - $begun) * 20"
}

# shellcheck source=regress/bench/gateway.sh
. "$here/gateway.sh"
# shellcheck source=regress/bench/cluster.sh
. "$here/cluster.sh"

printf '%s\n' "nqn $AVE" 'listen on 127.0.0.1 port auto' 'keystore store' 'master key master.key' \
    'control socket sock' 'frontend user nobody' 'verifier user daemon' ${PREFORK:+"prefork $PREFORK"} >aved.conf
gen secret >key
gen psk >psk
echo "$(sed -n 's/^model name.*: //p' /proc/cpuinfo | head -n 1), $(nproc) cores; $(uname -sr); $(openssl version | cut -d ' ' -f 1,2)"
for part; do
	"part_$part"
done
