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
