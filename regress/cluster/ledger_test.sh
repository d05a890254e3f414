#!/usr/bin/env atf-sh
# The replicator keeps the promises of aved/ledger.h, on a real etcd.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"
# shellcheck source=regress/cluster/etcd.sh
. "$SOURCE/regress/cluster/etcd.sh"
# shellcheck source=regress/cluster/mockverifier.sh
. "$SOURCE/regress/cluster/mockverifier.sh"

PIECE=524288

# passes FROM TO GENERATION OLD NEW SIZE: one node appends, and the other reads the same.
passes() {
	expect 'done' "$1" append "$3" "$4" "$5" "$6"
	_sent=$BLOB
	expect 'done' "$2" fetch "$3"
	same "$HEAD $BLOB" "$5 $_sent"
}

it entries "entries of any size pass between nodes, each on the head before it"
t_entries() {
	etcd_begin
	node a
	node b 2 3 1
	comes_to a head '- 0$'
	comes_to a health '3/3 $'
	expect absent a fetch 1
	expect absent a snapshot
	expect overtaken a append 1 h0 h1 10
	expect 'done' a init 0 h0 0
	comes_to b head 'h0 0$'
	g=0
	for size in 0 1 2 3 16380 16381 $((PIECE - 1)) $PIECE $((PIECE + 1)) $((2 * PIECE)) 20000000; do
		passes a b $((g + 1)) h$g h$((g + 1)) "$size"
		g=$((g + 1))
		comes_to b head "h$g 0"
	done
	expect overtaken b append $g h$((g - 1)) other 10
	expect overtaken b append $g h$((g - 1)) other 2000000
	expect overtaken b append $g - other 10
	expect absent b fetch $((g + 1))
	same "$HEAD" h$g
}

it secure "TLS with a client's certificate and a login, whose token is renewed"
t_secure() {
	etcd_begin clients login
	node a
	node b 2 3 1
	expect 'done' a init 0 h0 100
	passes a b 1 h0 h1 3000000
	etcd_stop 1 2 3
	comes_to a health 0/3
	etcd_start 1 2 3
	passes a b 2 h1 h2 100
	comes_to b health '3/3 $'
	order a report again
	comes_to b 'node a' 'live again'
}

# count FOLDER: prints how many keys etcd has there.
count() {
	etcd_keys 1 "/aved/$1" | wc -l | tr -d ' '
}

has_keys() {
	[ "$(count "$1")" = "$2" ]
}

# holds ENTRIES PIECES: and no marker.
holds() {
	[ "$(count state/upload/) $(count entry/) $(count piece/)" = "0 $1 $2" ]
}

put_key() {
	etcd_ctl 1 put "/aved/$1" "$2" >out 2>&1 || atf_fail "$(cat out)"
}

remove_keys() {
	etcd_ctl 1 del --prefix "/aved/$1" >out 2>&1 || atf_fail "$(cat out)"
}

# sweep BLOB: does what a sweeper does, to each upload whose name begins so.
sweep() {
	for _marker in $(etcd_keys 1 "/aved/state/upload/$1"); do
		printf '%s\n' "create(\"$_marker\") > \"0\"" '' "del $_marker" \
		    "del --prefix /aved/piece/${_marker##*/}/" '' '' |
		    etcd_ctl 1 txn >out 2>&1 || atf_fail "$(cat out)"
	done
}

it failed "an upload that etcd refuses leaves nothing behind"
t_failed() {
	etcd_flags='--max-request-bytes 300000'
	etcd_begin
	node a
	expect 'done' a init 0 h0 10
	expect denied a append 1 h0 h1 $((PIECE + 10))
	says 'too large'
	hears a "^progress $SERIAL$"
	await holds 0 1
	expect denied a replace 5 h5 $((PIECE + 10))
	await holds 0 1
	passes a a 1 h0 h1 10
}

it abandoned "an upload is swept once its node is no longer live, and not before"
t_abandoned() {
	etcd_begin
	node a
	expect 'done' a init 0 h0 10
	# The sweeper goes in order of name, so it has passed over the first.
	kept=e$(printf %032d 1) orphan=e$(printf %032d 2)
	put_key state/live/busy 11111111
	put_key "state/upload/$kept" 11111111
	put_key "piece/$kept/0000" x
	put_key "state/upload/$orphan" 22222222
	put_key "piece/$orphan/0000" x
	await has_keys state/upload/ 1
	same "$(count "piece/$kept") $(count "piece/$orphan") $(count piece/s)" '1 0 1'

	# Its own upload goes on after another node has swept it.
	send a append 1 h0 h1 $((9 * PIECE))
	hears a "^progress $SERIAL$"
	kill -STOP "$(child a replicator)"
	sweep "e$(printf %016d 1)"
	kill -CONT "$(child a replicator)"
	remove_keys state/live/busy
	result a
	sent=$BLOB
	expect 'done' a fetch 1
	same "$BLOB" "$sent"
	await holds 1 10

	# It is too late to cancel one only once it is whole.
	send a append 2 h1 h2 $((9 * PIECE))
	hears a "^progress $SERIAL$"
	send a fetch 2
	await has_keys state/upload/ 0
	send a fetch 2
	result a
	if [ "$OUTCOME" = absent ]; then await holds 1 10; else await holds 2 19; fi
}

it snapshots "a snapshot removes the entries and pieces that it covers, and no others"
t_snapshots() {
	etcd_begin
	node a
	node b 2 3 1
	order a report mine
	expect 'done' a init 0 h0 $((PIECE + 1))
	expect overtaken b init 0 other 10
	passes a b 1 h0 h1 10
	passes a b 2 h1 h2 $((PIECE + 1))
	passes a b 3 h2 h3 $((2 * PIECE + 1))
	third=$BLOB
	await holds 3 7
	expect overtaken a put 2 other 10
	expect overtaken a put 4 h4 10
	expect 'done' a put 2 h2 $((16 * PIECE))
	holds 1 19 || atf_fail "$(etcd_keys 1)"
	comes_to b head 'h3 2$'
	expect overtaken a put 1 h1 10
	expect absent b fetch 2
	same "$HEAD $SNAPSHOT" 'h3 2'
	expect 'done' b fetch 3
	same "$BLOB" "$third"

	# One that is replaced while it is read begins again.
	reading=$((SERIAL + 1))
	order b stall $reading
	send b snapshot
	await sh -c "ps -o stat= -p $(child b verifier) | grep T"
	expect 'done' a put 3 h3 $((PIECE + 1))
	sent=$BLOB
	kill -CONT "$(child b verifier)"
	result b $reading
	same "$OUTCOME $SNAPSHOT $BLOB" "done 3 $sent"
	has b/store/events "^restart $reading$"
	holds 0 2 || atf_fail "$(etcd_keys 1)"

	passes a b 4 h3 h4 $((PIECE + 1))
	remove_keys piece/e
	expect absent b fetch 4
	says 'lost a piece'
	expect 'done' b replace 1 new 10
	holds 0 1 || atf_fail "$(etcd_keys 1)"
	comes_to a head 'new 1$'
	same "$(count state/report/a)" 1
}

it forget "only a node that is not live is forgotten, and a live one puts its keys back"
t_forget() {
	etcd_begin
	node a
	node b 2 3 1
	order b report mine
	comes_to a 'node b' 'live mine$'
	expect overtaken a forget b
	remove_keys state/
	await has_keys state/report/b 1
	await has_keys state/live/ 2
	end_node b
	comes_to a 'node b' 'dead mine$'
	expect 'done' a forget b
	is_latest a 'node b' 'dead -$' || atf_fail "b's report is left"
	same "$(etcd_keys 1)" /aved/state/live/a
	expect 'done' a forget stranger
}

it full "a full etcd refuses changes and is still read, and all is well once it has room"
t_full() {
	etcd_flags=$ETCD_QUOTA
	etcd_begin
	node a
	expect 'done' a init 0 h0 10
	passes a a 1 h0 h1 10
	order a report mine
	comes_to a 'node a' 'live mine$'
	expect denied a append 2 h1 h2 $((24 * PIECE))
	says 'space exceeded'
	expect 'done' a fetch 1
	same "$HEAD" h1
	# etcd has this already, as it has the write that fills it.
	order a report mine
	comes_to a health '.*space exceeded'
	etcd_statements b | prepare b
	run_node b
	comes_to b health '.*space exceeded'
	comes_to b head 'h1 0$'
	await holds 1 1
	etcd_make_room
	comes_to a health '3/3 $'
	comes_to a 'node b' live
	passes a b 2 h1 h2 10
}

# turned_away NODE OUTCOME PATTERN SCRIPT: with its statements so edited.
turned_away() {
	etcd_statements "$1" | sed "$4" | prepare "$1"
	run_node "$1"
	comes_to "$1" health "0/3 .*($3)"
	[ "$2" = denied ] || order "$1" timeout 200
	expect "$2" "$1" init 0 h0 10
	order "$1" timeout 30000
	lacks "$1/store/events" '^head '
}

it refusals "a wrong password, prefix or certificate is named, and a reload mends it"
t_refusals() {
	etcd_begin clients login
	certificate stranger
	(umask 077 && echo guesswork >guess)
	turned_away a denied 'authentication failed' "s|$etcd_dir/password|$PWD/guess|"
	turned_away b silent 'certificate|issuer' "s|$etcd_dir/ca.pem|$PWD/stranger.pem|"
	turned_away c denied 'give "cluster login"' /login/d
	turned_away d denied 'permission denied' '1a\
cluster prefix "/other/"'
	turned_away e silent 127.0.0.1 's/ certificate .*//'
	same "$(count '')" 0
	cat "$etcd_dir/password" >guess
	cat "$etcd_dir/ca.pem" >stranger.pem
	kill -HUP "$(cat a/pid)" "$(cat b/pid)"
	comes_to a health '3/3 $'
	comes_to b health '3/3 $'
	passes a b 1 - h1 10
	cat ./?/log ./?/store/events >said
	lacks said 'guesswork|pass.+word"'
}

it confined "the replicator has its own user and sandbox, and holds no key or name"
t_confined() {
	etcd_begin
	start "$(etcd_statements a)"
	ctl cluster init
	enrol
	accepted $HOST host.key
	pid=$(pids replicator)
	ctl status
	has out '^replicator .*(seccomp|pledge|Capsicum)'
	if has_proc; then
		same "$(cat /proc/"$pid"/task/*/status | grep '^Seccomp:' | sort -u)" "Seccomp:${TAB}2"
		has /proc/"$pid"/limits 'core file size +0 +0'
	fi
	is_root || return 0
	same "$(ps -o user= -p "$pid" | xargs)" nobody
	! has_proc || same "$(ls -A /proc/"$pid"/root/)" ""
	[ -z "${SANITIZED:-}" ] || return 0
	{
		cat master.key
		gen hex host.key
		gen hex array.psk
		printf %s $HOST | bytes hex
		printf %s $AVE | bytes hex
	} >needles
	# Where one process may not read another, boundary_test says so.
	memscan "$(pids verifier)" needles >found || return 0
	has found "$(gen hex host.key)"
	atf_check memscan "$pid" needles
}
