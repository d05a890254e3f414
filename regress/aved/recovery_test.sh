#!/usr/bin/env atf-sh
# What the parent of each daemon does when a child or a listener is in trouble.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

# describe DAEMON [LINE ...]: writes DAEMON.conf. No AVE or target is running.
describe() {
	_daemon=$1
	shift
	[ -e array.psk ] || (umask 077 && gen psk >array.psk && gen port >closed)
	_ave="ave $AVE address 127.0.0.1 port $(cat closed)"
	case $_daemon in
	aved)
		configure "$@"
		return
		;;
	avediscd)
		set -- "nqn $ARRAY" 'listen on 127.0.0.1 port auto' 'state state' \
		    'authenticate psk array.psk' "$@"
		;;
	avegated)
		set -- "listen on 127.0.0.1 port auto forward to 127.0.0.1 port $(cat closed)" \
		    "subsystem $ARRAY psk array.psk" "prefork ${RELAYS:-2}" "$@"
		;;
	esac
	printf '%s\n' 'user nobody' 'control socket sock' "$_ave" "$@" >"$_daemon.conf"
}

# run DAEMON [COMMAND ...]: starts it through that command, and sets PID.
run() {
	_daemon=$1
	shift
	: >log
	"$@" "$_daemon" -d -f "$_daemon.conf" 2>>log &
	PID=$!
	await is_up_or_gone
	[ -s status ] || atf_fail "$_daemon did not start: $(tail -n 1 log)"
}

# lose_key ROLE: takes the key file away, and kills that child.
lose_key() {
	mv array.psk other.psk
	kill -9 "$(pids "$1")"
	logged 'array.psk: No such file'
}

use_other_key() {
	sed 's/array[.]psk/other.psk/' "$1.conf" >new.conf
	mv new.conf "$1.conf"
}

it reload_mends "a reload mends a daemon whose new child lacks a key file"
t_reload_mends() {
	for pair in avegated:authenticator avediscd:worker; do
		daemon=${pair%:*}
		describe "$daemon"
		run "$daemon"
		lose_key "${pair#*:}"
		ctl_fails 'not serving.*array.psk: No such file' status
		ctl_fails 'array.psk: No such file' reload
		use_other_key "$daemon"
		ctl reload
		ctl status
		same "$(ask .children_died status)" 1
		finish
	done
}

it file_mends "so does a file that is put right, without a reload"
t_file_mends() {
	describe avediscd
	run avediscd
	cp array.psk good.psk
	echo damaged >array.psk
	kill -9 "$(pids worker)"
	logged 'not serving until a reload'
	ctl_fails 'not serving.*psk' status
	cp good.psk array.psk
	await avectl -s sock status
	has log 'worker has recovered'
}

it relays_meanwhile "relays are replaced, and serve, while the authenticator cannot"
t_relays_meanwhile() {
	RELAYS=1
	describe avegated
	run avegated
	relay=$(pids relay) port=$(ask '.listeners[0].port' status)
	lose_key authenticator
	kill -9 "$relay"
	await gone "$relay"
	# Only a relay that accepts can find that the target is down.
	nvmehost "$port" init 0 0 >/dev/null 2>&1 &
	await grep 'relay 1: .*Connection refused' log
	use_other_key avegated
	kill -HUP "$PID"
	logged 'configuration reloaded'
	same "$(ask '[.processes[].role] | join(" ")' status)" 'parent authenticator relay'
}

it crash_mends "a reload is answered while each new authenticator dies at once"
t_crash_mends() {
	cp -R "$BUILD/sbin" "$BUILD/libexec" .
	describe avegated
	run avegated env "PATH=$PWD/sbin"
	chmod a-x libexec/aved/avegated-authenticator
	lose_key authenticator
	logged 'cannot run'
	use_other_key avegated
	kill -HUP "$PID"
	logged 'reload failed'
	chmod a+x libexec/aved/avegated-authenticator
	ctl reload
	ctl status
}

# run_installed DAEMON [LINE ...]: runs it from a copy that the case can upgrade.
run_installed() {
	rm -rf sbin libexec
	cp -R "$BUILD/sbin" "$BUILD/libexec" .
	describe "$@"
	run "$1" env "PATH=$PWD/sbin"
}

# replace FILE [FROM]: as "make install" and dpkg do.
replace() {
	cp "${2:-$1}" "$1.new"
	mv -f "$1.new" "$1"
}

it restart_due "status and the metrics say when the parent or any child has been replaced"
t_restart_due() {
	for pair in aved:libexec/aved/aved-frontend avediscd:sbin/avediscd \
	    avegated:libexec/aved/avegated-authenticator; do
		daemon=${pair%:*}
		run_installed "$daemon"
		same "$(ask .restart_due status) $(metric "${daemon}_restart_due")" 'false 0'
		replace "${pair#*:}"
		await answers true .restart_due status
		same "$(metric "${daemon}_restart_due")" 1
		ctl status
		has out '^restart due: +yes'
		logged 'a restart is due'
		finish
	done
}

it own_release "after an upgrade, new children are of the daemon's release"
t_own_release() {
	[ "$(uname)" != OpenBSD ] || atf_skip "needs fexecve"
	RELAYS=1
	run_installed avegated
	for role in authenticator relay; do
		replace libexec/aved/avegated-$role sbin/avectl
		pid=$(pids $role)
		kill -9 "$pid"
		await has_new $role "$pid"
	done
	! has_proc || same "$(cat "/proc/$(pids relay)/comm")" avegated-relay
	RELAYS=2
	describe avegated
	ctl reload
	same "$(pids relay | grep -c .) $(ask .children_died status)" '2 2'
	lacks log restarting
}

it restart_whole "a daemon that has lost a child's program restarts, with its pid and its options"
t_restart_whole() {
	cp -R "$BUILD/sbin" "$BUILD/libexec" .
	describe avegated
	# shellcheck disable=SC2064
	trap "kill \$(cat pid); show_logs" EXIT
	succeeds sbin/avegated -f avegated.conf -P pid
	PID=$(cat pid) children="$(pids authenticator) $(pids relay)"
	# Like overwriting it, this alters the very file that the parent holds.
	touch -t 202001010000 libexec/aved/avegated-relay
	await answers true .restart_due status
	kill -9 "$(pids relay | head -n 1)"
	for pid in $children; do
		await gone "$pid"
	done
	await answers false .restart_due status
	same "$(pids parent) $(cat pid) $(pids relay | grep -c .)" "$PID $PID 2"
}

# run_short DAEMON: starts it so that files in the folder "short" make calls fail.
run_short() {
	mkdir -p short
	describe "$1"
	run "$1" env "SHORTAGE=$PWD/short" "LD_PRELOAD=$BUILD/regress/tools/quirks.so"
}

# logged_times N PATTERN: or the daemon has ended, which the caller finds out.
logged_times() {
	[ "$(grep -c "$2" log)" -ge "$1" ] || gone "$PID"
}

# has_new ROLE PID
has_new() {
	pids "$1" >new && [ -s new ] && ! grep -qx "$2" new
}

it no_start "a child that cannot be started is tried again, and the others go on"
t_no_start() {
	for pair in aved:frontend avediscd:worker avegated:relay; do
		run_short "${pair%:*}"
		for call in socketpair pipe2 fork; do
			victim=$(pids "${pair#*:}" | head -n 1)
			ask ".processes[].pid | select(. != $victim)" status >others
			: >log
			touch short/$call
			kill -9 "$victim"
			await logged_times 1 'cannot start'
			while read -r pid; do
				not gone "$pid" || atf_fail "$pair: a process ended for want of $call"
			done <others
			rm short/$call
			await has_new "${pair#*:}" "$victim"
		done
		finish
	done
}

# outlasts CALL PATTERN: in the folder CALL, aved goes on starting
# verifiers that fail with that pattern in the log, and serves once they do not.
outlasts() {
	mkdir "$1" && cd "$1" || exit
	run_short aved
	enrol
	touch "short/$1"
	[ "$1" != pipe2 ] || mv master.key away.key
	kill -9 "$(pids verifier)"
	await logged_times 8 "$2"
	rm "short/$1"
	[ ! -e away.key ] || mv away.key master.key
	await is_up_or_gone
	lacks log 'giving up'
	PORT=$(ask '.listeners[0].port' status)
	accepted $HOST host.key
	finish
}

it long_shortage "a shortage that outlasts eight starts is no crash loop"
t_long_shortage() {
	(outlasts pthread_create 'cannot start a thread') &
	threads=$!
	(outlasts loader 'status 127') &
	loader=$!
	# Without a descriptor, the master key could not be opened either.
	(outlasts pipe2 'master key .*No such file') &
	for job in $! $threads $loader; do
		wait "$job" || atf_fail "aved did not outlast a shortage"
	done
}

it no_passing "a descriptor that the kernel cannot pass yet costs no child"
t_no_passing() {
	run_short avegated
	before=$(ask '[.processes[].pid] | @text' status)
	touch short/sendmsg
	kill -HUP "$PID"
	logged 'sendmsg failed'
	rm short/sendmsg
	await grep -e 'configuration reloaded' -e 'reload failed' log
	same "$(ask '[.processes[].pid] | @text' status)" "$before"
	has log 'configuration reloaded'
}

# with_file_table N DESCRIPTORS COMMAND ...: as if the system could open N files.
with_file_table() {
	echo "$1" >file-max
	_files=$2
	shift 2
	exec unshare -m sh -c 'mount --bind file-max /proc/sys/fs/file-max && exec "$@"' - \
	    within "files=$_files" "$@"
}

need_file_table() {
	(with_file_table 100 100 true) || atf_skip "cannot replace fs.file-max in a namespace"
}

it file_table "connections take no more than half of the system's open files"
t_file_table() {
	need_root
	need_file_table
	atf_require_prog ss
	gen secret >key
	cat >count.sh <<-'END'
	until [ "$(ss -ltnH "sport = :$2" | awk '{ print $2 }')" = 0 ]; do sleep 0.05; done
	for pid in $(avectl -s sock status | awk -v role="$1" '$1 == role { print $2 }'); do
		ls "/proc/$pid/fd"
	done | wc -l >held
	END
	RELAYS=1 most=400
	for pair in aved:frontend avediscd:worker avegated:relay; do
		describe "${pair%:*}"
		run "${pair%:*}" with_file_table 800 4000
		if [ "$pair" = avegated:relay ]; then
			# The first relay must give up part of its share. A silent
			# host has only one of a queue's two descriptors.
			RELAYS=3 most=200
			describe avegated
			ctl reload
		fi
		port=$(ask '.listeners[0].port' status)
		succeeds flood "$port" silent 900 $HOST $AVE key "sh count.sh ${pair#*:} $port"
		below 100 "$(cat held)" "descriptors of $pair"
		below "$(cat held)" $most "descriptors of $pair"
		finish
	done
}

it file_advice "the log does not ask for more descriptors when the system's limit cut them"
t_file_advice() {
	need_file_table
	describe aved 'max connections 4000'
	run aved with_file_table 1000 1000
	has log "open files allows 308 connections.*fs.file-max to 8384"
	lacks log 'descriptors allows'
	same "$(ask .connections_limit status)" 308
}

it starved "a child in an endless loop is replaced, and those that it starves are not"
t_starved() {
	atf_require_prog taskset
	RELAYS=2
	describe avegated
	run avegated env QUIRK=spin "LD_PRELOAD=$BUILD/regress/tools/quirks.so"
	authenticator=$(pids authenticator)
	looping=$(pids relay | head -n 1) relay=$(pids relay | tail -n 1)
	processor=$(taskset -cp $$ | sed 's/.*[^0-9]//')
	for pid in $authenticator $relay $looping; do
		succeeds taskset -cp "$processor" "$pid"
	done
	succeeds renice -n 19 -p "$authenticator" "$relay"
	kill -USR1 "$authenticator" "$relay" "$looping"
	# A reload's wait for an answer must be as fair.
	kill -HUP "$PID"
	await gone "$looping"
	kill -USR2 "$authenticator" "$relay"
	logged 'reload failed'
	await has_new relay "$looping"
	same "$(pids authenticator) $(pids relay | grep -x "$relay")" "$authenticator $relay"
	same "$(ask '[.children_silent, .children_died] | @text' status)" '[1,0]'
}

# run_nomem DAEMON [LINE ...]: a signal then makes one allocation of a process fail.
run_nomem() {
	[ -z "${SANITIZED:-}" ] || atf_skip "the sanitizers have a malloc of their own"
	describe "$@"
	run "$1" env QUIRK=nomem "LD_PRELOAD=$BUILD/regress/tools/quirks.so"
}

it verifier_nomem "a front end is not blamed when the verifier has no memory for a message"
t_verifier_nomem() {
	[ "$(uname)" != OpenBSD ] || atf_skip "the quirk makes no allocation of this child fail here"
	run_nomem aved 'prefork 1'
	enrol
	PORT=$(ask '.listeners[0].port' status) verifier=$(pids verifier)
	# To receive a request, and to answer it. Eight failures would end aved.
	for signal in USR1 USR2 USR1 USR2 USR1 USR2 USR1 USR2; do
		frontend=$(pids frontend)
		peer "$PORT" as $ARRAY $AVE array.psk shake ask $HOST host.key \
		    run "kill -$signal $verifier" ask $HOST host.key >out 2>&1
		await gone "$frontend"
		lacks log 'expelling|died|giving up'
		await has_new frontend "$frontend"
	done
	same "$(grep -c 'lost the channel to front end 1: out of memory' log)" 8
	same "$(pids verifier) $(ask .children_died status)" "$verifier 0"
	accepted $HOST host.key
}

it parent_nomem "nor is a child when the parent has none"
t_parent_nomem() {
	run_nomem avediscd
	worker=$(pids worker)
	kill -USR1 "$PID"
	avectl -s sock log verbose >out 2>&1
	logged 'lost the channel to worker: out of memory'
	await has_new worker "$worker"
	same "$(ask .children_died status)" 0
}

# Has the authenticator send a message to each relay that it is linked to.
relay_lost_channel() {
	avectl -s sock disconnect $HOST
	logged_times "$1" 'lost the channel to the authenticator: out of memory'
}

it relay_nomem "a relay that had no memory for a message lives on, and is linked again"
t_relay_nomem() {
	[ "$(uname)" != OpenBSD ] || atf_skip "the quirk makes no allocation of this child fail here"
	RELAYS=1
	run_nomem avegated
	before=$(ask '[.processes[].pid] | @text' status) relay=$(pids relay)
	for count in 1 2; do
		kill -USR1 "$relay"
		await relay_lost_channel $count
	done
	same "$(ask '[.processes[].pid] | @text' status)" "$before"
}

# listen_first DAEMON ADDRESS ...: puts that listener before the one that it has.
listen_first() {
	_daemon=$1
	shift
	[ "$_daemon" != avegated ] || set -- "$@" forward to 127.0.0.1 port "$(gen port)"
	echo listen on "$@" | cat - "$_daemon.conf" >new.conf
	mv new.conf "$_daemon.conf"
}

states_are() {
	answers "$1" '[.listeners[].state] | join(" ")' status
}

# serves DAEMON [COMMAND ...]: on its last listener, to a client run through that command.
serves() {
	_daemon=$1 _port=$(ask '.listeners[-1].port' status)
	shift
	case $_daemon in
	aved)
		gen secret >array.key
		ctl entity add $ARRAY secret array.key psk array.psk
		succeeds "$@" peer "$_port" as $ARRAY $AVE array.psk shake
		;;
	avediscd) succeeds "$@" nvmehost "$_port" init 0 0 ;;
	avegated)
		"$@" nvmehost "$_port" init 0 0 >/dev/null 2>&1
		# The relay names the target of the listener that it accepted on.
		await grep "relay .*127.0.0.1:$(cat closed).*Connection refused" log
		;;
	esac
}

it absent_address "an address that the machine lacks stops neither a start nor a reload"
t_absent_address() {
	for daemon in aved avediscd avegated; do
		describe $daemon
		listen_first $daemon 203.0.113.1 port 4000
		run $daemon
		logged 'waiting to listen on 203.0.113.1:4000'
		has status '^203.0.113.1 +4000 .* waiting$'
		listen_first $daemon 203.0.113.2 port auto
		ctl reload
		logged 'waiting to listen on 203.0.113.2:0'
		same "$(grep -c 'waiting to listen' log)" 2
		succeeds avectl -j -s sock status
		same "$(jq -c '[.listeners[].state]' out)" '["waiting","waiting","listening"]'
		serves $daemon
		finish
	done
}

# Runs a command in a network of its own, which does not have 127.0.0.1.
without_address() {
	exec unshare -n sh -c 'ip link set lo up && ip address del 127.0.0.1/8 dev lo &&
	    exec "$@"' - "$@"
}

need_own_network() {
	atf_require_prog nsenter
	(without_address true) || atf_skip "cannot make a network namespace"
}

add_address() {
	succeeds nsenter -t "$PID" -n ip address add 127.0.0.1/8 dev lo
}

it late_address "it is bound when it comes, by the same processes"
t_late_address() {
	need_own_network
	for daemon in aved avediscd avegated; do
		describe $daemon
		listen_first $daemon 203.0.113.1
		run $daemon without_address
		await states_are 'waiting waiting'
		before=$(ask '[.processes[].pid] | @text' status)
		add_address
		await states_are 'waiting listening'
		logged "listening on 127.0.0.1:$(ask '.listeners[1].port' status)"
		serves $daemon nsenter -t "$PID" -n
		# avectl passes over a listener that is waiting.
		[ $daemon != aved ] ||
		    succeeds nsenter -t "$PID" -n avectl -s sock probe $ARRAY \
		    secret array.key psk array.psk
		same "$(ask '[.processes[].pid] | @text' status)" "$before"
		finish
	done
}

it late_in_use "if it is in use by then, that is an error, which a reload can mend"
t_late_in_use() {
	need_own_network
	FIXED_PORT=4000
	describe aved 'listen on 0.0.0.0 port 4000'
	run aved without_address
	add_address
	await states_are 'failed listening'
	logged 'cannot listen on 127.0.0.1:4000: Address already in use'
	ctl_fails '127.0.0.1:4000.*in use' reload
	describe aved
	ctl reload
	await states_are listening
	serves aved nsenter -t "$PID" -n
}
