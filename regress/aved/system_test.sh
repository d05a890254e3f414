#!/usr/bin/env atf-sh
# The limits that the system sets, and starting twice.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

describe() {
	printf '%s\n' "nqn $OTHER" "listen on 127.0.0.1 port $1" 'user nobody' 'state state' >disc.conf
}

it descriptors "too few descriptors are reported, with the connections that they allow"
t_descriptors() {
	wrap within files=300
	start 'prefork 2' 'max connections 1000'
	has log 'descriptors allows 408 connections, not the 1000 .*raise .* to 596'
	same "$(ask '[.connections_limit, .descriptors_limit] | join(" ")' status)" '408 300'
	same "$(metric aved_connections_limit) $(metric aved_descriptors_limit)" '408 300'
	configure 'prefork 2' 'max connections 100'
	ctl reload
	same "$(metric aved_connections_limit) $(grep -c 'descriptors allows' log)" '100 1'
	describe auto
	within files=300 avediscd -d -f disc.conf 2>disc.log &
	await grep -q 'descriptors allows 204 connections' disc.log
}

it backlog "a short backlog is reported"
t_backlog() {
	case $(uname -s) in
	Linux)
		set -- unshare -n sh -c "'echo 100 >/proc/sys/net/core/somaxconn && exec \"\$@\"'" -
		sh -c "$* true" || atf_skip "cannot make a network namespace"
		wrap "$@"
		limit=100
		;;
	OpenBSD) limit=$(sysctl -n kern.somaxconn) ;;
	*) limit=$(sysctl -n kern.ipc.soacceptqueue) ;;
	esac
	[ "$limit" -lt 4096 ] || atf_skip "this system's backlog is long enough"
	start
	has log "backlog to $limit,.*raise the sysctl .* to 4096"
	same "$(ask .backlog_limit status) $(metric aved_backlog_limit)" "$limit $limit"
}

it locked_memory "keys that cannot be locked in memory are reported"
t_locked_memory() {
	[ -z "${SANITIZED:-}" ] || atf_skip "the sanitizers make mlock do nothing"
	# Root would lift the limit.
	if is_root; then
		cp -R "$BUILD/sbin" "$BUILD/libexec" .
		chown -R 12345 .
		wrap within locked=65536 uid=12345 env "PATH=$PWD/sbin"
	else
		wrap within locked=65536
	fi
	start
	logged 'may reach swap'
	has log 'limit is 64 KiB.*raise'
	same "$(ask '[.keys_locked, .locked_memory_limit] | @text' status)" '[false,65536]'
	same "$(metric aved_keys_locked) $(metric aved_locked_memory_limit_bytes)" '0 65536'
}

it second_start "a second start leaves the first one's socket, even when it seems stale"
t_second_start() {
	start
	enrol
	sed 's/"store"/"store2"/' aved.conf >second.conf
	fails 'control socket .* another aved' aved -d -f second.conf
	ctl status
	# Nobody listens on this one, which is how FreeBSD shows a full queue.
	mkdir other
	(cd other && start && kill -9 "$PID")
	await not avectl -s other/sock status
	mv sock real
	mv other/sock sock
	before=$(ls -i sock)
	fails 'control socket .* another aved' aved -d -f second.conf
	same "$(ls -i sock)" "$before"
	mv real sock
	accepted $HOST host.key
	finish
	[ ! -e sock.lock ] || atf_fail "the lock file is left"
}

it no_chroot "a container that refuses the chroot gets advice"
t_no_chroot() {
	need_root
	atf_require_prog capsh
	configure
	fails 'cannot chroot.*SYS_CHROOT.*ordinary user' capsh --drop=cap_sys_chroot -- -c 'aved -d -f aved.conf'
}

it initialise "-i makes the master key, so that a start need not write beside it"
t_initialise() {
	configure
	succeeds aved -i -f aved.conf
	same "$(find master.key -perm 600)" master.key
	before=$(snapshot)
	succeeds aved -i -f aved.conf
	same "$(snapshot)" "$before"
	launch
	lacks log 'created the master key'
	grep ^ExecStart "$SOURCE/etc/systemd/aved.service" | tail -n 2 >commands
	same "$(xargs <commands)" 'ExecStartPre=+/usr/local/sbin/aved -i ExecStart=/usr/local/sbin/aved'
	finish
	rm master.key
	fails 'is missing' aved -i -f aved.conf
}

it pid_file "-P keeps the parent's ID in a file, which a second start leaves alone"
t_pid_file() {
	configure
	succeeds aved -f aved.conf -P pid
	parent=$(pids parent)
	same "$(cat pid)" "$parent"
	describe auto
	fails 'locked by a running daemon' avediscd -f disc.conf -P pid
	same "$(cat pid)" "$parent"
	kill "$parent"
	await not test -e pid
	cp master.key saved
	fails 'not a lock file' aved -f aved.conf -P master.key
	atf_check cmp master.key saved
}
