#!/usr/bin/env atf-sh
# Limits, and peers that misbehave.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

setup() {
	start 'prefork 1' "$@"
	enrol
	FRONTEND=$(pids frontend) VERIFIER=$(pids verifier)
	cat >honest.sh <<-END
	set -e
	for _ in 1 2 3 4 5; do
		avectl -s sock probe $HOST secret host.key timeout 9s >/dev/null
	done
	{ ps -o rss= -p $FRONTEND; ps -o rss= -p $VERIFIER; } >memory
	END
}

# under MANNER COUNT [KEY]: an honest entity is served, in bounded memory and log.
under() {
	need_descriptors "$2"
	succeeds flood "$PORT" "$1" "$2" $ARRAY $AVE "${3:-array.psk}" 'sh honest.sh'
	[ "${SANITIZED:-}" ] || below "$(sort -n memory | tail -n 1)" 150000 'KiB of memory'
	below "$(wc -l <log)" 2500 'log lines'
}

it silent "10,000 silent sockets"
t_silent() {
	setup
	under silent 10000
	below 8000 "$(metric 'aved_handshakes_total{cause="crowded"}')" displaced
	logged 'were not logged'
}

it drip "handshakes dripped a byte at a time"
t_drip() {
	setup
	under drip 1500
}

it binders "a stream of wrong binders"
t_binders() {
	setup
	echo "until grep -q 'were not logged' log; do sleep 0.1; done" >>honest.sh
	under binders 200
	same "$(ask .successes entity show $ARRAY)" 0
	below 200 "$(ask .failures entity show $ARRAY)" failures
}

it deaf "peers that ask and never read"
t_deaf() {
	setup
	under deaf 4
}

it replay "a replayed ClientHello gets no verdict, is no use of a key, and displaces nobody"
t_replay() {
	setup 'max connections 2'
	succeeds peer "$PORT" as $HOST $AVE host.key shake \
	    run "flood $PORT replay 200 $ARRAY $AVE array.psk 'sh honest.sh'" ask $HOST host.key
	same "$(ask '[.keys[].uses, .successes] | add' entity show $ARRAY)" 0
	below 198 "$(metric 'aved_handshakes_total{cause="replay"}')" replays
}

# Only the BSDs' ps gives hundredths of a second.
ticks() {
	if has_proc; then
		cat /proc/"$FRONTEND"/stat /proc/"$VERIFIER"/stat | awk '{ n += $14 + $15 } END { print n }'
	else
		for pid in "$FRONTEND" "$VERIFIER"; do
			ps -o time= -p "$pid"
		done | awk -F '[:.]' '{ n += $1 * 6000 + $2 * 100 + $3 } END { print n }'
	fi
}

connected_or_full() {
	grep -q 'cannot accept' log || [ "$(metric aved_connections)" = "$1" ]
}

it descriptors "with descriptors used up, nothing spins, and service goes on"
t_descriptors() {
	wrap within files=64
	setup
	echo 'avectl -s sock reload' >>honest.sh
	under silent 500
	# Established connections are not displaced, so these leave none to spare.
	await answers 0 .connections status
	free=63 peers=
	while [ $free -gt 0 ]; do
		peer "$PORT" as $ARRAY $AVE array.psk shake closed 2>/dev/null &
		peers="$peers $!" free=$((free - 1))
		await connected_or_full $((63 - free))
	done
	logged 'cannot accept connections'
	before=$(ticks)
	sleep 1 # the span over which processor time is measured
	below $(($(ticks) - before)) 30 'hundredths of a second of processor time'
	# shellcheck disable=SC2086
	kill $peers 2>/dev/null
	accepted $HOST host.key
}

it stalled_avectl "stalled control connections hold up nobody"
t_stalled_avectl() {
	setup
	gen list 20000 >list
	ctl import list
	mkfifo pipe
	avectl -s sock entity list 1<>pipe &
	succeeds flood sock stalled 200 $ARRAY $AVE array.psk \
	    "sh honest.sh && avectl -s sock entity add $OTHER"
	kill $!
}

it fairness "one busy entity does not starve another"
t_fairness() {
	setup
	gen list 100 >list
	ctl import list
	avectl -s sock bench $ARRAY psk array.psk entities list connections 32 depth 2048 \
	    duration 5m timeout 5m wrong 0 >/dev/null &
	await not answers 0 .accepted status
	succeeds sh honest.sh
	not gone $! || atf_fail "the load ended early"
	kill $!
}

it deadlines "a handshake, a PDU or a TLS record that is not finished in time is closed"
t_deadlines() {
	setup 'idle timeout never'
	set -- as $ARRAY $AVE array.psk shake
	peer "$PORT" closed &
	silent=$!
	peer "$PORT" "$@" raw 170303004000 closed &
	record=$!
	succeeds peer "$PORT" "$@" run "peer $PORT $* send ae000800 closed" ask $HOST host.key
	wait $silent || atf_fail "the silent one"
	wait $record || atf_fail "the one within a record"
	await answers 2 '.[] | select(.family == "aved_disconnects_total" and
	    .label_value == "timeout").value' metrics
}

it max_connections "max connections turns the next one away, saying so"
t_max_connections() {
	setup 'max connections 3'
	fails 'cannot take another' flood "$PORT" idle 3 $ARRAY $AVE array.psk \
	    "until avectl -s sock status | grep -q 'connections: *3'; do :; done
	    avectl -s sock probe $HOST secret host.key"
	logged 'max connections reached'
	await answers 0 .connections status
	accepted $HOST host.key
}

it entities "the entity beyond a million is refused, naming the limit"
t_entities() {
	[ -z "${SANITIZED:-}" ] || atf_skip "too large under the sanitizers"
	setup
	gen list 999999 >list
	ctl_fails '1000001 entities; the limit is 1000000' import dry-run list
}
