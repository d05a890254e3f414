#!/usr/bin/env atf-sh
# Replacing the master key.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

PVC=nqn.2026-01.org.example:pvc-

# under KEY [PREVIOUS]: configures those master keys.
under() {
	configure 'prefork 1' ${2:+"master key \"$2\" previous"}
	sed "s/^master key \"master.key\"\$/master key \"$1\"/" aved.conf >new.conf
	mv new.conf aved.conf
}

# Leaves a stopped store with something of everything, and new.key.
fill() {
	umask 077
	start
	enrol
	gen list 300 >list
	gen secret >peer.key
	gen psk >family.psk
	ctl import list
	ctl secret set $HOST peer $OTHER secret peer.key grace 1h
	ctl family add $PVC psk family.psk
	ctl entity add $OTHER
	ctl entity disable $OTHER
	accepted $HOST host.key
	ctl backup old.backup
	finish
	openssl rand -hex 32 >new.key
}

state() {
	ask '[.entities, .disabled, .damaged, .families, .generation, .last_backup]' status
	ask . keys
}

it replaced "afterwards the new key alone opens it, and no file keeps an old row"
t_replaced() {
	fill
	launch
	state >before
	finish
	sqlite3 store/keystore.db 'SELECT hex(sealed) FROM key UNION SELECT hex(mac) FROM entity
	    UNION SELECT hex(sealed) FROM family UNION SELECT hex(master) FROM meta' |
	    tr A-F a-f >old.rows
	below 600 "$(grep -c . old.rows)" rows
	cat store/* | bytes hex | grep -qFf old.rows || atf_fail "the search finds nothing"

	under new.key
	fails 'wrong master key.*"previous"' aved -d -f aved.conf
	under new.key master.key
	launch
	logged 'now sealed under the new master key'
	cat store/* | bytes hex >files
	not grep -qFf old.rows files || atf_fail "an old row is left"
	state >after
	atf_check cmp before after
	same "$(ask '[.[0].action, .[-1].action] | join(",")' audit)" 'entity add,master key'
	finish
	launch
	same "$(grep -c 'now sealed' log)" 1
	finish

	under master.key
	fails 'wrong master key' aved -d -f aved.conf
	under new.key
	launch
	accepted $HOST host.key ${PVC}1 family.psk
	accepted $ARRAY array.key
}

it old_backups "with the previous key, its backups are restored, and what they revive is known"
t_old_backups() {
	fill
	launch
	ctl secret set $ARRAY
	ctl entity remove $OTHER
	finish
	under new.key master.key
	launch
	ctl psk set $ARRAY
	ctl -j restore dry-run old.backup
	same "$(jq -r '.brought_back[] | "\(.nqn | ltrimstr("nqn.2026-01.org.example:")) \(.what) \(.was)"' out |
	    sort | paste -s -d , -)" \
	    'array psk revoked,array secret revoked,other entity removed,other secret revoked'
	digest=$(jq -r .digest out)
	rejected $ARRAY array.psk
	ctl restore old.backup
	same "$(ask .digest status)" "$digest"
	accepted $ARRAY array.key
	ctl backup new.backup
	finish
	under new.key
	launch
	ctl_fails 'another master key' restore old.backup
	ctl restore new.backup
}

it damaged "a damaged entity stays damaged under the new key"
t_damaged() {
	fill
	sqlite3 store/keystore.db "UPDATE entity SET enabled = 1 WHERE nqn = '$OTHER'"
	under new.key master.key
	launch
	same "$(ask .state entity show $OTHER)" damaged
	same "$(ask .damaged status)" 1
}

it refusals "a re-seal that cannot be done leaves the store under the old key"
t_refusals() {
	fill
	openssl rand -hex 32 >third.key
	before=$(snapshot)
	under new.key third.key
	fails 'wrong master key' aved -d -f aved.conf
	cp master.key copy.key
	under copy.key master.key
	fails 'same as the new one' aved -d -f aved.conf
	same "$(snapshot)" "$before"
	under new.key master.key
	with_bad_disk F
	fails 'stays under the previous one' "$AVED" -d -f aved.conf
	AVED=aved
	under master.key
	launch
	accepted $HOST host.key
}

it killed "a re-seal that is killed at any point is whole under one key, and is taken up again"
t_killed() {
	fill
	cp -Rp store saved
	writes=0 whole=0
	while [ ! -e survived ]; do
		rm -rf store
		cp -Rp saved store
		under new.key master.key
		dies_at $((writes += 1 + writes / 8))
		under master.key
		if aved -f aved.conf -P pid 2>err; then
			same "$(ask '[.entities, .damaged] | join(" ")' status)" '303 0'
			pid=$(cat pid)
			kill "$pid"
			await gone "$pid"
			whole=$((whole + 1))
		else
			has err 'wrong master key'
		fi
		under new.key master.key
		launch
		same "$(ask '[.entities, .damaged] | join(" ")' status)" '303 0'
		finish
	done
	below 10 $whole 'kills before the switch'
}
