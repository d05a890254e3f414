#!/usr/bin/env atf-sh
# Three nodes on three members of etcd keep one set of keys.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"
# shellcheck source=regress/cluster/nodes.sh
. "$SOURCE/regress/cluster/nodes.sh"

PVC=nqn.2026-01.org.example:pvc-

trail() {
	say "$1" '.[] | [.time, .node, .action, .nqn, .detail]' audit
}

it init "a store of format 1 becomes a cluster, which empty nodes join by themselves"
t_init() {
	prepare
	lay_out a
	on a unpack 1
	(cd a && cp -p master.key host.key peer.key array.psk ../keys)
	on a launch
	NODES=a
	becomes a 'no cluster'
	on a accepted $HOST peer.key
	on a fails_as unavailable 'cluster init' entity add $OTHER-2
	add_node b
	digest=$(say a .digest status)
	on a ctl cluster init
	on a fails_as exists 'init replace' cluster init
	add_node c
	# It has caught up before it serves.
	on c accepted $HOST peer.key
	settle
	same "$(say c '[.digest, .entities]' status)" "[\"$digest\",3]"
	each accepted $HOST peer.key
	same "$(trail b)" "$(trail a)"
	mkdir single
	on single start
	on single fails_as unsupported 'in no cluster' cluster status
}

# everywhere NODE COMMAND ...: that node's change is on all when it returns.
everywhere() {
	_at=$1 _before=$(editions)
	shift
	on "$_at" change "$@"
	alike
	[ "$(editions)" != "$_before" ] || atf_fail "$* changed nothing"
}

# closes NQN KEY FROM COMMAND ...: a change at that node has closed the
# connection to the node c when it returns.
closes() {
	_nqn=$1 _key=$2 _from=$3
	shift 3
	on c succeeds sh -c "peer $(cut -d ' ' -f 2 c/ids) as $_nqn $AVE $_key shake \
	    ask $OTHER host.key run 'avectl -s ../$_from/sock $* >/dev/null' gone"
	alike
}

it changes "every kind of change, on any node, is in force on all when avectl returns"
t_changes() {
	prepare
	(cd keys && gen secret >new.key && gen secret >peer.key && gen psk >new.psk &&
	    gen psk >family.psk && certificate pinned)
	three
	each accepted $HOST host.key
	on b ctl backup ../backup
	everywhere b secret set $HOST secret new.key grace 1h
	each accepted $HOST host.key
	each accepted $HOST new.key
	everywhere c secret retire $HOST
	each refused $HOST host.key
	everywhere a secret set $HOST peer $ARRAY secret peer.key
	each accepted $HOST peer.key
	everywhere c secret set $HOST peer $ARRAY secret host.key grace 1h
	each accepted $HOST peer.key
	everywhere a retire '*:host'
	each refused $HOST peer.key
	everywhere b secret remove $HOST peer $ARRAY
	each refused $HOST host.key
	everywhere c entity disable $HOST
	each refused $HOST new.key
	everywhere a entity enable $HOST
	each accepted $HOST new.key
	everywhere b cert set $ARRAY cert pinned.pem
	everywhere c cert remove $ARRAY
	everywhere a psk set $ARRAY psk new.psk grace 1h
	closes $ARRAY array.psk b psk retire $ARRAY
	each rejected $ARRAY array.psk
	closes $ARRAY new.psk a entity disable $ARRAY
	everywhere c entity enable $ARRAY
	closes $ARRAY new.psk b psk remove $ARRAY
	everywhere a family add $PVC psk family.psk
	each admitted ${PVC}1 family.psk
	closes ${PVC}1 family.psk b family set $PVC psk new.psk
	closes ${PVC}2 new.psk a family remove $PVC
	everywhere c entity remove $HOST
	everywhere c family add $PVC psk family.psk
	# Every node knows what was revoked, on whichever node that was.
	on a change restore ../backup
	same "$(jq -c '[.brought_back[].nqn] | unique' a/out)" "[\"$ARRAY\",\"$HOST\"]"
	alike
	each accepted $HOST host.key
	each rejected ${PVC}1 family.psk
	# An expired key is wiped by an ordinary entry, and only once.
	on b change secret set $HOST secret new.key grace 1s
	await tells '[]' c . keys outgoing
	await sh -c 'avectl -s c/sock audit | grep -i expire'
	settle
	same "$(trail a | grep -ci expire)" 1
	same "$(trail b)" "$(trail a)"
	same "$(trail c)" "$(trail a)"
	same "$(say a '[.[].node] | unique' audit)" '["a","b","c"]'
}

it large "an import and a restore of 100,000 are in force everywhere, and make a snapshot"
t_large() {
	prepare
	three
	on c ctl backup ../small
	gen list 100000 >list
	everywhere b import ../list
	tail -n 1 list | cut -d , -f 2 >last.key
	each accepted "$(tail -n 1 list | cut -d , -f 1)" ../last.key
	await tells "$(say a .generation status)" a .snapshot_generation cluster status
	same "$(etcd_keys 1 | grep -c -e /entry/ -e /piece/e -e /upload/)" 0
	add_node d
	await tells 100002 d .entities status
	settle
	on d ctl backup ../large
	everywhere a restore ../small
	same "$(say d .entities status)" 2
	everywhere c restore ../large
	same "$(say b .entities status)" 100002
}

it race "of racing additions one wins, and racing changes to one entity are all kept"
t_race() {
	prepare
	three
	for round in 1 2 3 4 5; do
		racers=
		for node in $NODES; do
			avectl -j -s "$node/sock" entity add $OTHER-$round >"$node/raced" &
			racers="$racers $!"
			avectl -s "$node/sock" secret set $HOST peer "$OTHER-$round$node" >"$node/peer" &
			racers="$racers $!"
		done
		# shellcheck disable=SC2086
		wait $racers
		same "$(jq -r '.code // "won"' ./*/raced | sort | xargs)" 'exists exists won'
		jq -r 'select(.code == null) | .secret' ./*/raced >won.key
		each accepted $OTHER-$round ../won.key
	done
	alike
	same "$(say a '[.[] | select(.peer != null)] | length' keys $HOST)" 15
}

it absent "a node that was down across a snapshot is named, and catches up before it serves"
t_absent() {
	prepare
	three
	on c finish
	on a ctl -j entity remove $HOST
	same "$(jq -c .lagging a/out)" '["c"]'
	on b force_snapshot
	has b/err 'not confirmed.*: c$'
	on a ctl entity add $OTHER
	same "$(say a '.nodes[2] | [.node, .live, .lag]' cluster status)" '["c",false,3]'
	same "$(on a metric 'aved_cluster_lag{node="c"}')" 3
	on c launch
	on c refused $HOST host.key
	settle
	same "$(trail c)" "$(trail a)"

	on a fails_as conflict 'c is live' cluster forget c
	on a fails_as not_found 'no such node' cluster forget d
	on c finish
	on a ctl cluster forget c
	NODES='a b'
	on b restart
	settle
	on b change entity remove $OTHER
}

it paused "a live node that does not confirm is named after 5 s"
t_paused() {
	prepare
	three
	verifier=$(child c verifier)
	kill -STOP "$verifier"
	on a ctl -j entity disable $HOST
	same "$(jq -c .lagging a/out)" '["c"]'
	kill -CONT "$verifier"
	settle
	each refused $HOST host.key
	kill -KILL "$(child b replicator)"
	on b ctl entity enable $HOST
	settle
	each accepted $HOST host.key
}

it secret "neither etcd nor the replicator sees a name or a key, with TLS and a login"
t_secret() {
	prepare clients login
	three
	on b change family add $PVC
	on b force_snapshot
	on c change secret set $HOST peer $ARRAY secret array.key
	each accepted $HOST array.key
	{
		for name in org.example:host org.example:array $PVC nvmexpress:uuid; do
			printf %s "$name" | bytes hex
			echo
		done
		for file in host.key array.key array.psk; do
			gen hex keys/$file
		done
		bytes slice 0 64 <keys/master.key
		echo
	} | grep . >needles
	for key in $(etcd_keys 1); do
		echo "$key"
		etcd_ctl 1 get --print-value-only "$key"
	done | bytes hex >held
	below 2000000 "$(wc -c <held)" 'digits in etcd'
	not grep -qFf needles held || atf_fail "etcd has a name or a key"
	memscan "$(child a verifier)" needles >found
	[ $? != 2 ] || atf_skip "may not read another process"
	has found "$(gen hex keys/host.key)"
	for node in $NODES; do
		atf_check memscan "$(child "$node" replicator)" needles
	done
}

rekey() {
	finish
	mv master.key old.key
	cp -p ../new.key master.key
	echo 'master key "old.key" previous' >>aved.conf
	launch
}

it master_key "entries use the old master key until every known node has the new one"
t_master_key() {
	prepare
	three
	avectl generate master-key new.key >/dev/null
	on a rekey
	on b rekey
	await tells '["same","same","other"]' a '[.nodes[].master_key]' cluster status
	on a change entity disable $HOST
	each refused $HOST host.key
	on c change entity enable $HOST
	# A node that is down is waited for as well.
	on c finish
	on a ctl entity add $OTHER
	same "$(say a .master_key cluster status)" previous
	cp -Rp c stale
	on c launch
	on c rekey
	for node in $NODES; do
		await tells current "$node" .master_key cluster status
	done
	settle
	same "$(say a '.snapshot_generation == .generation' cluster status)" true
	same "$(trail a | grep -c 'the cluster switched')" 1

	# The new key alone is enough to join, and the old one alone is not.
	cp -p new.key keys/master.key
	add_node d
	settle
	each accepted $HOST host.key
	sed 's/node "c"/node "stale"/' c/aved.conf | grep -v previous >stale/aved.conf
	on stale launch
	becomes stale 'wrong master key'
	on stale fails_as conflict 'another master key' entity remove $HOST
}

# series NODE: its metrics, unchanging, as input for promtool's tests.
series() {
	avectl -s "$1/sock" metrics | awk '/^aved_cluster_/ {
	    print "  - {series: \047" $1 "\047, values: " ($1 ~ /staleness/ && $2 > 4 ? $2 "+60" : $2) "x20}" }'
}

# fires ALERT ...: with the metrics of the node a, these fire and no others.
fires() {
	alerts_hold <<-END
	- interval: 1m
	  input_series:
	$(series a)
	  promql_expr_test:
	  - expr: 'group by (alertname) (ALERTS{alertname=~"AvedCluster.*", alertstate="firing"})'
	    eval_time: 15m
	    exp_samples: [$(for name; do printf "{labels: '{alertname=\"%s\"}', value: 1}," "AvedCluster$name"; done)]
	END
}

it alerts "a node's real metrics fire each of the cluster's alerts, and none while all is well"
t_alerts() {
	atf_require_prog promtool
	etcd_flags=$ETCD_QUOTA
	prepare
	three
	on a ctl metrics
	atf_check promtool check metrics <a/out
	await tells 3 a .etcd_members_up cluster status
	fires
	etcd_fill
	await tells false a .etcd_healthy cluster status
	fires EtcdUnhealthy
	etcd_make_room
	await tells true a .etcd_healthy cluster status
	on c finish
	on a ctl entity add $OTHER
	etcd_stop 3
	await tells '[2,true]' a '[.etcd_members_up, .etcd_healthy]' cluster status
	fires Lagging EtcdMemberDown
	etcd_wipe 1 2 3
	etcd_start 1 2 3
	await tells '["lost",true,3,true]' a \
	    '[.state, .staleness > 5, .etcd_members_up, .etcd_healthy]' cluster status
	fires Lagging NotFollowing Stale
}
