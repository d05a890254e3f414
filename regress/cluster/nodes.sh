# Nodes of a cluster, each in a folder of its name. It follows lib.sh.
# shellcheck shell=sh disable=SC2034
# shellcheck source=regress/cluster/etcd.sh
. "$SOURCE/regress/cluster/etcd.sh"

show_logs() {
	tail -n 12 "${TOP:-.}"/*/log >&2 2>/dev/null || true
}

# on NODE COMMAND ...: runs it in that node's folder, with its PID and PORT.
on() {
	cd "$TOP/$1" || exit 1
	shift
	[ ! -e ids ] || read -r PID PORT <ids
	"$@"
	_status=$?
	echo "${PID:-} ${PORT:-}" >ids
	cd "$TOP" || exit 1
	return $_status
}

# each COMMAND ...: the same on all of $NODES.
each() {
	for _each in $NODES; do
		on "$_each" "$@"
	done
}

# say NODE FILTER COMMAND ...: prints part of a command's JSON.
say() {
	_sock=$TOP/$1/sock _filter=$2
	shift 2
	avectl -j -s "$_sock" "$@" | jq -rc "$_filter"
}

tells() {
	_expected=$1
	shift
	[ "$(say "$@")" = "$_expected" ]
}

# becomes NODE STATE
becomes() {
	await tells "$2" "$1" .state cluster status
}

# child NODE ROLE: prints its process's id.
child() {
	on "$1" pids "$2"
}

# The keys that all nodes' folders get, and etcd. The arguments are etcd_begin's.
prepare() {
	TOP=$PWD NODES=
	etcd_begin "$@"
	mkdir keys
	avectl generate master-key keys/master.key >/dev/null || atf_fail "no master key"
	(umask 077 && gen secret >keys/host.key && gen secret >keys/array.key &&
	    gen psk >keys/array.psk)
}

# lay_out NODE [STATEMENT ...]: with the members from its own onwards.
lay_out() {
	_node=$1
	shift
	mkdir -p "$_node"
	cp -p keys/* "$_node"
	case $_node in
	b) _order='2 3 1' ;;
	c) _order='3 1 2' ;;
	*) _order='1 2 3' ;;
	esac
	# shellcheck disable=SC2086
	on "$_node" configure 'prefork 1' "$(etcd_statements "$_node" $_order)" "$@"
}

# add_node NODE [STATEMENT ...]
add_node() {
	lay_out "$@"
	on "$1" launch
	NODES="$NODES $1"
}

# use_faultproxy NODE: from its next start, it reaches etcd through tools/faultproxy.c.
use_faultproxy() {
	echo - >"$1/faultproxy"
	# shellcheck disable=SC2046
	(faultproxy "$1/faultproxy" $(awk '$2 == "etcd" { print $5 }' "$1/aved.conf") >"$1/ports" &)
	await test -s "$1/ports"
	awk -v ports="$(cat "$1/ports")" 'BEGIN { split(ports, port) }
	    $2 == "etcd" { $5 = port[++n] } { print }' "$1/aved.conf" >"$1/edited"
	mv "$1/edited" "$1/aved.conf"
}

# set_faultproxy NODE LETTER
set_faultproxy() {
	printf %s "$2" | bytes poke "$1/faultproxy"
}

restart() {
	finish
	launch
}

# The parent's children follow it.
crash() {
	_verifier=$(pids verifier)
	kill -KILL "$PID" "$_verifier"
	wait "$PID"
	await gone "$_verifier"
}

# change COMMAND ...: it succeeds, and no node lags.
change() {
	ctl -j "$@"
	same "$(jq -c .lagging out)" '[]'
}

# fails_as CODE PATTERN COMMAND ...
fails_as() {
	_code=$1 _pattern=$2
	shift 2
	atf_check -s exit:1 -o save:out -e ignore avectl -j -s sock "$@"
	same "$(jq -r .code out)" "$_code"
	jq -r .error out >err
	has err "$_pattern"
}

editions() {
	_nodes=${*:-$NODES}
	for _node in $_nodes; do
		say "$_node" '"\(.generation) \(.digest) \(.damaged)"' status
	done | sort -u
}

are_alike() {
	[ "$(editions "$@" | grep -c '')" = 1 ] && editions "$@" | grep -Eq '^[0-9]+ [0-9a-f]+ 0$'
}

# alike [NODE ...]: they have one generation and one digest, now.
alike() {
	are_alike "$@" || atf_fail "the nodes differ: $(editions "$@" | xargs)"
}

knows_all() {
	tells "$(echo "$NODES" | wc -w | tr -d ' ')" "$1" \
	    '[.nodes[] | select(.live and .state == "following" and .lag == 0)] | length' \
	    cluster status
}

# Waits until every node follows, and knows that the others do.
settle() {
	for _settling in $NODES; do
		await knows_all "$_settling"
	done
	await are_alike
}

# found [STATEMENT ...]: starts the node a, as a cluster with HOST and ARRAY.
found() {
	add_node a "$@"
	on a ctl cluster init
	on a ctl entity add "$HOST" secret host.key
	on a ctl entity add "$ARRAY" secret array.key psk array.psk
}

# three [STATEMENT ...]: the same with a, b and c.
three() {
	found "$@"
	add_node b "$@"
	add_node c "$@"
	settle
}

# Has the node of this folder make a snapshot, by a change of over 1 MiB.
force_snapshot() {
	gen list 12000 "$(ask .generation status)" >many
	ctl import replace many
	await answers "$(ask .generation status)" .snapshot_generation cluster status
}
