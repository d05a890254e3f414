# Nodes whose verifier is regress/tools/mockverifier.c, each in a folder of its name.
# It follows lib.sh.
# shellcheck shell=sh

# prepare NODE: lays it out, with the statements on standard input.
prepare() {
	if [ ! -d sbin ]; then
		mkdir -p sbin libexec/aved
		cp "$BUILD/sbin/aved" sbin
		ln -s "$BUILD"/libexec/aved/aved-*front* "$BUILD/libexec/aved/aved-replicator" libexec/aved
		ln -s "$BUILD/regress/tools/mockverifier" libexec/aved/aved-verifier
	fi
	mkdir -p "$1"
	(cd "$1" && configure 'prefork 1' "$(cat)")
	if [ ! -d "$1/store" ]; then
		mkdir -m 700 "$1/store"
		mkfifo "$1/store/orders"
		! is_root || chown -R daemon "$1/store"
	fi
}

# run_node NODE: starts it as it is prepared, with no events yet.
run_node() {
	rm -f "$1/store/events"
	sbin/aved -d -f "$1/aved.conf" 2>>"$1/log" &
	echo $! >"$1/pid"
	hears "$1" '^linked'
}

# node NODE [N ...]: starts it on those members of etcd, and waits until it is live.
node() {
	etcd_statements "$@" | prepare "$1"
	run_node "$1"
	hears "$1" '^head '
}

end_node() {
	kill "$(cat "$1/pid")"
	wait "$(cat "$1/pid")" || atf_fail "$1 did not stop cleanly"
}

# child NODE ROLE: prints its process's id.
child() {
	ps -A -ww -o pid= -o ppid= -o args= |
	    awk -v parent="$(cat "$1/pid")" -v name="aved-$2" '$2 == parent && $3 == name { print $1 }'
}

# order NODE WORD ...
order() {
	_node=$1
	shift
	echo "$*" >"$_node/store/orders"
}

# hears NODE PATTERN: waits for such an event.
hears() {
	await grep -E -- "$2" "$1/store/events"
}

is_latest() {
	grep -- "^$2[ ]" "$1/store/events" | tail -n 1 | grep -Eq -- "^$2 $3"
}

# comes_to NODE SUBJECT PATTERN: waits until the latest such event matches.
comes_to() {
	await is_latest "$@"
}

# send NODE VERB WORD ...: makes a request, and sets SERIAL.
send() {
	SERIAL=$((${SERIAL:-0} + 1)) _node=$1 _verb=$2
	shift 2
	order "$_node" "$_verb" $SERIAL "$@"
}

# result NODE [SERIAL]: waits for it, and sets OUTCOME, HEAD, SNAPSHOT, BLOB and WHY.
result() {
	hears "$1" "^result ${2:-$SERIAL} "
	# shellcheck disable=SC2034
	read -r _ _ OUTCOME HEAD SNAPSHOT BLOB WHY <<-END
	$(grep "^result ${2:-$SERIAL} " "$1/store/events")
	END
}

# expect OUTCOME NODE VERB WORD ...
expect() {
	_outcome=$1
	shift
	send "$@"
	result "$1"
	[ "$OUTCOME" = "$_outcome" ] || atf_fail "$*: $OUTCOME, not $_outcome: $WHY"
}

# says PATTERN: about the latest result.
says() {
	echo "$WHY" | grep -Eq -- "$1" || atf_fail "no \"$1\" in \"$WHY\""
}
