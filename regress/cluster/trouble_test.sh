#!/usr/bin/env atf-sh
# What a cluster does when etcd, the network or a node's disk fails.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"
# shellcheck source=regress/cluster/nodes.sh
. "$SOURCE/regress/cluster/nodes.sh"

proxied_pair() {
	prepare
	found
	lay_out b
	use_faultproxy b
	on b launch
	NODES='a b'
	settle
}

it leader "a change under way when etcd's leader dies succeeds, as does one just after"
t_leader() {
	proxied_pair
	leader=$(etcd_leader)
	set_faultproxy b L
	avectl -s b/sock entity disable $HOST >said 2>&1 &
	await grep H b/faultproxy
	etcd_stop "$leader"
	set_faultproxy b -
	wait $! || atf_fail "$(xargs <said)"
	etcd_start "$leader"
	etcd_stop "$(etcd_leader)"
	on a ctl entity add $OTHER
	settle
	each refused $HOST host.key
	same "$(say a '[.[] | select(.action | test("disable"))] | length' audit)" 1
}

it quorum "without a quorum verdicts go on, after a restart too, and only changes fail"
t_quorum() {
	prepare
	three
	before=$(editions)
	etcd_stop 1 2
	on b finish
	on b launch
	on b logged 'serves what it has'
	on a fails_as unavailable 'nothing was changed' entity remove $HOST
	await tells '[true,false,0]' a '[.stale, .etcd_healthy, .etcd_members_up]' cluster status
	same "$(say a .stale status)" true
	below 4 "$(on a metric aved_cluster_staleness_seconds)" 'seconds stale'
	each accepted $HOST host.key
	same "$(say a .retired retire dry-run '*')" 0
	same "$(editions)" "$before"
	etcd_start 1
	on b ctl entity remove $HOST
	settle
	each refused $HOST host.key
	await tells '[false,2]' a '[.stale, .etcd_members_up]' cluster status
}

it stop_in_doubt "a stop does not wait for etcd's answer, and saves the last uses"
t_stop_in_doubt() {
	proxied_pair
	on b accepted $HOST host.key
	set_faultproxy b D
	avectl -s b/sock entity add $OTHER secret b/host.key >/dev/null 2>&1 &
	await tells 3 a .entities status
	on b finish
	lacks b/log 'without saving'
	set_faultproxy b -
	on b launch
	settle
	same "$(say b '.[0].last_used != null' keys $HOST) $(say b .entities status)" 'true 3'
}

it stop_forgetting "a node that is forgotten as the stop comes stays forgotten"
t_stop_forgetting() {
	prepare
	found
	add_node b
	settle
	on b finish
	on a with_bad_disk
	on a restart
	await tells '[true,false]' a '[.nodes[].live]' cluster status
	on a stop_in_commit cluster forget b
	on a finish_commit
	on a launch
	same "$(say a '.[-1].action' audit)" 'cluster forget'
	same "$(say a '.nodes | length' cluster status)" 1
}

it max_stale "a node that is cut off for too long closes its connections, until it is back"
t_max_stale() {
	prepare
	found
	lay_out b 'cluster max stale 6s'
	use_faultproxy b
	on b launch
	NODES='a b'
	settle
	port=$(cut -d ' ' -f 2 b/ids)
	succeeds peer "$port" as $ARRAY $AVE b/array.psk shake ask $HOST b/host.key \
	    run 'printf H | bytes poke b/faultproxy' closed
	same "$(say b .serving cluster status)" false
	on b fails . peer "$port" as $ARRAY $AVE array.psk shake
	on a ctl -j entity disable $HOST
	same "$(jq -c .lagging a/out)" '["b"]'
	# A restart makes it no fresher.
	on b restart
	same "$(say b .serving cluster status)" false
	set_faultproxy b -
	await tells true b .serving cluster status
	on b refused $HOST host.key
}

it unknown "a change whose fate is hidden ends as unknown, and its key is not lost"
t_unknown() {
	proxied_pair
	set_faultproxy b D
	on b fails_as unknown 'may yet take effect' secret set $HOST
	# Trying in vain has made it no fresher.
	below 10 "$(say b .staleness cluster status)" 'seconds stale'
	jq -r .secret b/out >new.key
	on a accepted $HOST ../new.key
	set_faultproxy b -
	settle
	on b accepted $HOST ../new.key
}

it late "a write that is held up lands once or never, as avectl then says"
t_late() {
	proxied_pair
	suffix=
	for name in $OTHER-1 $OTHER-2; do
		set_faultproxy b L
		avectl -j -s b/sock entity add "$name" >added &
		await grep H b/faultproxy
		# The first name is taken meanwhile, and the second is not.
		on a ctl entity add $OTHER-1$suffix
		set_faultproxy b -
		wait $!
		jq -r '.code // "done"' added >>outcomes
		suffix=-again
	done
	same "$(xargs <outcomes)" 'exists done'
	settle
	jq -r .secret added >new.key
	each accepted $OTHER-2 ../new.key
	same "$(say a '[.[].node]' audit $OTHER-2)" '["b"]'
}

# All refuse changes with that state and advice, and have lost nothing.
stand_still() {
	for node in $NODES; do
		becomes "$node" "$1"
		on "$node" fails_as "$2" "$3" entity add $OTHER-refused
		on "$node" refused $HOST host.key
		same "$(on "$node" metric aved_cluster_following)" 0
	done
	same "$(editions)" "$before"
}

it rollback "no node goes back with etcd, and init replace brings etcd forward"
t_rollback() {
	prepare
	three
	etcd_save earlier
	on a ctl entity disable $HOST
	settle
	before=$(editions)
	on a restart
	settle
	etcd_roll_back earlier
	stand_still ahead conflict 'init replace'
	on b restart
	stand_still ahead conflict 'init replace'
	on b fails_as exists 'init replace' cluster init
	on b ctl cluster init replace
	settle
	on c change entity enable $HOST
	each lacks log 'two nodes seem'
}

it wiped "after init on a wiped etcd, nodes that are behind follow, and one that is ahead holds them back"
t_wiped() {
	prepare
	three
	on c finish
	on a ctl entity disable $HOST
	on b finish
	on a ctl entity add $OTHER
	on a ctl entity add $OTHER-2
	etcd_wipe 1 2 3
	etcd_start 1 2 3
	NODES=a before=$(editions a)
	stand_still lost unavailable 'cluster init'
	on b launch
	await tells lost b '.nodes[0].state' cluster status
	on b fails_as conflict 'init replace" on a' cluster init
	on a finish
	await tells false b '.nodes[0].live' cluster status
	on b ctl cluster forget a
	on b ctl cluster init
	on c launch
	await are_alike b c
	on a launch
	stand_still ahead conflict 'highest generation'
	becomes c behind
	on c fails_as conflict 'init replace" on a' entity add $OTHER-3
	# Nor does it follow once the others have passed its generation.
	on a finish
	await tells false c '.nodes[0].live' cluster status
	on c ctl cluster forget a
	on c ctl entity add $OTHER-3
	on b ctl entity add $OTHER-4
	same "$(grep -c 'not confirmed.*: a$' b/err)" 1
	on c ctl entity add $OTHER-5
	on a launch
	stand_still 'own history' conflict 'cluster join'
}

entry() {
	printf '/aved/entry/%016x' "$1"
}

# value KEY: prints it, without the newline that etcdctl adds.
value() {
	etcd_ctl 1 get --print-value-only "$1" >value
	bytes slice 0 $(($(wc -c <value) - 1)) <value
}

it edited "entries that are altered, swapped or removed, and a forged head, are all refused"
t_edited() {
	prepare
	three
	on a ctl entity disable $HOST
	before=$(editions) g=$(say a .generation status)
	on c finish
	on a ctl entity enable $HOST
	on a ctl entity add $OTHER
	next=$(entry $((g + 1)))
	value "$next" >genuine
	length=$(wc -c <genuine)
	{ bytes slice 0 $((length - 4)) <genuine && printf edit; } >altered
	value "$(entry $((g + 2)))" >later
	value "$(entry "$g")" >earlier
	NODES=c
	for forgery in altered later earlier none; do
		if [ $forgery = none ]; then
			same "$(etcd_ctl 1 del "$next")" 1
		else
			etcd_ctl 1 put "$next" <$forgery >/dev/null || atf_fail "cannot edit"
		fi
		on c launch
		stand_still edited conflict 'init replace'
		on c finish
	done
	on a ctl entity disable $HOST
	value /aved/state/head >genuine
	{ bytes slice 0 $(($(wc -c <genuine) - 4)) <genuine && printf edit; } |
	    etcd_ctl 1 put /aved/state/head >/dev/null
	NODES='a b' before=$(editions a b)
	stand_still edited conflict 'init replace'
	on a ctl cluster init replace
	on c launch
	NODES='a b c'
	settle
}

it strangers "a wrong master key, or another cluster's prefix, is named and changes nothing"
t_strangers() {
	prepare
	found
	etcd_keys 1 | grep -v -e /live/ -e /report/ >before
	lay_out b
	rm b/master.key
	on b launch
	becomes b 'wrong master key'
	on b logged 'another master key'
	on b fails_as conflict 'another master key' entity add $OTHER
	on b fails_as conflict 'another master key' cluster join
	on b finish

	lay_out c 'cluster prefix "/other/"'
	on c launch
	on c ctl cluster init
	on c change entity add $OTHER
	digest=$(say c .digest status)
	lay_out c
	on c restart
	becomes c 'another cluster'
	on c fails_as conflict 'cluster prefix' entity add $OTHER-2
	same "$(say c .digest status)" "$digest"
	same "$(etcd_keys 1 | grep -v -e /live/ -e /report/)" "$(cat before)"
	same "$(say a .entities status)" 2
}

it own_history "a node with entities of its own serves them until it joins, which lists the loss"
t_own_history() {
	prepare
	found
	add_node b
	settle
	cp b/aved.conf clustered
	on b configure
	on b restart
	on b ctl entity disable $HOST
	on b ctl entity add $OTHER
	cp clustered b/aved.conf
	on b restart
	on a ctl -j entity add $OTHER-2
	same "$(jq -c .lagging a/out)" '["b"]'
	on b fails_as conflict 'cluster init replace.*cluster join' entity add $OTHER-3
	for words in 'join dry-run' join; do
		on b refused $HOST host.key
		# shellcheck disable=SC2086
		on b ctl -j cluster $words
		same "$(jq -c '[.removals[].nqn, .brought_back[].nqn, .added]' b/out)" \
		    "[\"$OTHER\",\"$HOST\",1]"
	done
	settle
	on b accepted $HOST host.key
}

it disk "a node that cannot commit the cluster's change serves nobody until it can"
t_disk() {
	prepare
	found
	lay_out b
	on b with_bad_disk
	on b launch
	unset AVED
	NODES='a b'
	settle
	for maker in a b; do
		printf S | bytes poke b/fault
		on $maker ctl -j secret set $HOST
		same "$(jq -c .lagging $maker/out)" '["b"]'
		jq -r .secret $maker/out >new.key
		becomes b stuck
		on b fails . peer "$(cut -d ' ' -f 2 b/ids)" as $ARRAY $AVE array.psk shake
		printf - | bytes poke b/fault
		settle
		each accepted $HOST ../new.key
	done
	printf S | bytes poke b/fault
	on a ctl entity disable $HOST
	becomes b stuck
	same "$(etcd_ctl 1 del /aved/state/head)" 1
	becomes b lost
	same "$(say b .serving cluster status)" false
}

it returned "a node that was forgotten and came back is named by one that learns of it late"
t_returned() {
	prepare
	three
	on b finish
	on c finish
	await tells false a '.nodes[2].live' cluster status
	on a ctl cluster forget c
	on c launch
	await tells '["c","following",0]' a '.nodes[2] | [.node, .state, .lag]' cluster status
	on c finish
	await tells false a '.nodes[2].live' cluster status
	on b launch
	on b ctl -j entity disable $HOST
	same "$(jq -c .lagging b/out)" '["c"]'
}

it old_key "a node that has switched master keys takes nothing under the old one, even to join"
t_old_key() {
	prepare
	found
	etcd_save earlier
	on a finish
	cp -Rp a b
	sed 's/node "a"/node "b"/' a/aved.conf >b/aved.conf
	mv a/master.key a/old.key
	succeeds avectl generate master-key a/master.key
	echo 'master key "old.key" previous' >>a/aved.conf
	on a launch
	await tells current a .master_key cluster status
	on a ctl entity disable $HOST
	before=$(editions)
	etcd_roll_back earlier
	becomes a ahead
	on a fails_as conflict 'replaced master key' cluster join
	on a finish
	# Whoever has the old key overtakes it.
	on b launch
	for n in 1 2 3; do
		on b ctl entity add $OTHER-$n
	done
	on a launch
	stand_still edited conflict 'replaced master key'
}

it disk_snapshot "a node that has no room for a snapshot serves nobody until it has"
t_disk_snapshot() {
	prepare
	found
	lay_out b
	use_faultproxy b
	on b with_bad_disk
	on b launch
	unset AVED
	NODES='a b'
	settle
	set_faultproxy b X
	# Its audit trail is too long for SQLite to put off writing until the commit.
	gen list 40000 >many
	on a ctl import ../many
	await tells "$(say a .generation status)" a .snapshot_generation cluster status
	printf F | bytes poke b/fault
	set_faultproxy b -
	becomes b stuck
	same "$(say b .serving cluster status)" false
	printf - | bytes poke b/fault
	settle
}

it too_old "a node stops at an entry that it cannot read, and serves what came before"
t_too_old() {
	prepare
	found
	add_node b
	settle
	on b finish
	on a ctl entity disable $HOST
	before=$(editions a)
	on a ctl entity enable $HOST
	key=$(entry "$(say a .generation status)")
	value "$key" | futureentry a/master.key >later || atf_fail "cannot rewrite the entry"
	etcd_ctl 1 put "$key" <later >/dev/null || atf_fail "cannot edit"
	on b launch
	NODES=b
	stand_still 'too old' conflict 'upgrade it'
}

it duplicate_name "two nodes of one name cannot confirm a change for each other"
t_duplicate_name() {
	prepare
	found
	add_node b
	lay_out c
	cp b/aved.conf c
	on c launch
	await tells 'two of this name' a '.nodes[1].state' cluster status
	on a logged 'two nodes seem to be named b'
	on a ctl -j entity disable $HOST
	same "$(jq -c .lagging a/out)" '["b"]'
}

it stalled "a node whose front end stalls does not confirm while a revoked connection is open"
t_stalled() {
	prepare
	found
	add_node b
	settle
	peer "$(cut -d ' ' -f 2 b/ids)" as $ARRAY $AVE b/array.psk shake ask $HOST b/host.key \
	    run "kill -STOP $(child b frontend); avectl -j -s a/sock entity disable $ARRAY >changed" \
	    gone >out && expected='^\[("b")?\]$' || expected='^\["b"\]$'
	has out '^1 0$'
	jq -c .lagging changed >lagging
	has lagging "$expected"
}
