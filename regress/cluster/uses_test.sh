#!/usr/bin/env atf-sh
# The nodes of a cluster share when each key was last used.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"
# shellcheck source=regress/cluster/nodes.sh
. "$SOURCE/regress/cluster/nodes.sh"

FAMILY=nqn.2026-01.org.example:pvc-
USED='map(.last_used != null)'

# agree NODE NODE: on which keys have been used.
agree() {
	tells "$(say "$1" "$USED" keys)" "$2" "$USED" keys
}

has_pages() {
	[ "$(etcd_keys 1 /aved/uses/ | grep -c .)" = "$1" ]
}

# Prints how often the tip has been written.
writes() {
	etcd_ctl 1 -w json get /aved/state/uses | jq '.kvs[0].version'
}

has_tip() {
	[ "$(writes)" != null ]
}

# A node writes what is due as it starts, so this spares a case the wait.
share() {
	on "$1" restart
}

it first "a first use shows on every node, and on one that comes later"
t_first() {
	prepare
	found
	add_node b
	settle
	gen secret >new.key
	gen psk >family.psk
	on a change family add $FAMILY psk ../family.psk
	on a change secret set $HOST secret ../new.key grace 12h
	on a change secret set $ARRAY peer $HOST secret ../new.key
	before=$(editions)
	has_pages 0 || atf_fail "a page without a use"
	on b accepted $HOST host.key
	on b admitted ${FAMILY}1 ../family.psk
	await agree a b
	same "$(say a "$USED" keys)" '[false,false,true,false,true,true]'
	same "$(on a metric 'aved_outgoing_keys{state="in_use_and_ending"}')" 1
	same "$(say a ".keys | $USED" entity show $HOST)" '[false,true]'
	same "$(editions)" "$before"
	on a ctl keys
	same "$(cat a/err)" ''

	# Neither a repeated use nor a start is written. The next first use is.
	written=$(writes)
	on a accepted $HOST host.key
	share a
	share b
	on b accepted $ARRAY ../new.key $HOST ../new.key
	share b
	await tells true a '.[1].last_used != null' keys $ARRAY
	same "$(writes)" $((written + 1))
	etcd_ctl 1 get --prefix /aved/ >held
	not grep -aq org.example held || atf_fail "etcd has a name"

	each finish
	add_node c
	await tells '[false,true,true,true,true,true]' c "$USED" keys
}

it later "a later use is shared too, and a replaced key's use is not its successor's"
t_later() {
	prepare
	found
	on a accepted $HOST host.key
	share a
	add_node b
	await agree a b
	each finish
	each wrap env QUIRK=later "LD_PRELOAD=$BUILD/regress/tools/quirks.so"
	each launch
	on b accepted $HOST host.key
	share b
	await tells "$(say b '.[0].last_used' keys $HOST)" a '.[0].last_used' keys $HOST
	on a ctl secret set $HOST
	AVED=aved
	add_node c
	await tells true c '.[1].last_used != null' keys $ARRAY
	same "$(say c '.[0].last_used' keys $HOST)" null
}

it damaged "a log that was edited, lost or left under an old master key is written again"
t_damaged() {
	prepare
	found
	on a accepted $HOST host.key
	share a
	await has_pages 1
	page=$(etcd_keys 1 /aved/uses/)
	# The label stays sound, and only the end of GCM's tag changes.
	etcd_ctl 1 -w json get "$page" | jq -r '.kvs[0].value' | openssl base64 -d -A >sound
	{ bytes slice 0 $(($(wc -c <sound) - 4)) <sound && printf edit; } | etcd_ctl 1 put "$page"
	add_node b
	await agree a b
	below 1 "$(writes)" 'writes of the tip'
	etcd_ctl 1 del /aved/state/uses
	share b
	await has_tip

	on b finish
	await avectl -s a/sock cluster forget b
	on a finish
	mv keys/master.key a/old.key
	avectl generate master-key keys/master.key >/dev/null
	cp -p keys/master.key a
	echo 'master key "old.key" previous' >>a/aved.conf
	on a launch
	await tells true a '.master_key == "current" and .snapshot_generation == .generation' cluster status
	add_node c
	await agree a c
	etcd_stop 1 2 3
	await sh -c "avectl -s c/sock keys 2>&1 | grep 'uses at other nodes may be missing'"
}

it many "many uses go in few pages, and a log that has grown too long starts again"
t_many() {
	prepare
	found
	gen list 20000 >many
	on a ctl import ../many
	on a succeeds avectl bench $ARRAY entities ../many requests 200000 psk array.psk \
	    ave $AVE address 127.0.0.1 port "$(cut -d ' ' -f 2 a/ids)"
	below 19000 "$(say a 'map(select(.last_used)) | length' keys)" 'keys used'
	share a
	add_node b
	await agree a b
	below "$(writes)" 8 'pages'
	gen list 1 >one
	on a ctl import replace prune 'nqn.2014-08.*' ../one
	on b accepted $HOST host.key
	share b
	await has_pages 1
	await agree a b
}
