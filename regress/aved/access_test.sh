#!/usr/bin/env atf-sh
# The access log.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

LOG='access log access.json'

setup() {
	start "$LOG" 'prefork 1' "$@"
	enrol
	echo "$HOST,$(cat host.key)" >list
}

bad_disk_setup() {
	echo - >fault
	wrap env "BADDISK=$PWD/fault" "LD_PRELOAD=$BUILD/regress/tools/baddisk.so"
	setup
}

disk() {
	printf %s "$1" | bytes poke fault
}

# Causes one line for a handshake, and that many for verdicts.
load() {
	ctl bench $ARRAY psk array.psk entities list connections 1 requests "$1" timeout 60s
}

written() {
	metric aved_access_log_lines_total
}

lost() {
	metric aved_access_log_lines_lost_total
}

# settled COUNT: that many lines have been written or lost.
settled() {
	[ $(($(written) + $(lost))) = "$1" ]
}

# whole COUNT FILE ...: they have that many lines, and each is an object.
whole() {
	count=$1
	shift
	same "$(cat "$@" | wc -l | tr -d ' ')" "$count"
	for file; do
		succeeds jq -R 'fromjson | .event | length' "$file"
		same "$(grep -c . out)" "$(wc -l <"$file" | tr -d ' ')"
	done
}

# lines FILTER: joins the array that the filter makes of each line.
lines() {
	jq -r "$1 | map(tostring) | join(\" \")" access.json
}

it fields "each verdict and handshake has a line, in a private file without keys"
t_fields() {
	setup
	accepted $HOST host.key
	refused $HOST array.key
	refused $OTHER host.key
	rejected $HOST array.key
	await settled 7
	same "$(lines '[.event, .responder, .role, .authenticator, .result, .cause, .key.kind]')" \
	    "handshake null null $ARRAY accepted ok psk
verdict $HOST host $ARRAY accepted ok secret
handshake null null $ARRAY accepted ok psk
verdict $HOST host $ARRAY refused wrong_response null
handshake null null $ARRAY accepted ok psk
verdict $OTHER host $ARRAY refused unknown_entity null
handshake null null $HOST refused wrong_psk null"
	same "$(lines '[(now - (.time | fromdate) | . > -2 and . < 600), .address[:10]]' | sort -u)" \
	    'true 127.0.0.1:'
	same "$(jq .address access.json | uniq | grep -c .)" 4
	same "$(find access.json -perm 600)" access.json
	lacks access.json 'DHHC|NVMeTLSkey'
	same "$(ask '[.access_log, .access_lines_lost] | join(" ")' status)" 'true 0'
}

it keys "a line tells the old key from the new, a peer's from the main, and names a family"
t_keys() {
	setup
	gen secret >new.key
	gen secret >peer.key
	gen psk >family.psk
	ctl family add $OTHER- psk family.psk
	ctl secret set $HOST secret new.key grace 1h
	ctl secret set $HOST peer $OTHER-1 secret peer.key
	accepted $HOST host.key
	accepted $HOST new.key
	accepted $HOST peer.key $OTHER-1 family.psk
	ask '.keys[] | [.kind, .state, .version, .peer] | map(tostring) | join(" ")' \
	    entity show $HOST | sort >shown
	finish
	same "$(lines 'select(.responder) | .key | [.kind, .state, .version, .peer]' | sort)" "$(cat shown)"
	same "$(lines 'select(.responder) | [.key.state]' | xargs)" 'outgoing current current'
	same "$(lines 'select(.key.family) | [.authenticator, .key.family]')" "$OTHER-1 $OTHER-"
}

it handshakes "handshakes that fail in other ways have their lines, and those by certificate"
t_handshakes() {
	certificate ca
	certificate server ca
	certificate client ca
	setup 'listen on 127.0.0.1 port auto certificate server.pem key server.key ca ca.pem' \
	    'max connections 1'
	set -- peer "$(ask '.listeners[1].port' status)" certificate $ARRAY client.pem client.key shake
	"$@" closed 2>err
	await settled 1
	ctl cert set $ARRAY cert client.pem
	succeeds "$@" ask $HOST host.key run "! peer $PORT as $ARRAY $AVE array.psk shake"
	fails alert peer "$PORT" identity "$(cat host.key)" "$(printf %064d 0)" shake
	await settled 5
	succeeds peer "$PORT" raw 0102030405060708
	await settled 6
	same "$(lines 'select(.event == "handshake") | [.authenticator, .cause, .key.kind]')" \
	    "null unpinned null
$ARRAY ok cert
$ARRAY max_connections null
null bad_identity null
null tls_error null"
}

it bytes "a peer's bytes stay text, and make no line or member of their own"
t_bytes() {
	setup
	name=$(printf 'a","result":"accepted"}\n\\\033\303\251\377\342\200\256z')
	refused "$name" host.key
	rejected "$name" host.key
	# A request whose lengths disagree.
	succeeds peer "$PORT" as $ARRAY $AVE array.psk shake \
	    send "ae0008001c000000$(printf %016d 0)200100000048100001000000" \
	    expect "af00080014000000$(printf %016d 0)02000000"
	finish
	whole 5 access.json
	same "$(LC_ALL=C tr -d ' -~\n' <access.json | bytes hex)" c3a9c3a9
	want=$(printf 'a","result":"accepted"}\n\\\033\303\251\\xff\342\200\256z')
	same "$(jq -r 'select(.cause == "unknown_entity") | .responder // .authenticator' access.json)" \
	    "$want
$want"
	same "$(lines 'select(.cause == "malformed") | [.responder, .result]')" 'null refused'
}

it strangers "strangers' refusals are rationed and counted, and crowd out nothing else"
t_strangers() {
	setup
	cat >during.sh <<-END
	until avectl -s sock metrics | grep -Eq '_rationed_total [0-9]{4}'; do sleep 0.1; done
	! peer $PORT as $HOST $AVE array.key shake || exit 1
	avectl -s sock bench $ARRAY psk array.psk entities list connections 1 requests 1000 wrong 100
	END
	begun=$(date +%s)
	succeeds flood "$PORT" binders 20 $OTHER $AVE array.psk 'sh -e during.sh'
	logged 'more access log lines on unknown peers'
	finish
	below "$(grep -c handshake access.json)" $((($(date +%s) - begun + 10) * 20 + 3)) handshakes
	same "$(grep -c wrong_psk access.json) $(grep -c wrong_response access.json)" '1 1000'
}

it off "it is off by default, and a reload turns it on and off"
t_off() {
	start
	enrol
	accepted $HOST host.key
	same "$(ask .access_log status)" false
	configure "$LOG"
	succeeds aved -n -f aved.conf
	[ ! -e access.json ] || atf_fail "checking made the file"
	ctl reload
	accepted $HOST host.key
	configure
	ctl reload
	accepted $HOST host.key
	finish
	whole 2 access.json
}

grown() {
	[ -s access.json ]
}

it rotation "rotations under load, and a stop, lose and tear no line"
t_rotation() {
	setup
	avectl -j -s sock bench $ARRAY psk array.psk entities list connections 2 depth 2 \
	    duration 10m timeout 60s >json &
	for n in 1 2 3 4 5; do
		await grown
		mv access.json access.json.$n
		ctl reload
	done
	await grown
	end_load $!
	finish
	lacks log lost
	whole $(($(jq .verdicts json) + 2)) access.json*
}

it all_signalled "a stop that signals every process saves the lines and the last uses"
t_all_signalled() {
	start "$LOG"
	enrol
	succeeds peer "$PORT" as $ARRAY $AVE array.psk shake ask $HOST host.key \
	    run "kill $(pids verifier) $PID"
	wait "$PID" || atf_fail "aved did not stop cleanly"
	whole 2 access.json
	launch
	same "$(ask '.[0].last_used != null' keys $HOST)" true
}

it failed_reload "a reload that fails, and a new verifier, keep the file that is open"
t_failed_reload() {
	setup
	accepted $HOST host.key
	mv access.json old.json
	mkdir access.json
	ctl_fails 'access log .*not a file' reload
	accepted $HOST host.key
	await settled 4
	kill -9 "$(pids verifier)"
	await settled 0
	accepted $HOST host.key
	finish
	whole 6 old.json
}

it paths "a path that cannot serve, or that would harm a key, is refused"
t_paths() {
	start
	finish
	before=$(snapshot)
	ln -s master.key link
	for case in 'absent/access.json:No such file' 'store:not a file' 'master.key:master key' \
	    'link:key or keystore' 'store/keystore.db:key or keystore' 'aved.conf:configuration'; do
		configure "access log ${case%%:*}"
		fails "access log .*${case#*:}" aved -n -f aved.conf
		fails "access log .*${case#*:}" aved -d -f aved.conf
	done
	same "$(snapshot)" "$before"
	is_root || return 0
	ln -s aved.conf access.json
	chown -h daemon access.json
	configure "$LOG"
	fails "another user's link" aved -d -f aved.conf
}

it password "nor can etcd's password be the log"
t_password() {
	[ -x "$BUILD/libexec/aved/aved-replicator" ] || atf_skip "built with WITH_CLUSTER=0"
	(umask 077 && echo sesame >password)
	configure 'access log password' 'cluster node a' 'cluster etcd 127.0.0.1 port 1' \
	    'cluster login aved password password'
	fails 'access log .*key or keystore' aved -n -f aved.conf
}

it torn "a start appends, removes a line that a crash tore, and keeps what is not ours"
t_torn() {
	setup
	accepted $HOST host.key
	finish
	printf '{"time":"2026-' >>access.json
	launch
	accepted $HOST host.key
	finish
	whole 4 access.json
	has log 'access log: 1 lines were lost'
	printf note >access.json
	launch
	accepted $HOST host.key
	finish
	same "$(head -n 1 access.json) $(grep -c '^{' access.json)" 'note 2'
}

it full "on a full or failing disk verdicts go on, and whole lines are lost, counted and logged"
t_full() {
	bad_disk_setup
	total=0
	for fault in F W p -; do
		disk $fault
		before=$(lost)
		load 999
		await settled $((total += 1000))
		whole "$(written)" access.json
		case $fault in
		[FW]) same "$(lost)" $((before + 1000)) ;;
		p) below "$before" "$(lost)" 'lost lines' ;;
		-) same "$(lost)" "$before" ;;
		esac
		[ $fault != F ] || logged 'lines were lost: No space left'
	done
	count=$(lost)
	same "$(ask .access_lines_lost status)" "$count"
	finish
	same "$(awk '/lines were lost/ { n += $5 } END { print n }' log)" "$count"
}

it append_only "a line that cannot be taken back is finished when there is room, after a reload too"
t_append_only() {
	bad_disk_setup
	disk a
	load 999
	await settled 1000
	ctl reload
	disk -
	load 9
	await settled 1010
	whole "$(written)" access.json
}

losing() {
	load 100000
	total=$((total + 100001))
	[ "$(lost)" -gt 0 ]
}

it slow "behind a disk that hangs, verdicts and reloads go on in bounded memory"
t_slow() {
	bad_disk_setup
	disk h
	total=0
	await losing
	await losing
	await losing
	[ "${SANITIZED:-}" ] || below "$(memory "$(pids verifier)")" 100000 'KiB of memory'
	logged 'lines were lost: the file is too slow'
	for n in 1 2 3; do
		mv access.json access.json.$n
		ctl reload
	done
	disk -
	await settled $total
	same "$(cat access.json* | wc -l | tr -d ' ')" "$(written)"
	accepted $HOST host.key
	finish
	whole 2 access.json
}

it hung_stop "a disk that hangs does not hold up a stop, and what it cost is logged"
t_hung_stop() {
	bad_disk_setup
	disk h
	load 999
	finish
	has log 'access log: 1000 lines were lost'
	lacks log 'died of signal'
}

it fifo "a FIFO needs no reader at first, and one that nobody reads can be replaced"
t_fifo() {
	mkfifo access.json
	setup
	load 4999
	ctl reload
	head -n 5000 access.json >heard
	whole 5000 heard
	load 4999
	exec 5<access.json
	rm access.json
	ctl reload
	cat <&5 >rest &
	await settled 10000
	same "$(lost)" 0
	finish
	wait
	whole 5000 rest access.json
}

it alert "lost lines raise an alert"
t_alert() {
	atf_require_prog promtool
	alerts_hold <<-END
	- interval: 1m
	  input_series:
	  - {series: aved_access_log_lines_lost_total, values: 0x10 1x30}
	  promql_expr_test:
	  - {expr: 'count(ALERTS{alertname="AvedAccessLogLost"})', eval_time: 9m, exp_samples: []}
	  - {expr: 'count(ALERTS{alertname="AvedAccessLogLost"})', eval_time: 12m, exp_samples: [{value: 1}]}
	END
}
