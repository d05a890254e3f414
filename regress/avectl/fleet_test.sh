#!/usr/bin/env atf-sh
# Many keys at once: rotating, pruning, listing and comparing.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

NAME=nqn.2026-01.org.example

# row NAME KEY [PEER]
row() {
	echo "$NAME:$1,$(cat "$2"),${3:-}"
}

source_of() {
	echo nqn,secret,peer
	cat
}

names() {
	ask "map(.nqn | ltrimstr(\"$NAME:\")) | join(\" \")" "$@"
}

# Prints name, kind, and + for a key with a peer and - for one that expires.
keys() {
	ask "map((.nqn | ltrimstr(\"$NAME:\")) + \"/\" + .kind + (if .peer then \"+\" else \"\" end) +
	    (if .expires then \"-\" else \"\" end)) | join(\" \")" keys "$@"
}

begin() {
	start
	enrol
	for name in a b c; do
		gen secret >$name.key
	done
}

it grace "an import's replaced keys serve until their grace period ends"
t_grace() {
	begin
	ctl entity add $OTHER secret a.key
	ctl secret set $OTHER peer $ARRAY secret b.key
	{ row host a.key && row other a.key && row other c.key $ARRAY && row new b.key; } | source_of >list
	ctl_fails conflict import grace 1h list
	ctl import dry-run replace grace 1h list
	same "$(keys outgoing)" ''
	ctl import replace grace 1h list
	same "$(keys outgoing)" 'host/secret- other/secret+-'
	for pair in host:host host:a other:b other:c new:b; do
		accepted "$NAME:${pair%:*}" "${pair#*:}.key"
	done
	refused $OTHER a.key
	digest=$(ask .digest status)
	ctl -j import replace grace 1h list
	same "$(jq .unchanged out) $(ask .digest status)" "3 $digest"

	# A third key would lock out whoever has the first.
	{ row host b.key && row newer c.key; } | source_of >list
	ctl_fails 'one grace period at a time' import replace grace 1h list
	same "$(ask .digest status)" "$digest"
	ctl secret retire $HOST
	ctl import replace grace 1s list
	await answers 1 length keys outgoing
	refused $HOST a.key
	accepted $HOST b.key
}

it grace_of_peers "with a grace period, no peer's old secret stops at once"
t_grace_of_peers() {
	begin
	row host a.key $ARRAY | source_of >list
	ctl import per-peer replace grace 1h list
	accepted $HOST host.key
	accepted $HOST a.key
	ctl secret retire $HOST peer $ARRAY
	{ row host host.key && row host host.key $ARRAY; } | source_of >list
	ctl import replace grace 1h list
	accepted $HOST host.key
	accepted $HOST a.key
}

it retire "every grace period of what matches the whole pattern ends, and no other"
t_retire() {
	begin
	ctl family add $NAME:pvc-
	for change in "secret set $HOST secret a.key" "secret set $HOST peer $OTHER" \
	    "psk set $ARRAY" "family set $NAME:pvc-"; do
		# shellcheck disable=SC2086
		ctl $change grace 1h
	done
	digest=$(ask .digest status)
	same "$(ask .code retire host) $(ask .code retire '')" 'not_found not_found'
	atf_check -s exit:2 -e ignore avectl -s sock retire '*' dry-run
	same "$(ask '[.dry_run, .updated, .retired] | @csv' retire dry-run '*')" true,3,4
	same "$(ask .digest status)" "$digest"
	accepted $HOST host.key
	same "$(ask '[.dry_run, .updated, .retired] | @csv' retire '*:h*')" false,1,2
	refused $HOST host.key
	accepted $HOST a.key
	same "$(keys outgoing)" 'array/psk- pvc-/psk-'
	same "$(ask '.[-1].action' audit)" 'secret retire'
	cuts_off $ARRAY array.psk retire "'*'"
	generation=$(ask .generation status)
	same "$(ask .retired retire '*') $(ask .generation status)" "0 $generation"
	finish
	launch
	same "$(keys outgoing)" ''
}

it prune "what matches the whole pattern and is not in the source goes, or nothing does"
t_prune() {
	begin
	for name in h1 h2 h3 xh4; do
		ctl entity add $NAME:$name
	done
	ctl entity add $NAME:h5 secret a.key
	ctl family add $NAME:h9
	row h5 a.key | source_of >list
	ctl -j import prune "$NAME:h" list
	same "$(jq -c '[.removed, .pruned]' out)" '[0,[]]'
	ctl -j import dry-run prune "$NAME:h[0-9]" list
	same "$(jq -c '[.removed, (.pruned | length)]' out)" '[3,3]'
	ctl import dry-run prune "$NAME:h[0-9]" list
	has out "^$NAME:h2"
	{ row h5 b.key && row h6 c.key; } | source_of >conflicting
	ctl_fails conflict import prune '*' conflicting
	: >empty
	source_of </dev/null >header
	for paths in empty header 'list empty'; do
		# shellcheck disable=SC2086
		ctl_fails 'no secrets' import prune '*' $paths
		# shellcheck disable=SC2086
		same "$(ask .code import prune '*' $paths)" bad_input
	done
	for pattern in dry-run dry ''; do
		atf_check -s exit:2 -e 'match:PATTERN must follow' \
		    avectl -s sock import replace prune "$pattern" conflicting
	done
	same "$(names entity list)" 'array h1 h2 h3 h5 host xh4'

	ctl import prune "$NAME:h[0-9]" list
	same "$(names entity list) $(ask .families status)" 'array h5 host xh4 1'
	same "$(ask '.[-1].detail' audit)" pruned
	cuts_off $ARRAY array.psk import prune "'*:array'" list
}

it prune_keyless "a host that the source names without a secret is not pruned"
t_prune_keyless() {
	begin
	ctl entity add $OTHER
	printf '{"hosts":[{"nqn":"%s"},{"nqn":"%s","dhchap":{"key":"%s"}}]}' \
	    $OTHER $HOST "$(cat host.key)" >nvmet.json
	ctl import prune '*' nvmet.json
	same "$(names entity list)" 'host other'
}

it prune_subsystem "nor is a target's subsystem that has no controller secret"
t_prune_subsystem() {
	begin
	printf '{"hosts":[{"nqn":"%s","dhchap":{"key":"%s"}}],"subsystems":[{"nqn":"%s","allowed_hosts":["%s"]}]}' \
	    $HOST "$(cat host.key)" $ARRAY $HOST >nvmet.json
	mkdir -p nvmet/hosts/$HOST nvmet/subsystems/$ARRAY/allowed_hosts nvmet/ports
	cp host.key nvmet/hosts/$HOST/dhchap_key
	for path in nvmet.json nvmet; do
		ctl entity add $OTHER
		ctl import prune '*' $path
		same "$(names entity list)" 'array host'
	done
}

it listing "keys are listed by pattern, age, use and grace period, without their bytes"
t_listing() {
	begin
	ctl entity add outgoing
	ctl family add $NAME:pvc-
	ctl secret set $HOST secret a.key grace 1h
	ctl secret set $ARRAY peer $HOST secret b.key
	same "$(keys)" 'array/secret array/secret+ array/psk host/secret host/secret- outgoing/secret pvc-/psk'
	same "$(ask '.[0] | keys | join(" ")' keys)" 'created expires family kind last_used nqn peer'
	same "$(keys host)" 'host/secret host/secret-'
	same "$(keys '*:a*y' unused 1h)" 'array/secret array/secret+ array/psk'
	same "$(keys outgoing) $(keys 'outgoin[g]')" 'host/secret- outgoing/secret'
	same "$(keys older 1h)" ''
	same "$(ask '.[0].last_used' keys outgoing)" null
	accepted $HOST host.key
	same "$(ask '.[0].last_used != null' keys outgoing)" true
	same "$(keys $NAME: unused 1h)" 'array/secret array/secret+ host/secret pvc-/psk'
	await answers 7 length keys older 1s unused 1s
	ctl keys
	lacks out 'DHHC|NVMeTLS'
	atf_check -s exit:2 -e 'match:TIME must follow' avectl -s sock keys older
}

it last_use "a key's last use outlives a stop, a restore and changes to other keys"
t_last_use() {
	begin
	accepted $HOST host.key
	ask 'map(.last_used)' keys >before
	same "$(jq -c 'map(. != null)' before)" '[false,true,true]'
	for step in status "entity disable $HOST" "entity enable $HOST" 'backup copy' 'restore copy'; do
		# shellcheck disable=SC2086
		ctl $step
		finish
		launch
		ask 'map(.last_used)' keys >after
		atf_check cmp before after
	done
	ctl secret set $HOST
	finish
	launch
	same "$(ask '.[0].last_used' keys $HOST)" null
}

is_busy() {
	[ "$(metric 'aved_queue_depth{queue="keystore"}')" -gt 0 ]
}

it stop_midway "a stop gives up a long import, and still saves the last uses"
t_stop_midway() {
	begin
	gen list 300000 >list
	accepted $HOST host.key
	avectl -s sock import list >/dev/null 2>&1 &
	importer=$!
	# An emulated machine takes minutes to read the list.
	until is_busy; do
		not gone $importer || atf_fail "the import was never seen to run"
		sleep 0.1
	done
	finish
	not wait $importer || atf_fail "the import ended before the stop"
	lacks log 'without saving'
	launch
	same "$(ask '.[0].last_used != null' keys $HOST) $(ask .entities status)" 'true 2'
}

it lazily "a last use is saved by itself, so that a crash keeps it"
t_lazily() {
	begin
	before=$(snapshot) generation=$(ask .generation status)
	accepted $HOST host.key
	await not is_untouched "$before"
	ctl entity list
	kill -9 "$(pids verifier)" "$PID"
	wait "$PID"
	launch
	same "$(ask '.[0].last_used != null' keys $HOST) $(ask .generation status)" "true $generation"
}

it clock "keys made in the future, as after a clock's step back, have no negative age"
t_clock() {
	wrap env QUIRK=future "LD_PRELOAD=$BUILD/regress/tools/quirks.so"
	begin
	ctl family add $NAME:pvc-
	ctl backup copy
	accepted $HOST host.key
	finish
	AVED=aved
	launch
	below $(($(date +%Y) + 1)) "$(ask '.[0].created[:4]' keys)" 'the year of a key'
	same "$(ask '.keys[0].age' entity show $HOST) $(ask '.[0].psk_age' family list)" '0 0'
	same "$(metric aved_oldest_key_age_seconds) $(metric aved_last_backup_age_seconds)" '0 0'
	same "$(keys older 1s)$(keys $HOST unused 1s)" ''
}

it digest "two AVEs have one digest if, and only if, they have the same entities"
t_digest() {
	begin
	ask .digest status >digests
	generation=$(ask .generation status)
	for step in "entity disable $HOST" "secret set $HOST secret a.key grace 1h" \
	    "secret set $HOST peer $ARRAY secret b.key" "psk set $HOST" "secret retire $HOST" \
	    "family add $NAME:pvc-" "entity add $OTHER"; do
		# shellcheck disable=SC2086
		ctl $step
		same "$(ask .generation status)" $((generation += 1))
		not grep "$(ask .digest status)" digests || atf_fail "$step kept the digest"
		ask .digest status >>digests
	done
	ctl entity remove $OTHER
	digest=$(ask .digest status)
	same "$digest" "$(sed -n 7p digests)"
	accepted $ARRAY array.key
	ctl backup copy
	ctl entity disable $HOST
	finish
	launch
	same "$(ask .digest status) $(ask .generation status)" "$digest $((generation + 1))"

	finish
	rm -r store
	launch
	ctl -j restore dry-run copy
	same "$(jq -c '[.digest, .dry_run, .added]' out) $(ask .entities status)" "[\"$digest\",true,2] 0"
	ctl restore copy
	same "$(ask .digest status)" "$digest"
}

new_key_came_later() {
	accepted $HOST a.key && answers true '.[0].last_used > .[1].last_used' keys $HOST
}

backup_has_aged() {
	[ "$(metric aved_last_backup_age_seconds)" -gt 2 ]
}

it metrics "the metrics show a key that ends while it is in use, and the last backup"
t_metrics() {
	begin
	outgoing() {
		avectl -s sock metrics | awk '/^aved_outgoing_keys/ { print $2 }' | xargs
	}
	ctl secret set $HOST secret a.key grace 12h
	ctl secret set $ARRAY secret b.key grace 7d
	same "$(outgoing)" '2 0 0'
	accepted $HOST host.key
	accepted $ARRAY array.key
	same "$(outgoing)" '0 1 1'
	# Another path of the host may still have the old key.
	await new_key_came_later
	same "$(outgoing)" '0 1 1'
	await backup_has_aged
	same "$(ask .last_backup status)" null
	ctl backup copy
	below "$(metric aved_last_backup_age_seconds)" "$(metric aved_oldest_key_age_seconds)" age
	finish
	wrap env QUIRK=later "LD_PRELOAD=$BUILD/regress/tools/quirks.so"
	launch
	same "$(outgoing)" '1 1 0'
}

it connected "a key is in use while a connection that it opened lasts"
t_connected() {
	begin
	ctl family add $NAME:pvc-
	cp out family.psk
	ctl entity add $OTHER secret a.key
	# holds NQN KEY COMMAND...: the connection is older than the grace period.
	holds() {
		_nqn=$1 _key=$2 _command=$3
		succeeds peer "$PORT" as "$_nqn" $AVE "$_key" shake ask $HOST host.key \
		    run "avectl -s sock $_command grace 1h >/dev/null" run "$4 >seen"
	}
	holds $ARRAY array.psk "psk set $ARRAY" 'avectl -s sock metrics'
	has seen '^aved_outgoing_keys.*in_use_and_ending.* 1$'
	holds $NAME:pvc-1 family.psk "family set $NAME:pvc-" 'avectl -j -s sock keys outgoing unused 1h'
	same "$(jq length seen)" 0
	holds $OTHER a.key "psk set $OTHER" 'avectl -j -s sock keys outgoing'
	same "$(jq -c 'map(.last_used != null)' seen)" '[true,true,true]'
}

it all_peers "many per-peer secrets rotate and expire together, among keys that stay"
t_all_peers() {
	begin
	peers() {
		gen list "$@" | awk -F , -v nqn=$ARRAY '{ print nqn "," $2 "," $1 }'
	}
	ctl secret set $ARRAY peer a secret a.key
	ctl secret set $ARRAY peer z secret b.key
	peers 3000 1 | source_of >old
	peers 3000 2 10 | source_of >new
	ctl import per-peer old
	ctl import per-peer replace grace 1h new
	same "$(ask 'map(select(.expires)) | length' keys $ARRAY)" 3000
	ctl import per-peer replace old
	same "$(ask length keys outgoing)" 10
	ctl import per-peer replace grace 1s new
	await answers 10 '.keys | map(select(.expires)) | length' entity show $ARRAY
	digest=$(ask .digest status)
	finish
	launch
	same "$(ask .digest status) $(ask length keys $ARRAY)" "$digest 3024"
	accepted $HOST host.key
}

it many_peers "one of many per-peer secrets changes alone, in memory and in the store"
t_many_peers() {
	begin
	gen list 3000 | awk -F , -v nqn=$HOST '{ print nqn "," $2 "," $1 }' | source_of >list
	ctl import per-peer list
	sealed() {
		finish
		sqlite3 store/keystore.db 'SELECT hex(sealed) FROM key' | sort >"$1"
		launch
	}
	sealed before
	ctl secret set $HOST peer $ARRAY secret a.key
	ctl secret set $HOST peer $ARRAY secret b.key grace 1h
	ctl secret remove $HOST peer "$(sed -n '1500s/.*,//p' list)"
	accepted $HOST a.key
	digest=$(ask .digest status)
	sealed after
	same "$(comm -23 before after | grep -c .) $(comm -13 before after | grep -c .)" '1 2'
	same "$(ask .digest status) $(ask length keys $HOST)" "$digest 3002"
	accepted $HOST b.key
	refused $HOST host.key

	# A row that is taken out, or put back, spoils the entity.
	finish
	cp -p store/keystore.db saved.db
	launch
	ctl secret set $HOST peer $ARRAY secret c.key
	finish
	cp -p store/keystore.db good.db
	for edit in "DELETE FROM key WHERE peer = '$ARRAY'" \
	    "ATTACH 'saved.db' AS old; REPLACE INTO key SELECT * FROM old.key WHERE peer = '$ARRAY' AND NOT outgoing"; do
		cat good.db >store/keystore.db
		sqlite3 store/keystore.db "$edit"
		launch
		same "$(ask .state entity show $HOST | head -n 1)" damaged
		finish
	done
}
