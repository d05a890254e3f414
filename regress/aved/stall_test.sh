#!/usr/bin/env atf-sh
# Processes that hang, and a log that nobody reads.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

it front_end "a stopped front end is replaced, and counted"
t_front_end() {
	start 'prefork 1'
	enrol
	verifier=$(pids verifier)
	kill -STOP "$(pids frontend)"
	accepted $HOST host.key
	logged 'frontend 1 has been silent'
	await answers 1 .children_silent status
	same "$(metric 'aved_children_replaced_total{cause="silent"}')" 1
	same "$(metric 'aved_children_replaced_total{cause="died"}') $(pids verifier)" "0 $verifier"
}

it verifier "a stopped verifier is replaced"
t_verifier() {
	start
	enrol
	kill -STOP "$(pids verifier)"
	logged 'verifier has been silent'
	await answers 1 .children_silent status
	accepted $HOST host.key
}

it worker "so is the discovery controller's worker"
t_worker() {
	printf '%s\n' "nqn $OTHER" 'listen on 127.0.0.1 port auto' 'user nobody' 'state state' >disc.conf
	avediscd -d -f disc.conf 2>log &
	logged 'ready as'
	kill -STOP "$(pgrep -P $!)"
	succeeds avectl discover address "$(sed -n 's/.*listening on //p' log)" timeout 60s
	has log 'worker has been silent'
}

it hung_daemon "avectl gives up on a hung daemon, and says what may have happened"
t_hung_daemon() {
	start
	enrol
	all=$(ask '.processes[].pid' status)
	# shellcheck disable=SC2086
	kill -STOP $all
	avectl -s sock status 2>asked &
	ctl_fails 'no sign of life for 15 s; the change may have been made' entity disable $HOST
	wait $!
	has asked 'no sign of life for 15 s$'
	# The parent slept as long as its children, so it blames none of them.
	# shellcheck disable=SC2086
	kill -CONT $all
	ctl reload
	same "$(ask '[.processes[].pid] | @text' status)" "$(echo "$all" | jq -sc .)"
	lacks log silent
}

it slow_disk "a disk that takes longer than any timeout is not silence"
t_slow_disk() {
	echo - >fault
	wrap env "BADDISK=$PWD/fault" "LD_PRELOAD=$BUILD/regress/tools/baddisk.so"
	start
	enrol
	printf H | bytes poke fault
	mkdir second
	(cd second && configure && exec ../aved.sh -d -f aved.conf 2>log) &
	avectl -s sock entity add $OTHER secret array.key 2>err &
	change=$!
	sleep 17 # the span that must be outlasted
	accepted $HOST host.key
	not gone $change || atf_fail "the disk was not slow: $(cat err)"
	lacks second/log ready
	printf - | bytes poke fault
	wait $change || atf_fail "$(cat err)"
	await grep 'ready as' second/log
	lacks log silent
}

it slow_stop "a stop gives the verifier longer than the others to save"
t_slow_stop() {
	with_bad_disk
	start
	enrol
	accepted $HOST host.key
	verifier=$(pids verifier)
	printf H | bytes poke fault
	kill "$PID"
	sleep 12 # the span that must be outlasted
	not gone "$verifier" || atf_fail "the verifier was not waited for"
	finish_commit
	launch
	same "$(ask '.[0].last_used != null' keys $HOST)" true
}

stop_in_restore() {
	with_bad_disk
	start
	enrol
	ctl backup copy
	accepted $HOST host.key
	stop_in_commit restore copy
}

it late_commit "a stop saves the last uses of keys that a commit has just sealed anew"
t_late_commit() {
	stop_in_restore
	finish_commit
	launch
	same "$(ask '.[-1].action' audit) $(ask '.[0].last_used != null' keys $HOST)" 'restore true'
}

it hung_commit "a stop does not wait for ever for a commit, and says what it lost"
t_hung_commit() {
	stop_in_restore
	wait "$PID" || atf_fail "aved did not stop cleanly"
	has log 'without saving when keys were last used'
}

dropping() {
	ctl_fails 'reload failed' reload
	[ "$(metric aved_log_lines_dropped_total)" -gt 0 ]
}

it unread_log "when nobody reads the log, lines are dropped and counted, and all else works"
t_unread_log() {
	configure
	mkfifo pipe
	aved -d -f aved.conf 2<>pipe &
	PID=$!
	await avectl -s sock status
	enrol
	configure "$(seq 100 | sed 's/^/frob/')"
	await dropping
	configure
	ctl reload
	victim=$(pids verifier)
	kill -9 "$victim"
	await answers 1 '.children_died | if . > 0 then 1 else 0 end' status
	cat pipe >heard &
	await grep 'log lines were dropped' heard
	kill $!
	configure "$(seq 100 | sed 's/^/frob/')"
	for _ in $(seq 20); do
		ctl_fails 'reload failed' reload
	done
	finish
}
