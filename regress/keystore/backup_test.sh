#!/usr/bin/env atf-sh
# Backups, and stores that were written earlier or edited.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

it restore "a restore replaces every entity, and lists what it brings back"
t_restore() {
	start
	enrol
	ctl backup copy
	has err 'needs the master key'
	same "$(find copy -perm 600)" copy
	bytes hex <copy >hex
	lacks hex "$(gen hex host.key)"
	version=$(ask .version entity show $ARRAY)
	ctl entity remove $HOST
	ctl psk set $ARRAY
	cp out new.psk
	ctl entity add $OTHER secret host.key
	succeeds peer "$PORT" as $ARRAY $AVE new.psk shake ask $OTHER host.key \
	    run 'avectl -j -s sock restore copy >json' gone
	same "$(jq -r '[.brought_back[] | "\(.nqn | sub(".*:"; "")) \(.what)"] | join(",")' json)" \
	    'array psk,host entity,host secret'
	accepted $HOST host.key
	refused $OTHER host.key
	same "$(jq -r '.entities_removed[].nqn' json)" $OTHER
	below $((version + 3)) "$(ask .version entity show $ARRAY)" version
	same "$(ask '[.[].action] | index("entity remove")' audit)" 2
}

it new_machine "a backup opens in a new store under the same master key, and no other"
t_new_machine() {
	start
	enrol
	avectl -s sock backup - >copy 2>/dev/null
	finish
	rm -r store
	launch
	same "$(ask .entities status)" 0
	ctl restore - <copy
	accepted $HOST host.key
	finish
	rm -r store master.key
	launch
	ctl_fails 'master key' restore copy
}

it edited_backup "a backup with any part changed or missing is refused"
t_edited_backup() {
	start
	enrol
	ctl backup copy
	ctl entity remove $HOST
	size=$(($(wc -c <copy)))
	at=0
	while [ $at -lt $size ]; do
		bytes flip $at <copy >bad
		ctl_fails 'nothing was changed' restore bad
		bytes slice 0 $at <copy >bad
		ctl_fails 'nothing was changed' restore bad
		at=$((at + 23))
	done
	echo | cat copy - >bad
	ctl_fails 'nothing was changed' restore bad
	refused $HOST host.key
}

it closed_folder "root saves into a folder that only root, or only another user, may write"
t_closed_folder() {
	need_root
	start
	enrol
	mkdir -m 700 ours theirs
	chown 12345 theirs
	for folder in ours theirs; do
		ctl backup $folder/copy
		ctl backup $folder/copy
		same "$(find $folder -type f) $(find $folder -type f -user 0)" "$folder/copy $folder/copy"
		ctl restore $folder/copy
	done
}

it killed "a backup that is killed leaves no draft"
t_killed() {
	start
	mkdir folder
	verifier=$(pids verifier)
	kill -STOP "$verifier"
	avectl -s sock backup folder/copy &
	await pgrep -P $!
	kill -9 $!
	kill -CONT "$verifier"
	await rmdir folder
}

it unwritable "a backup that cannot be written fails, counts as none, and spares the last one"
t_unwritable() {
	start
	gen list 200 >list
	ctl import list
	mkdir safe
	fails 'cannot write' sh -c 'ulimit -f 8; exec avectl -s sock backup safe/copy'
	fails 'cannot write' sh -c 'ulimit -f 8; exec avectl -s sock backup - >piped'
	same "$(ask .last_backup status)" null
	ctl backup safe/copy
	same "$(ask '.last_backup != null' status)" true
	earlier=$(cksum safe/copy)
	fails 'cannot write' sh -c 'ulimit -f 8; exec avectl -s sock backup safe/copy'
	same "$(cksum safe/copy) $(ls -A safe)" "$earlier copy"
	ctl_fails 'No such file' backup absent/copy
}

it overwriting "a backup or a page replaces only its own kind of file"
t_overwriting() {
	start
	ctl backup copy
	ctl backup copy
	printf '%s\n' 'nqn d' 'listen on 127.0.0.1' 'state state' >disc.conf
	succeeds avediscd -f disc.conf -w page
	succeeds avectl discover file page save page
	before=$(snapshot)
	for file in master.key store/keystore.db; do
		ctl_fails 'is not a backup' backup $file
		fails 'is not a log page' avediscd -f disc.conf -w $file
		fails 'is not a log page' avectl discover file page save $file
	done
	same "$(snapshot)" "$before"
}

# Runs SQL on the stopped store, after which HOST must be reported and unusable.
spoil() {
	cat saved >store/keystore.db
	sqlite3 store/keystore.db "$1" || atf_fail "cannot edit the store"
	: >log
	launch
	refused $HOST host.key
	refused $HOST other.key
	rejected $HOST host.key
	logged "\"$HOST\" is damaged"
	same "$(ask .state entity show $HOST)" damaged
	ctl_fails damaged entity enable $HOST
	accepted $ARRAY array.key
	finish
}

it edited_store "an entity whose stored state was edited is reported and never used"
t_edited_store() {
	start
	enrol
	gen secret >other.key
	ctl entity add $OTHER secret other.key
	ctl psk set $HOST
	ctl entity disable $HOST
	ctl backup copy
	finish
	cp store/keystore.db saved
	host="nqn = '$HOST'"
	spoil "UPDATE entity SET enabled = 1 WHERE $host"
	spoil "UPDATE key SET sealed = randomblob(length(sealed)) WHERE $host"
	spoil "DELETE FROM key WHERE $host AND kind = 2"
	spoil "DELETE FROM entity WHERE $host"
	spoil "UPDATE key SET peer = '$ARRAY' WHERE $host AND kind = 1"
	spoil "DELETE FROM key WHERE $host; UPDATE key SET $host WHERE nqn = '$OTHER'"
	launch
	ctl restore copy
	same "$(ask .damaged status)" 0
}

# Format 1 has a secret, a PSK, a per-peer secret, an outgoing key and a pin.
check_format_1() {
	accepted $HOST peer.key
	admitted $HOST host.key
	same "$(ask '[.keys[] | .kind] | unique | join(" ")' entity show $ARRAY)" 'cert psk secret'
	same "$(ask .state entity show $OTHER)" disabled
	same "$(ask '[.entities, .damaged] | join(" ")' status)" '3 0'
}

it format_1 "a store and a backup of format 1 open, whole"
t_format_1() {
	cp "$SOURCE"/regress/formats/1/* .
	mkdir -m 700 store
	mv keystore.db store
	chmod 600 master.key store/keystore.db
	! is_root || chown -R daemon store
	start
	check_format_1
	same "$(ask '.[0].action' audit)" 'entity add'
	finish
	rm -r store
	launch
	ctl restore backup
	check_format_1
}
