# A cluster on three members of etcd, beside a single aved. For run.sh.
# shellcheck shell=sh disable=SC2154,SC2016

start_etcd() {
	base=$((10000 + $$ % 2500 * 8)) MEMBERS=
	peers=$(for n in 1 2 3; do echo "m$n=http://127.0.0.1:$((base + 3 + n))"; done | paste -s -d ,)
	for n in 1 2 3; do
		client=http://127.0.0.1:$((base + n)) peer=http://127.0.0.1:$((base + 3 + n))
		etcd --name m$n --data-dir m$n --initial-cluster "$peers" --listen-peer-urls $peer \
		    --initial-advertise-peer-urls $peer --listen-client-urls $client \
		    --advertise-client-urls $client >>etcd.log 2>&1 &
		MEMBERS="$MEMBERS $!"
	done
	started="$started $MEMBERS"
	await env ETCDCTL_API=3 etcdctl --endpoints 127.0.0.1:$((base + 1)) get ready
}

# start_node NAME [PREFIX]: in a cluster under that prefix, or else single.
start_node() {
	rm -rf "$1"
	mkdir "$1"
	cp -p aved.conf cluster.key "$1"
	mv "$1/cluster.key" "$1/master.key"
	[ $# = 1 ] || {
		echo "cluster node $1"
		echo "cluster prefix /$2/"
		for n in 1 2 3; do
			echo "cluster etcd 127.0.0.1 port $((base + n))"
		done
	} >>"$1/aved.conf"
	aved -d -f "$1/aved.conf" 2>>log &
	started="$started $!"
	echo $! >"$1/pid"
	await avectl -s "$1/sock" status
}

stop_nodes() {
	for name; do
		kill "$(cat "$name/pid")" && wait "$(cat "$name/pid")"
	done
}

# holds NODE FILTER: of its cluster status.
holds() {
	avectl -j -s "$1/sock" cluster status | jq -e "$2"
}

is_quiet() {
	holds a '.snapshot_generation == .generation'
}

# Starts the node "single", and a, b and c under that prefix, with ARRAY alone.
start_all() {
	start_node single
	start_node a "$1"
	avectl -s a/sock cluster init >/dev/null
	start_node b "$1"
	start_node c "$1"
	await holds a '[.nodes[] | select(.live and .state == "following")] | length == 3'
	for name in single a; do
		avectl -s $name/sock entity add "$ARRAY" secret key psk psk
	done
}

# Prints the seconds that a command takes.
timed() {
	begun=$(now)
	"$@" >said || return
	calc '%.6f ' "$(now) - $begun"
}

# change NODE COMMAND ...: no node may lag.
change() {
	name=$1
	shift
	avectl -j -s "$name/sock" "$@" >changed 2>>warnings
	! grep -q 'not confirmed' changed
}

fifty_changes() {
	for _ in $(seq 50); do
		avectl -s "$1/sock" secret set "$ARRAY" 2>>warnings
	done
}

# On one connection, as the replicator makes them. Prints their median time.
bare_writes() {
	for _ in $(seq 51); do
		printf -- '-o /dev/null http://127.0.0.1:%d/v3/kv/put\n' $((base + 1))
	done | xargs curl -fs -w '%{time_total}\n' -d '{"key":"YmFyZQ==","value":"YmFyZQ=="}' |
	    sort -g | sed -n 26p
}

ask_node() {
	avectl -j -s "$1/sock" status >status
	measure aved "$(jq '.processes[].pid' status)" load "$(jq '.listeners[0].port' status)" 8 64
}

ask_single() {
	ask_node single
}

ask_cluster() {
	ask_node a
}

cluster_imports() {
	gen list 100000 >list
	for turn in $(seq "$RUNS"); do
		[ "$turn" = 1 ] || stop_nodes single a b c
		start_all "imports$turn"
		{ timed change single import list && timed change a import list && echo; } >>imports
		await is_quiet
	done
	awk '{ printf "%.2f times: %.1f s on three nodes, %.1f s on a single aved\n", $2 / $1, $2, $1 }' imports |
	    sort -n | sed -n "$(((RUNS + 1) / 2))s/^/import of 100,000: /p"
}

# Replaces the 100,000 keys on a, while b revokes a key each second.
cluster_contention() {
	gen list 100000 2 >list
	rm -f imported
	until [ -e imported ]; do
		timed avectl -s b/sock secret set "$ARRAY" 2>>warnings && echo && sleep 1
	done >revocations &
	took=$(timed avectl -s a/sock import replace list 2>>warnings && echo landed) || true
	touch imported
	wait $!
	[ "${took#* }" = landed ] || exit 1
	calc 'import of 100,000 among revocations: %.1f s; the slowest of those: %.1f s\n' \
	    "${took% *}, $(sort -g revocations | tail -n 1)"
}

cluster_changes() {
	for _ in $(seq "$PAIRS"); do
		timed fifty_changes single && timed fifty_changes a && bare_writes
	done >pairs
	! grep 'not confirmed' warnings || exit 1
	calc 'a change: %.1f ms on three nodes, %.1f ms on a single aved, %.1f ms a bare write; %.2f times their sum\n' \
	    "$(median '$2 * 20'), $(median '$1 * 20'), $(median '$3 * 1000'), $(median '$2 / ($1 + 50 * $3)')"
}

cluster_join() {
	start_node a million
	avectl -s a/sock cluster init >/dev/null
	gen list 1000000 >list
	change a import list
	await is_quiet
	begun=$(now)
	start_node b million
	await holds b '.state == "following"'
	calc 'a new node serves %d entities after %.1f s\n' \
	    "$(avectl -j -s b/sock status | jq .entities), $(now) - $begun"
	calc '    their snapshot: %.0f bytes each\n' "524288 * $(ETCDCTL_API=3 etcdctl --endpoints \
	    127.0.0.1:$((base + 1)) get --prefix --keys-only /million/piece/s | grep -c .) / 1e6"
	stop_nodes a b
}

part_cluster() {
	avectl generate master-key cluster.key >/dev/null
	start_etcd
	cluster_join
	cluster_imports
	cluster_changes
	take_turns ask_single ask_cluster
	report_pairs 'a single aved' 'a node of three' 'share of the rate'
	cluster_contention
	# shellcheck disable=SC2086
	kill -KILL $MEMBERS
	take_turns ask_single ask_cluster
	report_pairs 'a single aved' 'a node of three, with etcd stopped' 'share of the rate'
	stop_nodes single a b c
}
