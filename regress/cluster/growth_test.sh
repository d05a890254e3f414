#!/usr/bin/env atf-sh
# What a cluster's age adds to its snapshots and its stores, and how that is bounded.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"
# shellcheck source=regress/cluster/nodes.sh
. "$SOURCE/regress/cluster/nodes.sh"

# sql NODE STATEMENTS: on the store of a node that is stopped.
sql() {
	sqlite3 "$1/store/keystore.db" "$2" || atf_fail "sqlite3 failed"
}

# Gives a stopped node 120,000 more audit lines, revoked keys and hashes.
make_old() {
	sql "$1" "CREATE TEMP TABLE n AS WITH RECURSIVE c(i) AS
	    (SELECT 1 UNION ALL SELECT i + 1 FROM c WHERE i < 120000) SELECT i FROM c;
	    INSERT INTO audit SELECT NULL, 1000, 0, 'old', '', i, '' FROM n;
	    INSERT INTO revoked SELECT randomblob(16) FROM n;
	    INSERT INTO history SELECT 1000000 + i, randomblob(32) FROM n"
}

it snapshot "a snapshot has only the newest of the past, and a node from before that must join"
t_snapshot() {
	prepare
	found
	add_node b
	settle
	on a ctl backup ../saved
	each finish
	make_old a
	on a launch
	on a ctl cluster forget b
	on a ctl secret set $HOST
	on a force_snapshot
	add_node c
	becomes c following
	on c ctl -j restore dry-run ../saved
	same "$(jq -c '[.brought_back[] | [.nqn, .was]]' c/out)" "[[\"$HOST\",\"revoked\"]]"
	same "$(say c '[length, .[-1]]' audit)" "$(say a '[100000, .[-1]]' audit)"
	on c finish
	same "$(sql c 'SELECT count(*) FROM revoked')" 100000
	# Its own head is one more.
	same "$(sql c 'SELECT count(*) FROM history')" 100001

	on b launch
	becomes b 'own history'
	on b ctl cluster join
	alike a b
}

it trim "audit trim removes the older lines on every node, and leaves its own"
t_trim() {
	prepare
	found
	add_node b
	settle
	each finish
	for node in a b; do
		sql $node "UPDATE audit SET time = time - 86400 * 100 WHERE nqn = '$HOST'"
	done
	each launch
	settle
	on a ctl -j audit trim 101d
	same "$(jq .removed a/out)" 0
	on b change audit trim 90d
	same "$(jq .removed b/out)" 1
	has b/log 'uid [0-9]+ trimmed the audit trail'
	for node in a b; do
		same "$(say $node '[.[].nqn | values]' audit)" "[\"$ARRAY\"]"
		same "$(say $node '.[-1] | [.action, .detail, .node]' audit)" \
		    '["audit trim","older than 7776000s","b"]'
	done
	# Alone, the word is still a pattern.
	same "$(say a length audit trim)" 0
	atf_check -s exit:2 -e match:'is not a time' avectl -s a/sock audit trim 90
}

it mends "a restore on one node mends another's damaged entity, though its own copy is sound"
t_mends() {
	prepare
	found
	add_node b
	settle
	on a ctl backup ../saved
	on b finish
	sql b "UPDATE key SET sealed = randomblob(length(sealed)) WHERE nqn = '$HOST'"
	on b launch
	becomes b following
	same "$(say b .damaged status)" 1
	on a change restore ../saved
	alike
}
