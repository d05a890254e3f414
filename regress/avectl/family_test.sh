#!/usr/bin/env atf-sh
# Families: one PSK for every name that starts with a prefix.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

PVC=nqn.2026-01.org.example:pvc-

setup() {
	start
	enrol
	for key in family new own; do
		gen psk >$key.psk
	done
	gen secret >member.key
	ctl family add $PVC psk family.psk
}

brought_back() {
	avectl -j -s sock restore copy >json 2>err || atf_fail "$(cat json err)"
	jq -r '[.brought_back[] | "\(.nqn | sub(".*:"; "")) \(.what) \(.was)"] | join(",")' json
}

it members "a name that starts with the prefix connects as itself, and is no entity"
t_members() {
	setup
	accepted $HOST host.key ${PVC}1 family.psk
	admitted $PVC family.psk
	rejected ${PVC}1 new.psk
	logged 'wrong PSK'
	rejected ${PVC%-} family.psk
	rejected nqn.2026-01.org.example:PVC-1 family.psk
	rejected "${PVC}a${TAB}b" family.psk
	rejected "$PVC$(printf '\377')" family.psk
	# A secret for one member serves that member alone.
	ctl secret set $HOST peer ${PVC}2 secret member.key
	accepted $HOST member.key ${PVC}2 family.psk
	refused $HOST member.key ${PVC}1 family.psk
	for name in $PVC ${PVC}1; do
		refused "$name" family.psk
		ctl_fails 'no such entity' entity show "$name"
	done
	same "$(ask '[.[].nqn] | join(" ")' entity list)" "$ARRAY $HOST"
}

it longest "the longest prefix alone applies, and its coming and going closes connections"
t_longest() {
	setup
	cuts_off ${PVC}a1 family.psk family add ${PVC}a psk new.psk
	has err "family $PVC no longer admits"
	rejected ${PVC}a1 family.psk
	admitted ${PVC}b1 family.psk
	rejected ${PVC}b1 new.psk
	cuts_off ${PVC}a1 new.psk family remove ${PVC}a
	has err "family $PVC now admits"
	succeeds peer "$PORT" as ${PVC}a1 $AVE family.psk shake \
	    run "avectl -s sock family add nqn. psk new.psk" ask $HOST host.key
	cuts_off ${PVC}a1 family.psk family remove $PVC
	rejected ${PVC}a1 family.psk
}

it enrolled "an enrolled member uses its own PSK or else the family's, and never its secret"
t_enrolled() {
	setup
	ctl entity add ${PVC}1 secret member.key
	admitted ${PVC}1 family.psk
	rejected ${PVC}1 member.key
	accepted ${PVC}1 member.key
	same "$(ask .family entity show ${PVC}1)" $PVC
	cuts_off ${PVC}1 family.psk entity disable ${PVC}1
	rejected ${PVC}1 family.psk
	ctl entity enable ${PVC}1
	cuts_off ${PVC}1 family.psk psk set ${PVC}1 psk own.psk
	rejected ${PVC}1 family.psk
	cuts_off ${PVC}1 own.psk psk remove ${PVC}1
	has err "PSK of family $PVC opens connections"
	cuts_off ${PVC}1 family.psk family remove $PVC
	has err '1 enrolled member can connect with a secret again'
	cuts_off ${PVC}1 member.key family add $PVC psk family.psk
	has err 'no longer with a secret'
	ctl entity add ${PVC}2 peer $ARRAY
	same "$(ask '.[0].can_connect' entity list ${PVC}2)" true
	ctl entity remove ${PVC}1
	has err "${PVC}1 can still connect, with the PSK of family $PVC"
	ctl entity remove $HOST
	lacks err family
}

it import "an import does not list a member among those that cannot connect"
t_import() {
	setup
	for name in ${PVC}1 $OTHER; do
		echo "$name $(gen secret 0)"
	done >list
	same "$(ask '[.cannot_connect_without_psk[].nqn] | join(" ")' import list)" $OTHER
	admitted ${PVC}1 family.psk
}

it first_psk "during the grace of a member's first PSK, the family's serves too"
t_first_psk() {
	setup
	ctl entity add ${PVC}1 secret member.key
	ctl psk set ${PVC}1 psk own.psk grace 1h
	ctl family set $PVC psk new.psk grace 1h
	for key in own new family; do
		admitted ${PVC}1 $key.psk
	done
	rejected ${PVC}1 member.key
	same "$(ask '.keys[-1] | "\(.form) \(.uses)"' entity show ${PVC}1)" "the family's PSK 2"
	cuts_off ${PVC}1 new.psk psk retire ${PVC}1
	rejected ${PVC}1 new.psk
}

it rotation "a family's PSK is replaced at once, or with a grace period"
t_rotation() {
	setup
	ctl family set $PVC psk new.psk grace 1h
	ctl_fails 'family retire' family set $PVC grace 1h
	finish
	launch
	admitted ${PVC}1 new.psk
	cuts_off ${PVC}1 family.psk family retire $PVC
	rejected ${PVC}1 family.psk
	ctl_fails 'no grace period' family retire $PVC
	cuts_off ${PVC}1 new.psk family set $PVC psk own.psk
	succeeds peer "$PORT" as ${PVC}1 $AVE own.psk shake \
	    run "avectl -s sock family set $PVC psk new.psk grace 1s" closed
	await answers 'family expire' '.[-1].action' audit
	ctl family remove $PVC
	same "$(ask '[.[].action | sub("family "; "")] | join(" ")' audit $PVC)" \
	    'add set retire set set expire remove'
}

it commands "a generated PSK is checked, written out, and only then committed"
t_commands() {
	start
	enrol
	fails 'nothing was changed' sh -c "exec avectl -s sock family add $PVC >&-"
	same "$(ask length family list)" 0
	ctl_fails 'no such family' family set $PVC
	lacks out NVMeTLSkey
	ctl family add $PVC
	cp out first.psk
	ctl_fails 'already exists' family add $PVC
	lacks out NVMeTLSkey
	fails 'nothing was changed' sh -c "exec avectl -s sock family set $PVC >&-"
	cuts_off ${PVC}1 first.psk family set $PVC
	ctl family set $PVC
	cp out second.psk
	admitted ${PVC}1 second.psk
	gen secret >secret.key
	ctl_fails PSK family add $OTHER psk secret.key
	ctl_fails empty family add ''
	for prefix in "$PVC*" pvc-; do
		ctl family add "$prefix"
		has err 'a prefix is not a pattern'
	done
	ctl family add nqn
	lacks err pattern
	ctl_fails 'no such family' family remove ${PVC}1
	ctl_fails 'no such command' disconnect $HOST
	same "$(avectl -C disc)" "$(avectl -C discover)"
}

it seeing "connections, the list, status and metrics show families, and nothing their keys"
t_seeing() {
	setup
	ctl family set $PVC psk new.psk grace 1h
	ctl family add nqn.2 psk own.psk
	succeeds peer "$PORT" as ${PVC}1 $AVE family.psk shake ask $HOST host.key \
	    run "peer $PORT as $ARRAY $AVE array.psk shake ask $HOST host.key \
		run 'avectl -j -s sock connections >json; avectl -j -s sock family list >list'"
	same "$(jq -r 'map("\(.nqn) \(.key) \(.family)") | join(",")' json)" \
	    "${PVC}1 psk $PVC,$ARRAY psk null"
	same "$(jq -r 'map("\(.prefix) \(.connections) \(.outgoing_connections)") | join(",")' list)" \
	    "nqn.2 0 0,$PVC 1 1"
	same "$(ask '[.entities, .families] | join(" ")' status)" '2 2'
	same "$(metric 'aved_families{state="enabled"}')" 2
	ctl backup copy
	ctl family list
	cat out list log copy store/* >all
	bytes hex <all >hex
	lacks hex "$(gen hex new.psk)"
	lacks all "NVMeTLSkey|$(gen hex new.psk)"
}

it duplicate_keys "the same bytes in two places are warned of"
t_duplicate_keys() {
	setup
	ctl family add nqn.a psk array.psk
	has err "family nqn.a has the same PSK as $ARRAY"
	ctl psk set $HOST psk family.psk
	has err "$HOST has the same PSK as family $PVC"
	ctl family set $PVC psk new.psk
	has err "replaced PSK of family $PVC stays in force as the PSK of $HOST"
}

it restore "a restore replaces the families, and lists what it brings back"
t_restore() {
	setup
	ctl entity add ${PVC}1 secret member.key
	ctl entity add $PVC secret host.key
	ctl backup copy
	ctl family remove $PVC
	ctl family add $HOST psk own.psk
	ctl entity add ${PVC}2
	same "$(brought_back)" \
	    'pvc- family removed,pvc- family psk revoked,host secret replaced by a family'
	same "$(jq -r '.families_removed[].prefix' json)" $HOST
	cat json err >said
	has said "${PVC}2 can still connect"
	same "$(ask '.[-1].detail' audit $HOST)" 'family removed'
	admitted ${PVC}2 family.psk
	ctl family set $PVC psk new.psk grace 1h
	ctl psk set ${PVC}1 psk own.psk
	same "$(brought_back)" 'pvc- family psk outgoing,pvc-1 family psk replaced by a psk'
	cuts_off ${PVC}1 family.psk family set $PVC psk new.psk
	cuts_off ${PVC}1 new.psk restore copy
}

it restore_at_once "a disabled member never connects while a restore brings or takes its family"
t_restore_at_once() {
	start
	enrol
	ctl backup without
	gen list 100000 >list
	ctl import list
	gen psk >family.psk
	ctl family add $PVC psk family.psk
	ctl entity add ${PVC}off
	ctl entity disable ${PVC}off
	ctl backup with
	for copy in without with without with; do
		rm -f restored
		(avectl -s sock restore $copy >said 2>&1; echo $? >restored) &
		until [ -s restored ]; do
			! peer "$PORT" as ${PVC}off $AVE family.psk shake 2>/dev/null ||
			    atf_fail "it connected during the restore of \"$copy\""
		done
		same "$(cat restored)" 0
	done
}

# Runs SQL on the stopped store, after which no key may admit PVC's members.
spoil() {
	cat saved >store/keystore.db
	sqlite3 store/keystore.db "$1" || atf_fail "cannot edit the store"
	: >log
	launch
	for key in family.psk new.psk own.psk array.psk member.key; do
		rejected ${PVC}1 $key
	done
	logged "family \"$PVC\" is damaged"
	same "$(ask '.[1].state' family list)" damaged
	ctl_fails damaged family set $PVC
	accepted $HOST host.key
	finish
}

it edited "a family whose stored state was edited is reported, and nothing takes its place"
t_edited() {
	setup
	ctl entity add ${PVC}1 secret member.key
	ctl family add nqn. psk own.psk
	ctl family set $PVC psk new.psk grace 1h
	ctl backup copy
	finish
	cp store/keystore.db saved
	pvc="prefix = '$PVC'"
	spoil "UPDATE family SET expires = expires + 1 WHERE $pvc AND expires"
	spoil "DELETE FROM family WHERE $pvc AND kind = 253 AND NOT flag"
	spoil "DELETE FROM family WHERE $pvc AND kind = 254"
	spoil "INSERT INTO key SELECT prefix, kind, '', flag, created, expires, version, sealed
	    FROM family WHERE $pvc; UPDATE family SET kind = kind - 251 WHERE $pvc"
	spoil "INSERT INTO family SELECT 'nqn.x', kind, flag, created, expires, version, sealed
	    FROM family WHERE $pvc; UPDATE family SET sealed = x'00' WHERE $pvc"
	launch
	rejected nqn.x1 new.psk
	same "$(ask .damaged_families status)" 2
	ctl backup partial
	has err "family $PVC is damaged and left out.* can connect with a secret"
	ctl restore copy
	same "$(ask .damaged_families status)" 0
	admitted ${PVC}1 new.psk
}

it edited_member "a backup warns that the family will admit a damaged member that it leaves out"
t_edited_member() {
	setup
	ctl entity add ${PVC}1
	ctl entity disable ${PVC}1
	finish
	sqlite3 store/keystore.db 'UPDATE entity SET enabled = 1, version = 99'
	launch
	rejected ${PVC}1 family.psk
	ctl backup copy
	has err "${PVC}1 is damaged and left out.* can connect with its family's PSK"
	lacks err $HOST
}

it older_aved "avectl says when aved is too old for a command"
t_older_aved() {
	gen list 20000 >list
	for command in "secret set $HOST" 'import list' 'family list'; do
		rm -f old ready
		oldaved old >ready &
		await test -s ready
		# shellcheck disable=SC2086
		fails 'aved is older than this avectl, and needs a restart' avectl -s old $command
	done
}
