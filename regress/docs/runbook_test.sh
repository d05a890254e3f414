#!/usr/bin/env atf-sh
# The operating guide's tasks for a cluster work, on a real etcd.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"
# shellcheck source=regress/cluster/nodes.sh
. "$SOURCE/regress/cluster/nodes.sh"
# shellcheck source=regress/docs/guide.sh
. "$SOURCE/regress/docs/guide.sh"

# new_machine NODE
new_machine() {
	mkdir "$1"
	cp -p a/host.key a/array.key a/array.psk "$1"
	on "$1" configure 'prefork 1'
	EDITS="$MEMBERS; s/node \"b\"/node \"$1\"/"
	on "$1" task 'Go from one AVE to three' 3
	on "$1" launch
	NODES="$NODES $1"
}

# Runs a block of etcdctl commands, whose prefix is no path.
with_etcdctl() {
	EDITS="s/192.0.2.21:2379/127.0.0.1:$(etcd_port 1)/; s| /aved/$| \"\$PREFIX\"|"
	export PREFIX=/aved/
	"$@"
	EDITS=$MEMBERS
}

add_users() {
	with_etcdctl task 'Prepare etcd for a cluster' 2
	cp safe-etcd-root.password "$etcd_dir/login"
}

begin() {
	prepare tls
	cp "$etcd_dir/ca.pem" safe-etcd-ca.pem
	task 'Prepare etcd for a cluster' 1
	MEMBERS=$(for n in 1 2 3; do printf 's/192.0.2.2%s port 2379/127.0.0.1 port %s/;' $n "$(etcd_port $n)"; done)
	MEMBERS=${MEMBERS%;}
	add_users
	NODES=a
	mkdir a
	on a start 'prefork 1'
	on a task 'Enrol a host and a subsystem' 1
	on a task 'Back up' 1
	on a task 'Go from one AVE to three' 1
	on a restart
	on a task 'Go from one AVE to three' 2
	new_machine b
	new_machine c
	settle
	same "$(cat ./?/aved.conf | grep -c -e '^cluster tls ' -e '^cluster login ')" 6
}

it three "one AVE becomes three, of which any one is enough"
t_three() {
	begin
	on c task 'Go from one AVE to three' 4
	same "$(grep -c "following .* $(say a .digest status)" c/out)" 3
	each accepted $HOST host.key
	EDITS=$(cat a/ids b/ids c/ids | awk '{ printf "%ss/192.0.2.%d:8019/127.0.0.1:%d/", (NR > 1 ? ";" : ""), NR, $2 }')
	on a finish
	on c finish
	on b task 'Go from one AVE to three' 5
	has b/out 'verdict: +accepted'
}

# serve DAEMON LINE ...: starts it in this folder, and sets SERVED to its port.
serve() {
	_daemon=$1
	shift
	printf '%s\n' "$@" "control socket $_daemon.sock" 'user nobody' >"$_daemon.conf"
	"$_daemon" -d -f "$_daemon.conf" 2>>"$_daemon.log" &
	await avectl -s "$_daemon.sock" status
	SERVED=$(avectl -j -s "$_daemon.sock" status | jq '.listeners[0].port')
}

visit() {
	avectl discover address 127.0.0.1 port "$SERVED" nqn $ARRAY hostnqn $HOST secret a/host.key
}

it gateway "a gateway with three AVEs follows a change made on any, and needs only one"
t_gateway() {
	begin
	aves=$(cat a/ids b/ids c/ids | sed "s/.* /ave $AVE address 127.0.0.1 port /")
	# A discovery controller is the one target that needs no kernel.
	serve avediscd "nqn $ARRAY" 'listen on 127.0.0.1 port auto' "$aves" 'state state'
	serve avegated "listen on 127.0.0.1 port auto forward to 127.0.0.1 port $SERVED" "$aves" \
	    "subsystem $ARRAY psk a/array.psk" 'prefork 1'
	await visit
	on c change entity disable $HOST
	not visit 2>err || atf_fail "the disabled host was admitted"
	await grep refused avegated.log
	on b change entity enable $HOST
	visit || atf_fail "the host was refused"
	on b finish
	on c finish
	await visit
	on a finish
	not visit || atf_fail "the host was admitted by no AVE"
}

it replace "a new node takes an old one's place, and changes warn of nobody"
t_replace() {
	begin
	on c crash
	await tells false a '.nodes[2].live' cluster status
	on a task 'Replace a node' 1
	NODES='a b'
	new_machine d
	settle
	on b task 'Replace a node' 2
	same "$(cat b/out)" "$(say d .digest status)"
	on d change entity disable $HOST
	each refused $HOST host.key
}

it revoke "a key is revoked on every node without etcd, and stays so with it"
t_revoke() {
	begin
	etcd_stop 1 2 3
	each task 'Revoke a key while etcd is down' 1
	each restart
	each task 'Revoke a key while etcd is down' 2
	each refused $HOST host.key
	etcd_start 1 2 3
	each task 'Revoke a key while etcd is down' 3
	each restart
	each refused $HOST host.key
	on b task 'Revoke a key while etcd is down' 4
	on a task 'Revoke a key while etcd is down' 5
	on c task 'Revoke a key while etcd is down' 5
	settle
	on c change entity add $OTHER
	each refused $HOST host.key
}

it lost "a cluster goes on with a new etcd, and has lost nothing"
t_lost() {
	begin
	on c finish
	on a ctl entity disable $HOST
	etcd_wipe 1 2 3
	etcd_start 1 2 3
	add_users
	on c launch
	each task 'Recover from a lost etcd' 1
	below "$(cat c/out)" "$(cat b/out)" 'the generation of the node that was down'
	on b task 'Recover from a lost etcd' 2
	settle
	each refused $HOST host.key
	on c change entity add $OTHER
}

it full "changes succeed again once a full etcd has room"
t_full() {
	etcd_flags=$ETCD_QUOTA
	begin
	etcd_fill
	await sh -c 'avectl -s a/sock cluster status | grep "etcd healthy: *no"'
	# Only history is left to fill it.
	etcd_ctl 1 del /filler >out || atf_fail "cannot remove the filler"
	with_etcdctl task 'Make room in a full etcd' 1
	settle
	on b change entity disable $HOST
	each refused $HOST host.key
}

has_switched() {
	task 'Replace the master key of a cluster' 3
	[ "$(cat out)" = current ]
}

it master_key "after the steps, no node needs the old master key"
t_master_key() {
	begin
	on a task 'Replace the master key of a cluster' 1
	for node in $NODES; do
		on a change entity add $OTHER-"$node"
		on "$node" task 'Replace the master key of a cluster' 2
		on "$node" restart
	done
	await on a has_switched
	each task 'Replace the master key' 2
	each restart
	new_machine d
	atf_check cmp d/master.key safe-aved-new.key
	settle
	each accepted $HOST host.key
}
