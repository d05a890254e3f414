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
	mv libexec/aved/avegated-authenticator .
	lose_key authenticator
	logged 'cannot run'
	use_other_key avegated
	kill -HUP "$PID"
	logged 'reload failed'
	mv avegated-authenticator libexec/aved
	ctl reload
	ctl status
}
