#!/usr/bin/env atf-sh
# FreeBSD's jails: those that our processes make, and starting inside one.
# shellcheck source=regress/avediscd/discovery.sh
. "$(atf_get_srcdir)/source/regress/avediscd/discovery.sh"

need_jails() {
	need_root
	[ "$(sysctl -n security.jail.jailed 2>/dev/null)" = 0 ] || atf_skip "needs FreeBSD's jails"
}

jail_of() {
	ps -o jid= -p "$1" | tr -d ' '
}

# confined PID USER: it is in capability mode, and has a jail without addresses,
# which is added to JAILS.
confined() {
	ps -o state= -p "$1" | grep -q C || atf_fail "$1 is not in capability mode"
	same "$(ps -o user= -o ruser= -p "$1" | xargs)" "$2 $2"
	succeeds jls -n -j "$(jail_of "$1")"
	has out ' ip4=disable '
	has out ' ip6=disable '
	JAILS="${JAILS:-} $(jail_of "$1")"
}

# Starts aved in a jail with our files and addresses, and those settings.
start_jailed() {
	wrap jail -c path=/ ip4=inherit "$@" command=sh -c "'cd \"\$0\" && exec \"\$@\"'" "'$PWD'" \
	    env "'PATH=$PATH'"
	start
	enrol
	accepted $HOST host.key
}

finish_jailed() {
	kill "$(pids parent)"
	wait "$PID"
}

it own "each child of root, and root's avectl, has a jail that ends with it"
t_own() {
	need_jails
	guarded
	gets_in nqn $DISC
	same "$(ask '[.processes[1:][].sandbox] | unique[]' status)" 'chroot, jail, Capsicum'
	same "$(ask .keys_locked status)" true
	confined "$(pids verifier)" daemon
	for pid in $(pids frontend) $(pgrep -P "$DISC_PID"); do
		confined "$pid" nobody
	done
	echo "$HOST $(cat host.key)" >list
	before=$(metric aved_connections)
	avectl -j -s sock bench $ARRAY psk array.psk entities list connections 1 depth 1 \
	    duration 1h >json &
	await answers $((before + 1)) .connections status
	confined $! nobody
	end_load $!
	kill "$DISC_PID"
	finish
	for jail in $JAILS; do
		await not jls -d -j "$jail"
	done
}

it inside "in a jail that allows neither jails nor locking, aved serves and says so"
t_inside() {
	need_jails
	start_jailed
	same "$(ask '[.processes[1:][].sandbox] | unique[]' status)" 'chroot, Capsicum'
	has log 'may reach swap.*allow.mlock'
	same "$(ask .keys_locked status)" false
	finish_jailed
}

it nested "in a jail that allows jails, the children get theirs, with or without locking"
t_nested() {
	need_jails
	for locked in false true; do
		start_jailed children.max=10 allow.mlock=$locked
		same "$(ask '[.processes[1:][].sandbox] | unique[]' status)" 'chroot, jail, Capsicum'
		same "$(ask .keys_locked status)" $locked
		finish_jailed
		rm -r store
	done
}
