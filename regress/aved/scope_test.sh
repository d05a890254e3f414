#!/usr/bin/env atf-sh
# Control sockets with "only": what they may do, and that nothing else shows.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

NODE=nqn.2026-01.org.example:node-

scoped() {
	start "control socket driver only \"$NODE*\" ${1:-}" "control socket second only $OTHER"
	enrol
}

# may COMMAND ...: it succeeds on the socket, and names nothing beyond it.
may() {
	succeeds avectl -s driver "$@"
	cat out err >said
	lacks said "$HOST|$ARRAY|$OTHER|:NODE"
}

denied() {
	fails 'this socket' avectl -j -s driver "$@"
	same "$(jq -r .code out)" denied
}

it own "it manages the entities that match, and the audit trail names it"
t_own() {
	scoped
	may entity add ${NODE}1
	mv out node.key
	accepted ${NODE}1 node.key
	printf '%s,%s\n' ${NODE}2 "$(gen secret)" >list
	for command in "import list" "secret set ${NODE}1 grace 1h" "retire $NODE*" \
	    "secret set ${NODE}1 peer ${NODE}2" "secret remove ${NODE}1 peer ${NODE}2" \
	    "psk set ${NODE}1" "tls set ${NODE}1" "entity disable ${NODE}2" \
	    "entity enable ${NODE}2" "entity show ${NODE}1" "entity remove ${NODE}2" status; do
		# shellcheck disable=SC2086
		may $command
	done
	lacks out 'entities|digest'
	refused ${NODE}1 node.key
	same "$(ask "map(.detail | startswith(\"socket $PWD/driver\")) | unique | @text" audit $NODE)" '[true]'
	succeeds avectl -s second entity add $OTHER
	denied entity show $OTHER
}

it beyond "no command reaches another entity, a family, a peer or the daemon"
t_beyond() {
	scoped
	ctl entity add ${NODE}1
	ctl secret set $HOST grace 1h
	ctl secret set ${NODE}1 peer $ARRAY grace 1h
	ctl family add ${NODE}f
	ctl family set ${NODE}f grace 1h
	ctl backup copy
	printf '%s,%s\n' ${NODE}2 "$(gen secret)" $OTHER "$(gen secret)" >list
	printf 'nqn,peer,secret\n%s,%s,%s\n' ${NODE}1 $ARRAY "$(gen secret)" >peers
	digest=$(ask .digest status)
	for command in "entity add $OTHER" "entity show $HOST" "entity show $OTHER" \
	    "entity remove $HOST" "entity disable $HOST" "secret set $HOST" "secret retire $HOST" \
	    "psk remove $ARRAY" "secret set ${NODE}1 peer $ARRAY" "secret set $ARRAY peer ${NODE}1" \
	    "import list" "import dry-run list" "import peers" "family add $NODE" "family list" \
	    "family remove ${NODE}f" "delegation add ${NODE}1" "delegation add prefix ${NODE}f" \
	    "backup stolen" "restore copy" reload "log verbose" metrics "audit trim 1s" \
	    "cluster status" "cluster init"; do
		# shellcheck disable=SC2086
		denied $command
	done
	may retire '*'
	may -j entity list
	same "$(jq -c 'map([.peer_secrets, .rotating])' out)" '[[0,false]]'
	same "$(ask .digest status)" "$digest"
	head -n 1 list >own
	may import prune '*' own
	same "$(ask 'map(.nqn) | join(" ")' entity list)" "$ARRAY $HOST ${NODE}2"
}

it hidden "no listing, warning or audit line shows another name"
t_hidden() {
	scoped
	certificate client
	ctl cert set $HOST cert client.pem
	ctl entity add nqn.2026-01.org.example:NODE-1
	ctl family add ${NODE}f
	fails 'no such entity$' avectl -s driver entity show ${NODE}1
	may entity add ${NODE}1 secret host.key
	fails 'pinned to another entity' avectl -s driver cert set ${NODE}1 cert client.pem
	may secret set ${NODE}1
	ctl secret set ${NODE}1 peer $ARRAY
	ctl delegation add $ARRAY
	for command in "entity list" keys audit "entity show ${NODE}1" "delegation list"; do
		# shellcheck disable=SC2086
		may $command
		lacks said "${NODE}f"
	done
	succeeds peer "$PORT" as $ARRAY $AVE array.psk shake run 'avectl -j -s driver connections >seen'
	same "$(jq length seen)" 0
	may entity add ${NODE}f1
	may -j entity show ${NODE}f1
	same "$(jq .family out)" null
	may entity remove ${NODE}f1
	has err 'the PSK of a family'
}

it delegated "it cannot change an entity that is delegated, itself or by its family"
t_delegated() {
	scoped
	ctl entity add ${NODE}1 secret host.key psk array.psk
	ctl delegation add ${NODE}1
	ctl family add ${NODE}f
	ctl delegation add prefix ${NODE}f
	printf '%s,%s\n' ${NODE}1 "$(cat host.key)" >same
	printf '%s,%s\n' ${NODE}2 "$(gen secret)" >list
	for command in "psk set ${NODE}1" "secret set ${NODE}1 secret host.key" "entity remove ${NODE}1" \
	    "entity disable ${NODE}1" "delegation remove ${NODE}1" "import same" \
	    "import prune $NODE? list" "entity add ${NODE}f1"; do
		# shellcheck disable=SC2086
		denied $command
	done
	may entity show ${NODE}1
}

it slow "a client that stalls in an import does not keep the operator from a backup"
t_slow() {
	scoped
	printf '%s,%s\n' $OTHER "$(gen secret)" >list
	succeeds flood driver importing 1 $ARRAY $AVE array.psk \
	    "until avectl -s second import dry-run list 2>&1 | grep -q 'another import'; do :; done &&
	    avectl -s sock backup copy"
}

it group "it is open to its group alone"
t_group() {
	need_root
	scoped 'group daemon'
	cp "$BUILD/sbin/avectl" .
	chmod 755 . avectl
	set -- within "uid=$(id -g daemon)" ./avectl
	succeeds "$@" -s driver entity add ${NODE}1
	same "$(ask '.[0].uid' audit ${NODE}1)" "$(id -g daemon)"
	fails 'only root' "$@" -s second status
	fails 'for the group' within uid=12345 ./avectl -s driver status
}

it statement "a bad statement is refused, and so is one for another daemon"
t_statement() {
	configure "control socket driver only $(awk 'BEGIN { printf "%0224d", 0 }')"
	fails 'a pattern has' aved -n -f aved.conf
	configure 'control socket sock only x'
	fails 'another control socket has this path' aved -n -f aved.conf
	configure "$(awk 'BEGIN { while (++n <= 17) print "control socket s" n " only x" }')"
	fails 'more than 16' aved -n -f aved.conf
	printf '%s\n' 'listen on 127.0.0.1 forward to 127.0.0.1 port 1' "ave $AVE address 127.0.0.1" \
	    'control socket gate only x' >gate.conf
	fails 'only aved has' avegated -n -f gate.conf
}
