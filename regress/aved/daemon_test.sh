#!/usr/bin/env atf-sh
# Starting, refusing to start, reloading and stopping.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

bad_line() {
	configure "$1"
	fails "aved.conf:8: .*$2" aved -n -f aved.conf
}

it configuration "-n checks the file, and an error gives file, line and cause"
t_configuration() {
	configure
	atf_check -e match:OK aved -n -f aved.conf
	[ ! -e store ] || atf_fail "-n made a store"
	crlf <aved.conf | bytes utf16 le bom >windows.conf
	atf_check -e match:OK aved -n -f windows.conf
	bad_line 'frob 1' 'unknown statement'
	bad_line 'prefork 0' 'from 1 to 16'
	bad_line 'prefork 2 3' 'unexpected'
	bad_line 'nqn "x"' 'already given on line 1'
	bad_line 'idle timeout 5' 'not a time'
	bad_line 'listen on localhost' 'not an IPv4'
	bad_line 'listen on ::1 port 70000' '65535'
	bad_line 'tls groups "ffdhe2048"' ffdhe2048
	bad_line 'tls ciphers "RC4"' RC4
	bad_line 'psk derivation other' tp8019
	bad_line 'keystore "open' 'quote'
	bad_line "psk $(gen psk)" 'keys do not belong'
	lacks err NVMeTLSkey
	: >aved.conf
	fails '"nqn" is required' aved -n -f aved.conf
	fails 'No such file' aved -f absent.conf
	atf_check -s exit:2 -e match:usage aved -x
	atf_check -e match:OK aved -n -f "$SOURCE/etc/aved.conf"
	atf_check -e match:OK avediscd -n -f "$SOURCE/etc/avediscd.conf"
}

it background "without -d, the command returns once aved answers"
t_background() {
	configure
	atf_check -e ignore aved -f aved.conf
	ctl status
	parent=$(pids parent)
	children="$(pids verifier) $(pids frontend)"
	kill "$parent"
	for pid in $parent $children; do
		await gone "$pid"
	done
	[ ! -e sock ] || atf_fail "the socket is left"
	chmod 644 master.key
	fails 'others can read' aved -f aved.conf
}

it processes "each role has its own process, user and sandbox"
t_processes() {
	start 'prefork 3'
	same "$(pids frontend | wc -l | tr -d ' ')" 3
	same "$(ask '.processes[1:] | all(.sandbox | test("seccomp|pledge|Capsicum"))' status)" true
	same "$(find sock master.key store/keystore.db -perm 600 | wc -l | tr -d ' ')" 3
	! has_proc || for pid in $(pids verifier) $(pids frontend); do
		same "$(cat /proc/"$pid"/task/*/status | grep '^Seccomp:' | sort -u)" "Seccomp:${TAB}2"
		has /proc/"$pid"/limits 'core file size +0 +0'
	done
	is_root || return 0
	same "$(ps -o user= -p "$(pids verifier)" | xargs)" daemon
	for pid in $(pids frontend); do
		same "$(ps -o user= -p "$pid" | xargs)" nobody
		if has_proc; then
			same "$(ls -A /proc/"$pid"/root/)" ""
		else
			fstat -p "$pid" >files
			has files " $pid +root "
		fi
	done
}

it survival "entities survive a restart and a kill -9"
t_survival() {
	start
	enrol
	finish
	launch
	accepted $HOST host.key
	ctl secret set $HOST secret array.key
	kill -9 "$(pids verifier)" "$PID"
	wait "$PID"
	launch
	accepted $HOST array.key
}

# Start-up stops with that message, and the files stay as they are.
refuses() {
	before=$(snapshot)
	fails "$1" aved -d -f "${2:-aved.conf}"
	same "$(snapshot)" "$before"
}

prepared() {
	start
	enrol
	finish
}

it master_key "a missing, wrong, damaged or readable master key stops start-up"
t_master_key() {
	prepared
	mv master.key saved
	refuses 'master key .* is missing'
	(umask 077 && openssl rand -hex 32 >master.key)
	refuses 'wrong master key'
	echo nonsense >master.key
	refuses 'master key'
	cp saved master.key
	chmod 640 master.key
	refuses 'others can read'
	chmod 600 master.key
	launch
	accepted $HOST host.key
}

it bad_store "a damaged, newer or readable store stops start-up"
t_bad_store() {
	prepared
	db=store/keystore.db
	cp $db saved
	chmod 644 $db
	refuses 'others can read or write keystore.db'
	chmod 600 $db
	chmod 750 store
	refuses 'others can read or write the folder'
	chmod 700 store
	sqlite3 $db 'PRAGMA user_version = 99'
	refuses 'format 99, which is newer'
	bytes slice 0 6000 <saved >$db
	refuses damaged
	: >$db
	refuses damaged
	echo 'not a database, though long enough to be looked at as one' >$db
	refuses damaged
	cat saved >$db
	printf '%0400d' 0 | dd of=$db bs=1 seek=8192 conv=notrunc 2>/dev/null
	refuses damaged
}

it in_use "a port, a store or a socket in use stops start-up"
t_in_use() {
	start
	enrol
	sed 's/"sock"/"sock2"/' aved.conf >store.conf
	refuses 'keystore .* another aved' store.conf
	sed 's/"store"/"store2"/' aved.conf >socket.conf
	refuses 'control socket .* another aved' socket.conf
	sed "s/\"store\"/\"store2\"/; s/auto/$PORT/" store.conf >port.conf
	refuses "$PORT.*in use" port.conf
	[ ! -e store2 ] || atf_fail "a store was made"
	accepted $HOST host.key
	ctl status
}

it accounts "as root, the two users must exist, differ and be unprivileged"
t_accounts() {
	need_root
	configure
	sed 's/nobody/no-such-user/' aved.conf >bad.conf
	refuses 'no user "no-such-user"' bad.conf
	sed 's/nobody/daemon/' aved.conf >bad.conf
	refuses 'must differ' bad.conf
	sed 's/nobody/root/' aved.conf >bad.conf
	refuses privileged bad.conf
}

it reload "a reload changes listeners and keeps connections"
t_reload() {
	start
	enrol
	configure 'listen on 127.0.0.1 port auto'
	succeeds peer "$PORT" as $ARRAY $AVE array.psk shake \
	    run 'avectl -s sock reload' ask $HOST host.key
	second=127.0.0.1:$(ask '.listeners[1].port' status)
	ctl probe $HOST secret host.key address "$second"
	configure
	succeeds peer "$second" as $ARRAY $AVE array.psk shake \
	    run 'avectl -s sock reload' ask $HOST host.key
	fails refused peer "$second"
	configure 'max connections 7'
	kill -HUP "$PID"
	await answers 7 '.[] | select(.name == "aved_connections_limit").value' metrics
	accepted $HOST host.key
}

it widening "a reload moves a port between one address and all, and nobody else can take it"
t_widening() {
	FIXED_PORT=$(gen port)
	start
	enrol
	cp aved.conf narrow.conf
	sed 's/127.0.0.1/0.0.0.0/' narrow.conf >aved.conf
	succeeds peer "$PORT" as $ARRAY $AVE array.psk shake \
	    run 'avectl -s sock reload' ask $HOST host.key
	same "$(ask '.listeners[].address' status)" 0.0.0.0
	accepted $HOST host.key
	sed 's/"store"/"store2"/; s/"sock"/"sock2"/' aved.conf >second.conf
	refuses "$PORT.*in use" second.conf
	cp narrow.conf aved.conf
	ctl reload
	same "$(ask '.listeners[].address' status)" 127.0.0.1
	accepted $HOST host.key
}

it scoped "a link-local IPv6 address takes its interface"
t_scoped() {
	bad_line 'listen on fe80::1%absent0' 'no interface "absent0"'
	bad_line 'listen on ::1%1' 'not link-local'
	cat >inside.sh <<-END
	set -e
	aved -f aved.conf
	trap 'kill \$(avectl -j -s sock status | jq .processes[0].pid)' EXIT
	avectl -s sock entity add $HOST >host.key
	avectl -s sock probe $HOST secret host.key address "[fe80::1%\$1]:\$(
	    avectl -j -s sock status | jq .listeners[1].port)"
	END
	if [ "$(uname -s)" = Linux ]; then
		atf_require_prog ip
		unshare -n true || atf_skip "cannot make a network namespace"
		configure 'listen on fe80::1%lo port auto'
		succeeds unshare -n sh -c 'ip link set lo up &&
		    ip address add fe80::1/64 dev lo nodad && sh inside.sh lo'
	else
		configure 'listen on fe80::1%lo0 port auto'
		succeeds sh inside.sh lo0
	fi
	has out 'fe80::1%'
}

it bad_reload "a bad file leaves the old one running; what needs a restart says so"
t_bad_reload() {
	start
	enrol
	configure 'frob'
	ctl_fails '^avectl: /.*aved.conf:8: unknown statement' reload
	same "$(ask '.faults | length' reload)" 1
	printf '%s\n' "nqn $OTHER" 'listen on 127.0.0.1 port auto' 'user nobody' 'state state' >disc.conf
	avediscd -d -f disc.conf 2>disc.log &
	await grep 'ready as' disc.log
	taken=$(sed -n 's/.*listening on .*://p' disc.log)
	configure 'listen on 127.0.0.1 port auto' "listen on 127.0.0.1 port $taken"
	ctl_fails "127.0.0.1:$taken.*in use" reload
	same "$(ask '.listeners | length' status)" 1
	configure 'prefork 5'
	ctl reload
	has err '"prefork" needs a restart'
	accepted $HOST host.key
}

it hardening "programs are PIE, with full RELRO, stack protection and fortification"
t_hardening() {
	atf_require_prog readelf
	for program in "$BUILD"/sbin/* "$BUILD"/libexec/aved/*; do
		readelf -W -h -l -d -s "$program" >elf
		has elf 'Type: *DYN'
		has elf INTERP
		has elf GNU_RELRO
		if [ "$(uname -s)" = OpenBSD ]; then
			# The Makefile says why.
			lacks elf 'BIND_NOW|Flags: NOW'
		else
			has elf 'BIND_NOW|Flags: NOW'
		fi
		lacks elf 'GNU_STACK.*RWE'
		has elf '__stack_chk_fail|__stack_smash_handler'
		[ "$(uname -s)" != Linux ] || [ "${SANITIZED:-}" ] || has elf 'printf_chk'
		case $program in
		*-verifier) lacks elf 'libssl|libtls' ;;
		*-certfront) lacks elf 'libssl|libcrypto|sqlite' ;;
		*) lacks elf 'sqlite|libtls' ;;
		esac
	done
}
