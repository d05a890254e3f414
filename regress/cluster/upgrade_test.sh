#!/usr/bin/env atf-sh
# This release beside the previous one, which mk/released.sh builds.
# shellcheck source=regress/avegated/gateway.sh
. "$(atf_get_srcdir)/source/regress/avegated/gateway.sh"

OLD=$BUILD/released/build/sbin

need_old() {
	[ -x "$OLD/aved" ] || atf_skip "needs the previous release, from git's history"
}

need_nodes() {
	need_old
	# shellcheck source=regress/cluster/nodes.sh
	. "$SOURCE/regress/cluster/nodes.sh"
	prepare
}

# pairs HOST-KEY ARRAY-KEY: with that secret, the host gets that one's response.
pairs() {
	succeeds peer "$PORT" as $ARRAY $AVE array.psk alpn aved-delegation/1 shake \
	    delegated 1 H $HOST "$TOP/$1" "$TOP/$2"
	same "$(tail -n 1 out)" 1/0/right
}

it old_ave "a new gateway works with an old AVE, and says what it lacks"
t_old_ave() {
	need_old
	export AVED="$OLD/aved"
	play recheck
	avectl -j -s gate.sock status >status
	same "$(jq .links_delegated status)" 0
	ctl_fails 'older than this avectl' delegation add $ARRAY
}

it old_gateway "an old gateway works with a new AVE, even one that has delegated to it"
t_old_gateway() {
	need_old
	prepare
	ctl delegation add $ARRAY
	describe_gate
	mkdir bin
	printf '#!/bin/sh\nexec %s/avegated "$@"\n' "$OLD" >bin/avegated
	chmod +x bin/avegated
	PATH=$PWD/bin:$PATH scenario peer_secrets || atf_fail "the scenario failed"
}

it old_parent "a new child refuses an old parent, or hands over to the old program if that is kept"
t_old_parent() {
	need_old
	cp -R "$OLD" "$OLD/../libexec" .
	AVED=sbin/aved
	start 'prefork 1'
	program=libexec/aved/aved-frontend
	mv $program $program-0.1.0
	cp "$BUILD/$program" $program
	pid=$(pids frontend)
	kill -9 "$pid"
	await answers true "any(.processes[]; .role == \"frontend\" and .pid != $pid)" status
	rm $program-0.1.0
	kill -9 "$(pids frontend)"
	logged 'but its parent is not; restart the daemon'
}

it old_grace "a grace period from an earlier format bars a delegation"
t_old_grace() {
	need_old
	AVED=$OLD/aved
	prepare
	ctl entity add ${FAMILY}1
	ctl secret set $ARRAY grace 1h
	ctl secret set ${FAMILY}1 grace 1h
	finish
	AVED=aved
	launch
	ctl_fails 'began under an earlier release' delegation add $ARRAY
	ctl_fails "${FAMILY}1 is in a grace period" delegation add prefix $FAMILY
	ctl retire '*'
	ctl delegation add $ARRAY
	ctl delegation add prefix $FAMILY
}

it old_node "a cluster with an old node goes on, and names it at delegation add"
t_old_node() {
	need_nodes
	found
	# The old node must get past these stamps, in an entry and in a snapshot.
	on a ctl secret set $HOST
	on a ctl secret set $ARRAY
	on a force_snapshot
	on a ctl secret set $HOST secret host.key
	AVED=$OLD/aved
	add_node b
	AVED=aved
	settle
	# It must pass over the log of uses, and is named as not adding to it.
	on a accepted $HOST host.key
	on a restart
	await sh -c "avectl -s a/sock keys 2>&1 | grep 'uses at the node b are missing'"
	on a change entity add $OTHER
	on b change secret set $OTHER grace 1h
	on a change secret set $OTHER
	alike
	on a fails_as unsupported 'the node b runs a release' delegation add $ARRAY
	on a change secret set $ARRAY grace 1h
	on b force_snapshot
	add_node c
	on b restart
	settle
	await tells true b '.[-1].last_used != null' keys $ARRAY
	await sh -c "avectl -s a/sock delegation add $ARRAY 2>&1 | grep 'began under an earlier release'"
	on a change secret set $ARRAY secret array.key
	await avectl -s a/sock delegation add $ARRAY
	on c pairs keys/host.key keys/array.key
	alike
}

it stamps "the order of a rotation reaches every node, by entries, a snapshot and a join"
t_stamps() {
	# shellcheck source=regress/cluster/nodes.sh
	. "$SOURCE/regress/cluster/nodes.sh"
	prepare
	found
	add_node b
	settle
	gen secret >array2.key
	gen secret >host2.key
	on a change delegation add $ARRAY
	on a change secret set $ARRAY secret ../array2.key grace 1h
	on b change secret set $HOST secret ../host2.key grace 1h
	on a force_snapshot
	add_node c
	lay_out d
	on d configure
	on d launch
	on d ctl entity add $OTHER
	on d finish
	add_node d
	on d ctl cluster join
	settle
	each pairs keys/host.key keys/array.key
	each pairs host2.key array2.key
	on b succeeds peer "$(cut -d ' ' -f 2 b/ids)" as $ARRAY $AVE array.psk alpn aved-delegation/1 shake \
	    notice run "avectl -s ../a/sock entity disable $HOST" notice
	same "$(xargs <b/out)" 'notice/1 notice/3'
}
