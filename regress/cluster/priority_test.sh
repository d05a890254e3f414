#!/usr/bin/env atf-sh
# Which change goes first: on one aved, and between the nodes of a cluster.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"
# shellcheck source=regress/cluster/nodes.sh
. "$SOURCE/regress/cluster/nodes.sh"

FAMILY=nqn.2026-01.org.example:family

has_jobs() {
	[ "$(metric 'aved_queue_depth{queue="keystore"}')" = "$1" ]
}

ask_later() {
	avectl -s sock "$@" >/dev/null 2>>"$TOP/said" &
	clients="${clients:-} $!"
}

# submit COMMAND ...: returns once it has joined the $jobs that cannot end yet.
submit() {
	ask_later "$@"
	await has_jobs $((jobs += 1))
}

all_succeed() {
	for _client in $clients; do
		wait "$_client" || atf_fail "$(tail -n 1 "$TOP/said")"
	done
	clients=
}

# Prints the end of each name in the last so many lines of the audit trail.
last_changed() {
	ask "[.[-$1:][].nqn // empty | sub(\".*:\"; \"\")] | join(\" \")" audit
}

# Leaves one job hanging in its commit, until resume.
hang() {
	printf H | bytes poke fault
	jobs=0
	submit entity add "$OTHER:$1" secret host.key
}

resume() {
	printf - | bytes poke fault
	all_succeed
}

it order "every kind of revocation waits for the job that runs, and for no other"
t_order() {
	TOP=$PWD
	with_bad_disk
	start 'prefork 1'
	enrol
	for name in remove disable set retire unset bulk pruned all; do
		echo "$OTHER:$name,$(gen secret)"
	done >list
	ctl import list
	ctl psk set $OTHER:unset
	ctl secret set $OTHER:retire grace 1h
	ctl secret set $OTHER:all grace 1h
	for name in f-remove f-set f-retire; do
		ctl family add $FAMILY:$name
	done
	ctl family set $FAMILY:f-retire grace 1h
	echo "$OTHER:bulk,$(gen secret)" >list

	hang running
	submit entity add $OTHER:plain secret host.key
	submit secret set $HOST secret array.key grace 1h
	submit import replace list
	submit retire $OTHER:all
	submit entity remove $OTHER:remove
	submit entity disable $OTHER:disable
	submit secret set $OTHER:set secret host.key
	submit secret retire $OTHER:retire
	submit psk remove $OTHER:unset
	submit family remove $FAMILY:f-remove
	submit family set $FAMILY:f-set psk array.psk
	submit family retire $FAMILY:f-retire
	resume
	same "$(last_changed 13)" \
	    'running remove disable set retire unset f-remove f-set f-retire bulk all plain host'

	# A key that avectl generates takes two jobs.
	hang second
	submit entity add $OTHER:later secret host.key
	submit import prune $OTHER:pruned list
	submit secret set $OTHER:set
	resume
	same "$(last_changed 4)" 'second set pruned later'

	# What came earlier for the same name must not undo the revocation.
	hang third
	submit entity add $OTHER:last secret host.key
	submit entity enable $OTHER:disable
	submit entity disable $OTHER:disable
	resume
	same "$(last_changed 4)" 'third disable disable last'
	same "$(ask .state entity show $OTHER:disable)" disabled

	# Nor may one with a pattern pass what it matches.
	hang fourth
	submit secret set $OTHER:all secret array.key grace 1h
	submit retire "$OTHER:a*"
	resume
	same "$(ask length keys $OTHER:all outgoing)" 0
}

it lost_race "a change that loses its race still comes before a later revocation of its name"
t_lost_race() {
	prepare
	found
	add_node b
	settle
	on a ctl entity disable $HOST
	replicator=$(child b replicator)
	kill -STOP "$replicator"
	on a ask_later entity add $OTHER secret host.key
	await tells enabled a .state entity show $OTHER
	jobs=0
	on b submit entity enable $HOST
	on b submit entity disable $HOST
	kill -CONT "$replicator"
	all_succeed
	same "$(say a .state entity show $HOST)" disabled
}

# keep NODE COMMAND ...: repeats it, with a count in place of @, until "enough".
keep() {
	_sock=$TOP/$1/sock _count=0
	shift
	until [ -e "$TOP/enough" ]; do
		_count=$((_count + 1))
		# shellcheck disable=SC2046
		avectl -s "$_sock" $(echo "$*" | sed "s/@/$_count/") \
		    >/dev/null 2>>"$TOP/said" || return
		touch "$TOP/begun"
	done
}

# amid CLIENT ...: starts each, as the arguments of "keep" in one word.
amid() {
	rm -f enough begun
	for _client; do
		# shellcheck disable=SC2086
		keep $_client &
		clients="${clients:-} $!"
	done
	await test -e begun
}

enough() {
	touch enough
	all_succeed
	settle
}

has_snapshot_after() {
	[ "$(say a .snapshot_generation cluster status)" -gt "$1" ]
}

it large "an import, its snapshot and a restore land among other nodes' changes and revocations"
t_large() {
	prepare
	three
	gen list 5000 >a/list
	amid "b entity add $OTHER-b@" "c entity add $OTHER-c@"
	before=$(say a .generation status)
	on a ctl import list
	await has_snapshot_after "$before"
	enough
	same "$(say b .entities status)" \
	    $((5002 + $(say b '[.[] | select(.action == "entity add")] | length - 2' audit)))

	on a ctl backup saved
	on a ctl entity add $OTHER
	amid "a secret set $HOST" "b secret set $HOST" "b psk set $ARRAY" "c secret set $HOST"
	on a ctl restore saved
	enough
	on c fails_as not_found 'no such entity' entity show $OTHER
}

it yield "a node with priority holds changes back, but not a revocation, and nothing once it stops"
t_yield() {
	prepare
	found
	lay_out b
	on b with_bad_disk
	on b launch
	NODES='a b'
	settle
	# The node b is slow to catch up, so its change asks for priority.
	printf H | bytes poke b/fault
	jobs=0
	on a ask_later entity add $OTHER:first secret host.key
	on b await has_jobs 1
	avectl -s b/sock entity add $OTHER:slow secret b/host.key >/dev/null 2>&1 &
	on a logged "changes wait for another node's"
	on a submit entity add $OTHER:held secret host.key
	on a ask_later entity disable $HOST
	await tells disabled a .state entity show $HOST
	on a fails_as not_found 'no such entity' entity show $OTHER:held
	# Its replicator keeps it live, and its parent does not replace it.
	stopped="$(cut -d ' ' -f 1 b/ids) $(child b verifier)"
	# shellcheck disable=SC2086
	kill -STOP $stopped
	await tells enabled a .state entity show $OTHER:held
	all_succeed
	same "$(on a last_changed 3)" 'first host held'
	# shellcheck disable=SC2086
	kill -KILL $stopped
}
