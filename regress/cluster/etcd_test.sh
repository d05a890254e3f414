#!/usr/bin/env atf-sh
# A cluster stays safe when its etcd is full, restored, replaced or set up wrongly.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"
# shellcheck source=regress/cluster/nodes.sh
. "$SOURCE/regress/cluster/nodes.sh"

it full "a node catches up from a full etcd, and all say that it takes no change"
t_full() {
	etcd_flags=$ETCD_QUOTA
	prepare login
	three 'cluster max stale 6s'
	await tells true a .etcd_healthy cluster status
	same "$(on a metric aved_cluster_etcd_healthy)" 1
	on c finish
	on a ctl entity remove $HOST
	etcd_fill
	on c launch
	same "$(say c '[.state, .serving]' cluster status)" '["following",true]'
	on c refused $HOST host.key
	lacks c/log 'serves what it has'
	# Neither a nor b has had anything to write.
	for node in $NODES; do
		await tells '[false,true,3,false]' "$node" \
		    '[.etcd_healthy, (.etcd_trouble | test("space exceeded")), .etcd_members_up, .stale]' \
		    cluster status
		same "$(on "$node" metric aved_cluster_etcd_healthy)" 0
		await grep 'no key can be changed.*space exceeded' "$node/log"
	done
	etcd_make_room
	for node in $NODES; do
		await tells '[true,null]' "$node" '[.etcd_healthy, .etcd_trouble]' cluster status
		on "$node" logged 'etcd takes changes again'
	done
	settle
	on c change entity add $OTHER
}

it read_only "an etcd that lets the nodes read but not write is not healthy"
t_read_only() {
	prepare login
	found
	await tells true a .etcd_healthy cluster status
	etcd_ctl 1 role grant-permission --prefix aved read /aved/ >out || atf_fail "cannot edit"
	await tells '[false,true]' a '[.etcd_healthy, (.etcd_trouble | test("permission denied"))]' \
	    cluster status
	on a restart
	same "$(say a '[.state, .etcd_healthy]' cluster status)" '["following",false]'
}

# Rolls etcd back to before HOST was removed, which only the node c has missed.
restore_without_c() {
	on c finish
	etcd_save earlier
	on a ctl entity remove $HOST
	await are_alike a b
	etcd_roll_back earlier
	await tells '["ahead","ahead"]' a '[.nodes[0, 1].state]' cluster status
	await tells '["ahead","ahead"]' b '[.nodes[0, 1].state]' cluster status
	on c launch
}

it restored "a node that agrees with a restored etcd refuses changes while another is ahead"
t_restored() {
	prepare
	three
	restore_without_c
	same "$(say c '[.state, .stale, .nodes[2].state, .nodes[2].lag]' cluster status)" \
	    '["behind",true,"behind",1]'
	same "$(say c .cluster status) $(on c metric aved_cluster_following)" 'behind 0'
	say c .advice cluster status >advice
	has advice 'init replace" on a'
	on c logged 'behind the node a'
	await tells behind a '.nodes[2].state' cluster status
	before=$(editions c)
	on c fails_as conflict 'init replace" on a' entity add $OTHER
	on c fails_as conflict 'init replace" on a' cluster init replace
	on c fails_as conflict 'a is live' cluster forget a
	# A node that has stopped still has the change.
	on a finish
	on c restart
	on c fails_as conflict 'init replace" on a' entity add $OTHER
	# Forgetting it makes no entry, which would set c's history against b's.
	await tells false c '.nodes[0].live' cluster status
	on c ctl cluster forget a
	on c fails_as conflict 'init replace" on b' entity add $OTHER
	same "$(editions c)" "$before"
	on b ctl cluster init replace
	on a launch
	settle
	each refused $HOST host.key
	on c change entity add $OTHER
}

it forgotten "once the nodes that are ahead are forgotten, the one that is left goes on"
t_forgotten() {
	prepare login
	three
	restore_without_c
	on b finish
	await tells false c '.nodes[1].live' cluster status
	on c ctl cluster forget b
	# While it cannot read the head, a restarted node's report says "unknown".
	on a finish
	{
		etcd_ctl 1 user add writer:writer && etcd_ctl 1 role add writer &&
		    etcd_ctl 1 user grant-role writer writer &&
		    etcd_ctl 1 role grant-permission --prefix writer write /aved/
	} >out 2>&1 || atf_fail "$(cat out)"
	(umask 077 && echo writer >a/password)
	on a configure 'prefork 1' "$(etcd_statements a | grep -v login)" \
	    'cluster login writer password password'
	(cd a && exec aved -d -f aved.conf 2>>log) &
	await tells unknown c '.nodes[0].state' cluster status
	on c fails_as conflict 'init replace" on a' entity add $OTHER
	kill $!
	wait $!
	await tells false c '.nodes[0].live' cluster status
	on c ctl cluster forget a
	has c/err 'changes that only a has'
	await tells '["following",false]' c '[.state, .stale]' cluster status
	on c change entity add $OTHER
}

it offline "a node that was changed outside the cluster holds no other back"
t_offline() {
	prepare
	found
	add_node b
	settle
	cp b/aved.conf clustered
	on b configure
	on b restart
	on b ctl entity add $OTHER
	on b ctl entity add $OTHER-2
	cp clustered b/aved.conf
	on b restart
	await tells 'own history' a '.nodes[1].state' cluster status
	same "$(say a .state cluster status)" following
	on a ctl entity disable $HOST
}

it old_token "nodes log in again to a new etcd, which never answers their old tokens"
t_old_token() {
	prepare login
	found
	add_node b
	# etcd waits until its log is as long as it was when it gave the token.
	n=0
	while [ $((n += 1)) -le 60 ]; do
		avectl -s a/sock secret set $HOST peer "$OTHER-$n" >/dev/null || atf_fail "no change"
	done
	each restart
	settle
	etcd_wipe 1 2 3
	etcd_start 1 2 3
	etcd_add_login
	for node in $NODES; do
		await tells '["lost",true,3]' "$node" '[.state, .etcd_healthy, .etcd_members_up]' \
		    cluster status
	done
	on a ctl cluster init
	settle
	on a change entity remove $HOST
	on b refused $HOST host.key
}

it member_certificate "a member whose own certificate lacks clientAuth is named as the cause"
t_member_certificate() {
	prepare clients
	etcd_stop 1 2 3
	(cd etcd && etcd_certificate member /O=member serverAuth) 2>err || atf_fail "$(cat err)"
	etcd_start 1 2 3
	add_node a
	await tells true a '.etcd_trouble | test("own certificate must allow clientAuth")' cluster status
}

it http_port "a member that serves JSON on a port of its own is named as the cause"
t_http_port() {
	need_etcd
	etcd --help 2>&1 | grep -q listen-client-http-urls || atf_skip "needs a later etcd"
	prepare
	etcd_stop 1
	etcd_flags="--listen-client-http-urls $(etcd_url 7)"
	etcd_start 1
	add_node a
	await tells true a '.etcd_trouble | test("--listen-client-http-urls")' cluster status
	on a configure 'prefork 1' "$(etcd_statements a 7)"
	on a restart
	on a ctl cluster init
}

it forked "a node whose history has parted from etcd's holds nobody back, however far it went"
t_forked() {
	prepare
	found
	add_node c
	settle
	on c finish
	etcd_save earlier
	for n in 1 2 3; do
		on a ctl entity add $OTHER-$n secret host.key
	done
	on a finish
	etcd_roll_back earlier
	on c launch
	becomes c following
	on c ctl entity remove $HOST
	on a launch
	becomes a 'own history'
	await tells 'own history' c '.nodes[] | select(.node == "a").state' cluster status
	on c ctl entity remove $ARRAY
}

it names "a member's name is looked up, again after a failure, and is what its certificate must show"
t_names() {
	prepare tls
	own_hosts '127.1.0.1 etcd.example'
	for node in a:etcd b:wrong; do
		lay_out "${node%:*}"
		{
			grep -v '^cluster etcd' "${node%:*}/aved.conf"
			echo "cluster etcd ${node#*:}.example port $(etcd_port 1)"
		} >edited
		mv edited "${node%:*}/aved.conf"
	done
	on a wrap sh "$TOP/own-hosts.sh"
	on a launch
	await grep 'etcd at etcd.example:.*refused' a/log
	printf '%s etcd.example wrong.example\n' 127.1.0.1 127.0.0.1 127.1.0.2 >hosts
	await tells 1 a .etcd_members_up cluster status
	on a ctl cluster init
	on a change entity add $HOST
	on b wrap sh "$TOP/own-hosts.sh"
	on b launch
	await grep "etcd at wrong.example:.*SSL.*'wrong.example'" b/log
}
