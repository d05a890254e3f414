#!/usr/bin/env atf-sh
# Whatever answers in etcd's place, the replicator and the verdicts go on.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"
# shellcheck source=regress/cluster/etcd.sh
. "$SOURCE/regress/cluster/etcd.sh"
# shellcheck source=regress/cluster/mockverifier.sh
. "$SOURCE/regress/cluster/mockverifier.sh"

ESC=$(printf '\033')
FEED=$(printf '\f')
HEADER='"header":{"revision":"9"}'
# In KiB. An answer has at most 2 MiB, and a few are read at once.
GROWTH_MAX=100000

base64() {
	openssl base64 -A
}

# keep NAME: standard input is that reply.
keep() {
	cat >"replies/$1"
}

# http NAME STATUS BODY [HEADER]
http() {
	{
		printf '%s\r\n' "HTTP/1.1 $2 Status" 'Connection: close' ${4:+"$4"} ''
		bytes slice 0 ${#3} <<-END
		$3
		END
	} | keep "$1"
}

# pair NAME BASE64 [REVISION]
pair() {
	printf '{"key":"%s","value":"%s","create_revision":"1","mod_revision":"%s"}' \
	    "$(printf %s "/aved/$1" | base64)" "$2" "${3:-1}"
}

# state NAME PAIRS [REVISION]: a reply that suits every call but a watch.
state() {
	http "$1" 200 "{\"header\":{\"revision\":\"${3:-9}\"},\"succeeded\":true,\"ID\":\"1\",
	    \"TTL\":\"4\",\"token\":\"fresh\",\"responses\":[{\"response_range\":{\"kvs\":[$2]}}]}"
}

# label SIZE NONCE: that of generation 1, from hexadecimal with the low byte first.
label() {
	echo "01010000000000000000${1}${2}00000000000000" | bytes unhex | base64
}

times_over() {
	awk -v count="$1" -v text="$2" 'BEGIN { while (count-- > 0) printf "%s", text }'
}

# serves CALL REPLY ...: from now on, that call gets those replies in turn.
serves() {
	_call=$1
	shift
	for _reply; do
		ln -f "replies/$_reply" "mock/$_call.$_reply"
	done
	for _file in mock/"$_call".*; do
		case " $* " in *" ${_file#*.} "*) ;; *) rm -f "$_file" ;; esac
	done
}

# Starts a mock that looks like an empty etcd, and sets MEMBER to its statement.
mock_begin() {
	need_replicator
	mkdir mock replies
	state empty ''
	printf '\f' | keep mute
	serves any empty
	serves watch mute
	(cd mock && { mocketcd >port & })
	await test -s mock/port
	MEMBER="cluster etcd 127.0.0.1 port $(cat mock/port)"
	BEGAN=$(date +%s)
}

# mock_node [STATEMENT]: starts the node "a" on it.
mock_node() {
	printf '%s\n' 'cluster node a' "$MEMBER" "$@" | prepare a
	run_node a
	hears a '^head '
	note_replicator "$(child a replicator)"
}

note_replicator() {
	REPLICATOR=$1
	MEMORY=$(memory "$1")
}

# It is the same process, no larger, and has rested between its calls.
is_unharmed() {
	not gone "$REPLICATOR" || atf_fail "the replicator has ended"
	[ -n "${SANITIZED:-}" ] ||
	    below "$(memory "$REPLICATOR")" $((MEMORY + GROWTH_MAX)) 'KiB in the replicator'
	below "$(wc -l <mock/calls)" $((150 * ($(date +%s) - BEGAN + 1))) calls
}

# Fetches an entry, again while a busy machine makes the mock too slow.
fetches() {
	for _timeout in 100 400 1600 6400 25600; do
		order a timeout $_timeout
		send a fetch 1
		result a
		case $WHY in *'no answer in time') ;; *) break ;; esac
	done
	[ "$OUTCOME" = "$1" ] || atf_fail "$(ls mock): $OUTCOME, not $1: $WHY"
}

# Sets MALFORMED, LONG and BROKEN to the names of such replies.
make_replies() {
	http half 200 "{$HEADER,\"responses\":[{\"resp"
	http nothing 200 ''
	http list 200 '[]'
	http twice 200 "{$HEADER}{$HEADER}"
	http deep 200 "{$HEADER,\"a\":$(times_over 5000 '[')$(times_over 5000 ']')}"
	http wide 200 "{$HEADER,\"a\":[$(times_over 30000 '{},'){}]}"
	http number 200 '{"header":{"revision":9},"responses":[{"response_range":{}}]}'
	http object 200 "{$HEADER,\"responses\":{}}"
	http partial 200 "{$HEADER,\"responses\":[{\"response_range\":{\"more\":true}}]}"
	state negative '' -1
	state overflow '' 9223372036854775807
	state strings '"a",null'
	state keyless '{"create_revision":"1","mod_revision":"1"}'
	state alphabet "$(pair state/head 'a*b=')"
	state unpadded "$(pair state/head YQ)"
	state nul "$(pair state/head 'YWFh\u0000AAA')"
	state unborn "$(pair state/head YQ== 0)"
	MALFORMED='half nothing list twice deep wide number object partial negative overflow strings
	    keyless alphabet unpadded nul unborn'

	http huge 200 "{\"a\":\"${FEED}a"
	printf 'HTTP/1.1 200 OK\r\n\fA: %0500d\r\n' 0 | keep headers
	printf '\fHTTP/1.1 100 Continue\r\n\r\n' | keep continues
	LONG='huge headers continues'

	http truncated 200 "{$HEADER" 'Content-Length: 1000'
	http boastful 200 "{$HEADER" 'Content-Length: 9223372036854775807'
	http chunks 200 'no number' 'Transfer-Encoding: chunked'
	printf 'SSH-2.0-%s[2J\r\n' "$ESC" | keep garbage
	: | keep hangup
	BROKEN='truncated boastful chunks garbage hangup'

	http rangeless 200 "{$HEADER}"
	http redirect 307 '' "Location: http://127.0.0.1:$(cat mock/port)/v3/elsewhere"
	http missing 404 'Not Found'
	http escapes 502 "${ESC}[2J$(printf 'a\r\nb\377')$(times_over 1000 "$ESC")"
	http message 400 '{"code":3,"message":"\u001b]0;a\u0007\nb\u009b\u202e%s%n"}'
}

it replies "a reply that is malformed, endless or no answer at all decides nothing"
t_replies() {
	mock_begin
	make_replies
	mock_node
	while read -r pattern names; do
		for name in $names; do
			serves txn "$name"
			fetches silent
			says "$pattern"
		done
	done <<-END
	malformed $(echo "$MALFORMED" | xargs)
	too.long $LONG
	127.0.0.1 $BROKEN
	incomplete rangeless
	status.307 redirect
	enable-grpc-gateway missing
	502:..x1b.2Ja.x0d.x0ab.xff escapes
	END
	serves txn message
	fetches denied
	says '.x1b.0;a.x07.x0ab.xc2.x9b.xe2.x80.xae%s%n$'
	serves txn mute
	order a timeout 100
	expect silent a append 1 h0 h1 10
	says 'no answer in time'
	serves txn empty
	fetches absent
	lacks mock/calls ^elsewhere
	lacks a/store/events "$ESC"
	is_unharmed
}

# The replies are those of etcd 3.4.23 and 3.5.16.
it causes "a port for gRPC alone, and a member that refuses its own certificate, are named"
t_causes() {
	mock_begin
	mock_node
	: | keep hangup
	echo 000006040000000000000500004000 | bytes unhex | keep settings
	http preface 503 '{"code":14, "message":"connection error: desc = \"error reading server preface: remote error: tls: bad certificate\""}'
	http closed 503 '{"error":"connection closed","message":"connection closed","code":14}'
	http leaderless 503 '{"code":14,"message":"etcdserver: no leader"}'
	while read -r name pattern; do
		serves txn "$name"
		fetches silent
		says "$pattern"
	done <<-END
	hangup --listen-client-http-urls
	settings --listen-client-http-urls
	preface member's own certificate must allow clientAuth: .*bad certificate
	closed member's own certificate must allow clientAuth
	leaderless [0-9]: etcdserver: no leader$
	END
}

it contents "labels, pieces and nodes that cannot be ours are not passed on"
t_contents() {
	mock_begin
	mock_node
	entry=entry/0000000000000001
	state cut "$(pair $entry AQE=)"
	state short "$(pair $entry "$(label 10000000 00)")"
	state vast "$(pair $entry "$(label 01000040 01)")"
	for name in cut short vast; do
		serves txn $name
		fetches absent
		says damaged
	done
	state pieceless "$(pair $entry "$(label 00000040 01)")"
	state misfit "$(pair $entry "$(label 02000000 01)"),
	    $(pair piece/e00000000000000010000000000000001/0000 YWFh)"
	for name in pieceless misfit; do
		serves txn $name
		fetches absent
		says 'lost a piece'
		same "$BLOB" 0:0
	done

	long=$(times_over 1000 YWFh)
	pairs="$(pair state/head "$long"),$(pair "state/live/$ESC" ''),$(pair state/report/n "$long")"
	n=0
	while [ $((n += 1)) -le 70 ]; do
		pairs="$pairs,$(pair "state/live/n$n" '')"
	done
	state crowd "$pairs"
	serves txn crowd
	comes_to a health '1/1 etcd has too many nodes'
	same "$(grep -c '^node ' a/store/events)" 64
	comes_to a head 'a{255} 0$'
	is_unharmed
}

it slow "an answer that is still coming is waited for, as a piece on a slow link must be"
t_slow() {
	mock_begin
	mock_node
	http slow 200 "$(times_over 30 "$(printf ' \v')"){$HEADER,\"responses\":[{\"response_range\":{}}]}"
	serves txn slow
	order a timeout 8000
	expect absent a fetch 1
}

it watch "a watch without end is dropped, and a revision that it made up does not stick"
t_watch() {
	mock_begin
	http chatter 200 "$(times_over 20000 "{\"result\":{$HEADER}}\\n")$FEED"
	http lineless 200 "$FEED "
	serves watch chatter
	mock_node
	await grep -x 'dropped watch.chatter' mock/calls
	serves watch lineless
	await grep -x 'dropped watch.lineless' mock/calls
	http future 200 "{\"result\":{$HEADER,\"events\":[{\"kv\":$(pair state/head YQ== 9223372036854775806)}]}}
$FEED"
	serves watch future
	hears a '^head a '
	serves watch mute
	await grep 'etcd has gone back' a/log
	comes_to a head '- 0$'
	is_unharmed
}

it login "no reply brings the password or the token into a message, or a header into a request"
t_login() {
	mock_begin
	(umask 077 && echo 'open"sesame' >password)
	mock_node "cluster login aved password \"$PWD/password\""
	has mock/calls '^txn .* fresh$'
	http expired 401 '{"code":16,"message":"etcdserver: invalid auth token"}'
	http bearer 502 'cannot pass on Authorization: fresh'
	serves txn bearer
	fetches silent
	says 'status 502'
	serves txn expired
	fetches silent
	http injects 200 "{$HEADER,\"token\":\"a\\r\\nInjected: 1\"}"
	http echoes 500 'cannot take {"name":"aved","password":"open\u0022sesame"}'
	http quotes 503 '{"code":14,"message":"etcdserver: not open\"sesame"}'
	http wrong 400 '{"code":3,"message":"etcdserver: authentication failed, invalid user ID or password"}'
	http useful 503 '{"code":14,"message":"etcdserver: no leader"}'
	while read -r name pattern; do
		serves authenticate "$name"
		comes_to a health "0/1 .*$pattern"
	done <<-END
	injects malformed
	echoes status 500
	quotes status 503
	useful no leader
	wrong invalid user ID or password
	END
	lacks mock/calls ' a$'
	lacks a/store/events 'sesame|fresh'
	lacks a/log 'sesame|fresh'
	is_unharmed
}

has_served_all() {
	for _file in mock/any.*; do
		grep -Fq " ${_file#mock/} " mock/calls || return
	done
}

it verdicts "a real aved serves verdicts throughout, and shows no escape"
t_verdicts() {
	mock_begin
	make_replies
	start
	enrol
	finish
	start 'cluster node a' "$MEMBER"
	note_replicator "$(pids replicator)"
	verifier=$(pids verifier)
	digest=$(ask .digest status)
	state forged "$(pair state/head "$(times_over 50 YWFh)"),$(pair state/report/b YWFh),
	    $(pair state/snapshot "$(label 00000000 00)")"
	# shellcheck disable=SC2086
	serves any $MALFORMED $LONG $BROKEN rangeless redirect missing escapes message forged
	until has_served_all; do
		accepted $HOST host.key
		refused $HOST array.key
		below $(($(date +%s) - BEGAN)) 300 'seconds without every reply served'
	done
	serves any message
	await sh -c 'avectl -s sock cluster status | grep x1b'
	ctl cluster status
	lacks out "$ESC"
	ctl_fails 'x1b.*nothing was changed' entity remove $HOST
	lacks err "$ESC"
	lacks log "$ESC"
	accepted $HOST host.key
	same "$(pids verifier) $(ask .digest status)" "$verifier $digest"
	is_unharmed
	finish
}

it stray "the parent connects the replicator to etcd's members, and nowhere else"
t_stray() {
	mock_begin
	mkdir other
	(cd other && { mocketcd >port & })
	await test -s other/port
	DIAL_PORTS="$(cat mock/port) $(cat other/port)"
	export DIAL_PORTS
	mkdir -p sbin libexec/aved
	cp "$BUILD/sbin/aved" sbin
	ln -s "$BUILD"/libexec/aved/aved-*front* "$BUILD/libexec/aved/aved-verifier" libexec/aved
	ln -s "$BUILD/regress/tools/mockreplicator" libexec/aved/aved-replicator
	configure 'cluster node a' "$MEMBER"
	sbin/aved -d -f aved.conf 2>log &
	logged "port $(cat mock/port): dialled"
	logged "port $(cat other/port): Permission denied"
}

it utf8 "an answer may hold text beyond ASCII, and is then held to the same syntax"
t_utf8() {
	mock_begin
	mock_node
	named() {
		printf 'HTTP/1.1 200 OK\r\nConnection: close\r\n\r\n{%s,"name":"K\303\266ln",%s%s}' \
		    "$HEADER" '"responses":[{"response_range":{}}]' "$2" | keep "$1"
		serves txn "$1"
	}
	named sound ''
	fetches absent
	count=0
	for flaw in ',' '/* comment */' ",\"a\":'b'" ',"a":TRUE'; do
		named "flawed$((count += 1))" "$flaw"
		fetches silent
		says malformed
	done
}
