#!/usr/bin/env atf-sh
# What a delegated entity gets from aved, and what no other does.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

PVC=nqn.2026-01.org.example:pvc-
ALPN='alpn aved-delegation/1'

delegated() {
	start "$@"
	enrol
	ctl delegation add $ARRAY
}

# hears EXPECTED NQN KEY STEP ...: on a connection that offers delegation.
hears() {
	_expected=$1 _nqn=$2 _key=$3
	shift 3
	# shellcheck disable=SC2086
	succeeds peer "$PORT" as "$_nqn" $AVE "$_key" $ALPN shake "$@"
	# The Notice of a change just before may be held back until now.
	case $_expected in
	*notice/3*) same "$(xargs <out)" "$_expected" ;;
	*) same "$(grep -v notice/3 out | xargs)" "$_expected" ;;
	esac
}

# pairs HOST HOST-KEY ARRAY-KEY: with that secret, the host gets that one's response.
pairs() {
	hears 'notice/1 1/0/right' $ARRAY array.psk delegated 1 H "$@"
}

# renew NQN FILE [WORD ...]
renew() {
	_nqn=$1 _file=$2
	shift 2
	gen secret >"$_file"
	ctl secret set "$_nqn" "$@" secret "$_file" grace 1h
}

it commands "a delegation is listed, audited, sealed, backed up and restored"
t_commands() {
	delegated
	ctl family add $PVC
	ctl delegation add prefix $PVC
	ctl -j delegation add $ARRAY
	same "$(jq .changed out)" false
	ctl delegation add $HOST
	has err 'has no PSK of its own'
	ctl delegation remove $HOST
	ctl_fails 'no such entity' delegation add $OTHER
	ctl_fails 'no such family' delegation add prefix $ARRAY
	same "$(ask 'map("\(.nqn) \(.family)") | join(",")' delegation list)" "$ARRAY false,$PVC true"
	same "$(ask '[.[] | select(.action | test("^delegation"))] | length' audit)" 4
	digest=$(ask .digest status)
	ctl backup saved
	same "$(hex_at 12 4 saved)" 03000000
	ctl delegation remove $ARRAY
	ctl delegation remove prefix $PVC
	same "$(ask length delegation list)" 0
	not answers "$digest" .digest status || atf_fail "the digest ignores delegations"
	ctl -j restore saved
	same "$(jq -c '[.brought_back[].what]' out)" '["delegation","delegation"]'
	finish
	sqlite3 store/keystore.db "UPDATE entity SET enabled = 3 WHERE nqn = '$HOST'"
	launch
	same "$(ask '"\(.delegated) \(.state)"' entity show $ARRAY)" 'true enabled'
	same "$(ask '"\(.delegated) \(.state)"' entity show $HOST)" 'false damaged'
	same "$(ask length delegation list)" 2
}

it standard "a client that does not offer our ALPN name gets only the standard's bytes"
t_standard() {
	delegated
	for offer in '' 'alpn h2'; do
		ctl entity add $OTHER
		# shellcheck disable=SC2086
		succeeds peer "$PORT" as $ARRAY $AVE array.psk $offer shake ask $HOST array.key \
		    run "avectl -s sock entity remove $OTHER" pause 300 ask $HOST host.key
		same "$(xargs <out)" '2 1 1 0'
		# shellcheck disable=SC2086
		fails closed peer "$PORT" as $ARRAY $AVE array.psk $offer shake \
		    delegated 1 H $HOST host.key array.key
	done
}

it response "the answer has the entity's response, only to an accepted host"
t_response() {
	delegated
	pairs $HOST host.key array.key
	same "$(ask '.keys[] | select(.kind == "secret").uses' entity show $ARRAY)" 1
	gen secret >peer.key
	ctl secret set $ARRAY peer $HOST secret peer.key
	pairs $HOST host.key peer.key
	hears 'notice/1 2/3/none 1/0/none 1/0/none 1/0/none' $ARRAY array.psk \
	    delegated 1 H $HOST array.key peer.key delegated 1 C $HOST host.key peer.key \
	    delegated 3 H $HOST host.key peer.key delegated 0 H $HOST host.key peer.key
}

it causes "a refusal says why"
t_causes() {
	delegated
	ctl entity add ${HOST}2 secret host.key peer $OTHER
	ctl entity disable $HOST
	hears 'notice/1 2/1/none 2/2/none 2/4/none' $ARRAY array.psk \
	    delegated 1 H $OTHER host.key array.key delegated 1 H $HOST host.key array.key \
	    delegated 1 H ${HOST}2 host.key array.key
}

# gets_nothing NQN KEY: neither a Notice, a cause nor a response.
gets_nothing() {
	ctl entity add $OTHER
	hears '1/0/none 2/0/none 2/0/none' "$1" "$2" delegated 1 H $HOST host.key array.key \
	    delegated 1 H $HOST array.key array.key run "avectl -s sock entity remove $OTHER" \
	    pause 300 delegated 255 H $OTHER host.key array.key
}

it undelegated "it counts only on a connection by the delegated entity's or family's own PSK"
t_undelegated() {
	start
	enrol
	gets_nothing $ARRAY array.psk
	ctl psk remove $ARRAY
	ctl delegation add $ARRAY
	gets_nothing $ARRAY array.key
	ctl psk set $ARRAY psk array.psk grace 1h
	gets_nothing $ARRAY array.key
	pairs $HOST host.key array.key

	gen psk >family.psk
	gen psk >own.psk
	ctl family add $PVC psk family.psk
	ctl entity add ${PVC}1 secret array.key
	ctl delegation add ${PVC}1
	gets_nothing ${PVC}1 family.psk
	ctl delegation add prefix $PVC
	hears 'notice/1 1/0/right' ${PVC}1 family.psk delegated 1 H $HOST host.key array.key
	hears 'notice/1 1/0/none' ${PVC}2 family.psk delegated 1 H $HOST host.key array.key
	ctl entity add ${PVC}3 secret array.key psk own.psk
	gets_nothing ${PVC}3 own.psk
}

it notices "a change that may end a key, or the delegation, is announced; others are not"
t_notices() {
	delegated
	say="avectl -s sock"
	hears 'notice/1 1/0/none notice/3 notice/3 notice/3 notice/0 1/0/none notice/1' $ARRAY array.psk notice \
	    run "$say entity add $OTHER >/dev/null && $say secret set $OTHER grace 1h >/dev/null" \
	    pause 300 delegated 0 H $HOST host.key array.key \
	    run "$say secret retire $OTHER" notice \
	    run "$say secret set $OTHER peer $ARRAY >/dev/null" notice \
	    run "$say entity disable $OTHER" notice \
	    run "$say delegation remove $ARRAY" notice delegated 1 H $HOST host.key array.key \
	    run "$say delegation add $ARRAY" notice
	hears 'notice/1 notice/3' $ARRAY array.psk notice run "$say secret set $HOST grace 1s >/dev/null" notice
}

it rechecks "an accepted recheck stays out of the access log, but only under a delegation"
t_rechecks() {
	delegated 'access log access'
	hears 'notice/1 1/0/none 2/3/none' $ARRAY array.psk delegated 2 H $HOST host.key array.key \
	    delegated 2 H $HOST array.key array.key
	ctl delegation remove $ARRAY
	hears '1/0/none' $ARRAY array.psk delegated 2 H $HOST host.key array.key
	finish
	same "$(jq -r 'select(.event == "verdict").result' access | xargs)" 'refused accepted'
}

it rotation "each pair of secrets gets its own response, through a restart and a restore"
t_rotation() {
	delegated
	gen secret >other.key
	ctl entity add $OTHER secret other.key
	renew $OTHER other2.key
	renew $ARRAY array2.key
	has err "grace period of $OTHER has already begun"
	pairs $HOST host.key array.key
	pairs $OTHER other2.key array.key
	renew $HOST host2.key
	has err "new secret of $ARRAY must go with this one"
	ctl entity add ${HOST}3 secret other.key
	has err "${HOST}3 gets the outgoing one's response"
	ctl backup saved
	for step in : 'rm -r store'; do
		finish
		$step
		launch
		[ "$step" = : ] || ctl restore saved
		pairs $HOST host.key array.key
		pairs $HOST host2.key array2.key
		pairs $OTHER other2.key array.key
		pairs ${HOST}3 other.key array.key
	done
	# A secret that is set again unchanged keeps its place.
	ctl secret set $OTHER secret other2.key
	pairs $OTHER other2.key array.key
	renew $OTHER other3.key
	pairs $OTHER other3.key array2.key
	# So does one that is brought back.
	ctl secret set $ARRAY secret array.key grace 1h
	pairs $HOST host.key array.key
	pairs $HOST host2.key array2.key
	renew ${HOST}3 third.key
	has err "outgoing secret of $ARRAY must go with this one"
	pairs ${HOST}3 third.key array2.key
	ctl secret retire $ARRAY
	pairs $HOST host2.key array.key
}

it first_peer "a subsystem's first secret for a peer is ordered alike, and so is one import"
t_first_peer() {
	delegated
	renew $ARRAY peer.key peer $HOST
	pairs $HOST host.key array.key
	renew $HOST host2.key
	pairs $HOST host.key array.key
	pairs $HOST host2.key peer.key

	ctl retire '*'
	ctl secret remove $ARRAY peer $HOST
	gen secret >host3.key
	gen secret >array3.key
	printf '%s %s\n' $HOST "$(cat host3.key)" $ARRAY "$(cat array3.key)" >list
	ctl import replace grace 1h list
	has err "new secret of $ARRAY must go with this one: if $HOST"
	pairs $HOST host2.key array.key
	pairs $HOST host3.key array3.key
}
