#!/usr/bin/env atf-sh
# The replicator keeps the promises of aved/ledger.h, on a real etcd.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"
# shellcheck source=regress/cluster/etcd.sh
. "$SOURCE/regress/cluster/etcd.sh"
# shellcheck source=regress/cluster/scribe.sh
. "$SOURCE/regress/cluster/scribe.sh"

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
