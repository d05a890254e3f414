# What every shell test shares. Each case runs in a fresh folder of its own.
# shellcheck shell=sh disable=SC2034

BUILD=$(cd "$(atf_get_srcdir)/.." && pwd)
SOURCE=$(cd "$(atf_get_srcdir)/source" && pwd -P)
VECTORS=$SOURCE/regress/vectors
PATH=$BUILD/sbin:$BUILD/regress/tools:$PATH
TAB=$(printf '\t')

AVE=nqn.2026-01.org.example:ave
HOST=nqn.2026-01.org.example:host
ARRAY=nqn.2026-01.org.example:array
OTHER=nqn.2026-01.org.example:other

# it NAME DESCRIPTION [SECONDS]: declares the case whose body is the function t_NAME.
it() {
	atf_test_case "$1"
	eval "$1_text=\$2"
	eval "$1_head() { atf_set descr \"\$$1_text\"; atf_set timeout ${3:-600}; }"
	eval "$1_body() { trap show_logs EXIT; t_$1; check_logs; }"
	cases="${cases:-} $1"
}

atf_init_test_cases() {
	for name in $cases; do
		atf_add_test_case "$name"
	done
}

show_logs() {
	tail -n 25 log ./*.log ./*/log >&2 2>/dev/null || true
}

# Whatever a case is about, no process may have crashed unless it was killed.
check_logs() {
	! cat log ./*.log ./*/log 2>/dev/null |
	    grep -e Sanitizer -e 'runtime error' -e 'died of signal [^9]' ||
	    atf_fail "a process crashed"
}

is_root() {
	[ "$(id -u)" = 0 ]
}

need_root() {
	is_root || atf_skip "needs root"
}

# Linux's, that is.
has_proc() {
	[ -r /proc/self/status ]
}

# Waits until a command succeeds.
await() {
	_deadline=$(($(date +%s) + 60)) _tries=0
	until "$@" >/dev/null 2>&1; do
		[ "$(date +%s)" -lt $_deadline ] || atf_fail "never came true: $*"
		if [ $((_tries += 1)) -lt 10 ]; then sleep 0.02; else sleep 0.1; fi
	done
}

not() {
	! "$@"
}

# A process that has ended may stay a zombie until somebody collects it.
gone() {
	! ps -o stat= -p "$1" | grep -qv Z
}

logged() {
	await grep -F -- "$1" log
}

same() {
	[ "$1" = "$2" ] || atf_fail "expected \"$2\", got \"$1\""
}

below() {
	[ "$1" -lt "$2" ] || atf_fail "$3: $1 is not below $2"
}

succeeds() {
	atf_check -o save:out -e save:err "$@"
}

# fails PATTERN COMMAND...: exit status 1, and the pattern on standard error.
fails() {
	_pattern=$1
	shift
	atf_check -s exit:1 -o save:out -e save:err "$@"
	has err "$_pattern"
}

has() {
	grep -Eq -- "$2" "$1" || atf_fail "no \"$2\" in $1: $(bytes slice 0 2000 <"$1")"
}

lacks() {
	! grep -Eq -- "$2" "$1" || atf_fail "\"$2\" is in $1"
}

# hex_at OFFSET LENGTH FILE
hex_at() {
	bytes slice "$1" "$2" <"$3" | bytes hex
}

# Gives text the line ends of Windows.
crlf() {
	awk '{ printf "%s\r\n", $0 }'
}

# shellcheck disable=SC3045
may_open() {
	[ "$(ulimit -Hn)" = unlimited ] || [ "$(ulimit -Hn)" -ge "$1" ]
}

# Skips the case unless its programs may have that many descriptors. Root can
# raise the limit, but OpenBSD silently stops at kern.maxfiles.
# shellcheck disable=SC3045
need_descriptors() {
	may_open $(($1 + 100)) || ulimit -n $(($1 + 100)) 2>/dev/null
	may_open $(($1 + 100)) || atf_skip "needs $1 descriptors"
}

# Writes aved.conf, with any further lines.
configure() {
	cat >aved.conf <<-END
	nqn "$AVE"
	listen on 127.0.0.1 port ${FIXED_PORT:-auto}
	keystore "store"
	master key "master.key"
	control socket "sock"
	frontend user nobody
	verifier user daemon
	END
	[ $# = 0 ] || printf '%s\n' "$@" >>aved.conf
	grep -q ^prefork aved.conf || echo 'prefork 2' >>aved.conf
}

is_up_or_gone() {
	avectl -s sock status >status || gone "$PID"
}

# Starts aved with aved.conf as it is, and sets PID and PORT.
launch() {
	"${AVED:-aved}" -d -f aved.conf 2>>log &
	PID=$!
	await is_up_or_gone
	[ -s status ] || atf_fail "aved did not start: $(tail -n 1 log)"
	PORT=$(awk '$1 == "ADDRESS" { getline; print $2 }' status)
}

# Has aved run through a command from now on.
wrap() {
	printf '#!/bin/sh\nexec %s aved "$@"\n' "$*" >aved.sh
	chmod +x aved.sh
	AVED=./aved.sh
}

start() {
	configure "$@"
	launch
}

finish() {
	kill "$PID"
	wait "$PID" || atf_fail "aved did not stop cleanly"
}

ctl() {
	succeeds avectl -s sock "$@"
}

ctl_fails() {
	_pattern=$1
	shift
	fails "$_pattern" avectl -s sock "$@"
}

# ask FILTER COMMAND...: prints part of a command's JSON.
ask() {
	_filter=$1
	shift
	avectl -j -s sock "$@" | jq -r "$_filter"
}

answers() {
	_expected=$1
	shift
	[ "$(ask "$@")" = "$_expected" ]
}

pids() {
	avectl -s sock status | awk -v role="$1" '$1 == role { print $2 }'
}

metric() {
	avectl -s sock metrics | awk -v name="$1" '$1 == name { print $2 }'
}

# The shipped alert rules pass the tests for promtool that are on standard input.
alerts_hold() {
	printf 'rule_files: ["%s"]\ntests:\n' "$SOURCE/etc/alerts.yml" >cases.yml
	cat >>cases.yml
	succeeds promtool test rules cases.yml
}

# Enrols HOST with host.key, and ARRAY with array.key and array.psk.
enrol() {
	gen secret >host.key
	gen secret >array.key
	gen psk >array.psk
	ctl entity add $HOST secret host.key
	ctl entity add $ARRAY secret array.key psk array.psk
}

# verdict RESPONDER KEY [AUTHENTICATOR KEY]: prints AuthRes and the reason.
verdict() {
	peer "$PORT" as "${3:-$ARRAY}" $AVE "${4:-array.psk}" shake ask "$1" "$2"
}

accepted() {
	same "$(verdict "$@")" "1 0"
}

refused() {
	same "$(verdict "$@")" "2 1"
}

admitted() {
	succeeds peer "$PORT" as "$1" $AVE "$2" shake
}

# The alert is decrypt_error, whatever the cause.
rejected() {
	fails 'alert 51$' peer "$PORT" as "$1" $AVE "$2" shake
}

# cuts_off NQN KEY COMMAND...: that connection is closed when the command returns.
cuts_off() {
	_nqn=$1 _key=$2
	shift 2
	succeeds peer "$PORT" as "$_nqn" $AVE "$_key" shake ask $OTHER host.key \
	    run "avectl -s sock $* >/dev/null" gone
}

# end_load PID: that "avectl -j bench >json" ran until now, and nothing went amiss.
end_load() {
	not gone "$1" || atf_fail "the load ended early: $(cat json)"
	kill -INT "$1"
	wait "$1" || atf_fail "$(cat json)"
	same "$(jq -c '[.wrong, .lost, .verdicts > 0]' json)" '[0,0,true]'
}

# certificate NAME [ISSUER]: makes NAME.pem and NAME.key; with no issuer, a CA.
certificate() {
	(
		umask 077
		openssl ecparam -genkey -noout -name prime256v1 -out "$1.key" &&
		    openssl req -new -sha256 -subj "/CN=$1" -key "$1.key" -out request || exit
		if [ $# = 1 ]; then
			echo 'basicConstraints = CA:TRUE' >extensions
			set -- "$1" -signkey "$1.key"
		else
			echo 'subjectAltName = IP:127.0.0.1' >extensions
			set -- "$1" -CA "$2.pem" -CAkey "$2.key" -set_serial 1
		fi
		openssl x509 -req -sha256 -days 2 -in request -extfile extensions -out "$1.pem" \
		    "$2" "$3" ${4:+"$4" "$5" "$6" "$7"}
	) 2>err || atf_fail "$(cat err)"
}

# Writes own-hosts.sh, which runs a command with the file "hosts" as the only source
# of host names. Change that file in place.
own_hosts() {
	need_root
	unshare -m true 2>/dev/null || atf_skip "needs Linux's mount namespaces"
	echo "$*" >hosts
	echo 'hosts: files' >nsswitch.conf
	chmod 644 hosts nsswitch.conf
	cat >own-hosts.sh <<-END
	exec unshare -m sh -c 'mount --bind "$PWD/hosts" /etc/hosts &&
	    mount --bind "$PWD/nsswitch.conf" /etc/nsswitch.conf && exec "\$@"' sh "\$@"
	END
}

# Prints a process's resident memory in KiB.
memory() {
	ps -o rss= -p "$1" | tr -d ' '
}

# guide_block HEADING N: prints that block of commands of the operating guide.
guide_block() {
	awk -v heading="## $1" -v wanted="$2" '
	    /^```/ { inside = !inside; count += under && inside; next }
	    /^#/ && !inside { under = $0 == heading }
	    under && inside && count == wanted' "$SOURCE"/docs/*.md
}

snapshot() {
	cksum master.key store/* 2>/dev/null
}

is_untouched() {
	[ "$(snapshot)" = "$1" ]
}

# Lays out the kept store of that format, with its keys.
unpack() {
	cp "$SOURCE/regress/formats/$1"/* .
	mkdir -m 700 store
	mv keystore.db store
	chmod 600 master.key store/keystore.db
	! is_root || chown -R daemon store
}

# Has aved's disk obey the letter in the file "fault"; see baddisk.c.
with_bad_disk() {
	echo "${1:--}" >fault
	wrap env "BADDISK=$PWD/fault" "LD_PRELOAD=$BUILD/regress/tools/baddisk.so"
}

# stop_in_commit COMMAND...: with a bad disk, leaves aved stopping while the
# command's commit hangs.
stop_in_commit() {
	_before=$(snapshot) _frontend=$(pids frontend | head -n 1)
	printf H | bytes poke fault
	avectl -s sock "$@" >/dev/null 2>&1 &
	await not is_untouched "$_before"
	kill "$PID"
	await gone "$_frontend"
}

# Lets that commit, and so the stop, come to its end.
finish_commit() {
	printf - | bytes poke fault
	wait "$PID" || atf_fail "aved did not stop cleanly"
}

# Starts aved, whose verifier dies at that write. If it serves first, this
# stops it and makes the file "survived".
dies_at() {
	BADDISK_DIES=$1 LD_PRELOAD=$BUILD/regress/tools/baddisk.so aved -d -f aved.conf 2>dying &
	await sh -c "grep -q 'ready as' dying || ! ps -o stat= -p $! | grep -qv Z"
	! grep -q 'ready as' dying || { touch survived && kill $!; }
	wait $!
}
