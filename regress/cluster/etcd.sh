# Three real members of etcd on loopback, numbered from 1, in the folder "etcd".
# It follows lib.sh. The functions work from any folder, and in subshells.
# shellcheck shell=sh disable=SC2034

ETCD_MEMBERS='1 2 3'
ETCD_QUOTA='--quota-backend-bytes 3000000'

need_replicator() {
	[ -x "$BUILD/libexec/aved/aved-replicator" ] || atf_skip "built with WITH_CLUSTER=0"
}

need_etcd() {
	need_replicator
	{ command -v etcd && command -v etcdctl; } >/dev/null || atf_skip "needs etcd"
}

# etcd_port N: where that member serves clients.
etcd_port() {
	echo $((etcd_base + $1))
}

etcd_pid() {
	cat "$etcd_dir/$1.pid"
}

etcd_url() {
	echo "$etcd_scheme://127.0.0.1:$(etcd_port "$1")"
}

# etcd_ctl N ARGUMENT ...: etcdctl at that member, with all rights. The file
# "login" has root's password, if there is one.
etcd_ctl() {
	_url=$(etcd_url "$1")
	shift
	[ ! -e "$etcd_dir/login" ] || set -- --user "root:$(cat "$etcd_dir/login")" "$@"
	[ "$etcd_scheme" = http ] || set -- --cacert "$etcd_dir/ca.pem" \
	    --cert "$etcd_dir/client.pem" --key "$etcd_dir/client.key" "$@"
	ETCDCTL_API=3 etcdctl --endpoints "$_url" --dial-timeout 2s "$@"
}

# etcd_keys N [PREFIX]: lists the keys, one to a line.
etcd_keys() {
	etcd_ctl "$1" get --prefix --keys-only "${2:-/aved/}" | sed '/^$/d'
}

# etcd_launch N ...: starts members, with any flags in $etcd_flags, and does not wait.
etcd_launch() {
	for _m; do
		_secure=
		[ "$etcd_scheme" = http ] || _secure="--cert-file member.pem --key-file member.key"
		[ ! -e "$etcd_dir/clients" ] ||
		    _secure="$_secure --client-cert-auth --trusted-ca-file ca.pem"
		_peer=http://127.0.0.1:$((etcd_base + 3 + _m))
		# The subshell keeps it from the test's own "wait".
		# shellcheck disable=SC2086
		(
			cd "$etcd_dir" || exit
			etcd --name "m$_m" --data-dir "$_m.data" --initial-cluster "$etcd_peers" \
			    --listen-peer-urls "$_peer" --initial-advertise-peer-urls "$_peer" \
			    --listen-client-urls "$(etcd_url "$_m")" \
			    --advertise-client-urls "$(etcd_url "$_m")" \
			    --heartbeat-interval 50 --election-timeout 500 --pre-vote --bcrypt-cost 4 \
			    $_secure ${etcd_flags:-} >>"$_m.out" 2>&1 </dev/null &
			echo $! >"$_m.pid"
		)
	done
}

# A read succeeds only with a leader and a quorum.
etcd_serves() {
	etcd_ctl "$1" --command-timeout 2s get /ready
}

# etcd_start N ...: starts members, and waits. With them there must be a quorum.
etcd_start() {
	etcd_launch "$@"
	for _m; do
		await etcd_serves "$_m"
	done
}

# etcd_stop N ...: kills members, paused ones too. Their data stays.
etcd_stop() {
	for _m; do
		[ ! -e "$etcd_dir/$_m.pid" ] || kill -KILL "$(etcd_pid "$_m")" 2>/dev/null
	done
	for _m; do
		[ ! -e "$etcd_dir/$_m.pid" ] || await gone "$(etcd_pid "$_m")"
		rm -f "$etcd_dir/$_m.pid"
	done
}

etcd_pause() {
	for _m; do
		kill -STOP "$(etcd_pid "$_m")"
	done
}

etcd_resume() {
	for _m; do
		kill -CONT "$(etcd_pid "$_m")"
	done
}

# etcd_wipe N ...: stops members, and removes their data. etcd lets a wiped
# member start again only if all were wiped, which also ends the logins.
etcd_wipe() {
	etcd_stop "$@"
	for _m; do
		rm -rf "$etcd_dir/$_m.data"
	done
	[ $# -lt 3 ] || rm -f "$etcd_dir/login"
}

# etcd_save NAME, and later etcd_roll_back NAME: both restart all members.
etcd_save() {
	etcd_stop 1 2 3
	mkdir "$etcd_dir/$1"
	cp -Rp "$etcd_dir"/?.data "$etcd_dir/$1"
	etcd_start 1 2 3
}

etcd_roll_back() {
	etcd_stop 1 2 3
	rm -rf "$etcd_dir"/?.data
	cp -Rp "$etcd_dir/$1"/?.data "$etcd_dir"
	etcd_start 1 2 3
}

# etcd_fill: writes until etcd is full. $etcd_flags must have a small quota.
etcd_fill() {
	_puts=0
	while awk 'BEGIN { while (n++ < 14000) printf "%099d\n", 0 }' |
	    etcd_ctl 1 put /filler >"$etcd_dir/said" 2>&1; do
		below $((_puts += 1)) 100 'values put into etcd'
	done
	has "$etcd_dir/said" 'space exceeded'
}

# etcd_make_room: undoes that.
etcd_make_room() {
	{
		etcd_ctl 1 del /filler &&
		    etcd_ctl 1 compact --physical "$(etcd_ctl 1 -w json get /ready | jq .header.revision)" &&
		    etcd_ctl 1 defrag --cluster && etcd_ctl 1 alarm disarm
	} >"$etcd_dir/said" 2>&1 || atf_fail "$(cat "$etcd_dir/said")"
}

etcd_find_leader() {
	for _m in $ETCD_MEMBERS; do
		[ -e "$etcd_dir/$_m.pid" ] || continue
		! ps -o stat= -p "$(etcd_pid "$_m")" | grep -q T || continue
		# jq would round these numbers.
		_status=$(etcd_ctl "$_m" -w fields endpoint status) || continue
		echo "$_status" | awk '$1 == "\"MemberID\"" { id = $3 } $1 == "\"Leader\"" { leader = $3 }
		    END { exit (id "") != (leader "") }' || continue
		echo "$_m" >"$etcd_dir/leader"
		return
	done
	return 1
}

# Prints the leader's number, once there is one.
etcd_leader() {
	await etcd_find_leader
	cat "$etcd_dir/leader"
}

# etcd_certificate NAME SUBJECT [USES]: etcd's JSON interface is a client of its
# own member, so a certificate serves both ends unless told otherwise.
etcd_certificate() {
	printf '%s\n' 'subjectAltName = IP:127.0.0.1, DNS:etcd.example' \
	    "extendedKeyUsage = ${3:-serverAuth, clientAuth}" >extensions
	openssl ecparam -genkey -noout -name prime256v1 -out "$1.key" &&
	    openssl req -new -sha256 -subj "$2" -key "$1.key" -out request &&
	    openssl x509 -req -sha256 -days 2 -in request -extfile extensions -out "$1.pem" \
	    -CA ca.pem -CAkey ca.key -set_serial 2 && chmod 600 "$1.key"
}

etcd_add_login() {
	(umask 077 && printf '%s\n' 'a "pass\word"' >"$etcd_dir/password")
	{
		etcd_ctl 1 user add root:root && etcd_ctl 1 user grant-role root root &&
		    etcd_ctl 1 user add "aved:$(cat "$etcd_dir/password")" &&
		    etcd_ctl 1 role add aved && etcd_ctl 1 user grant-role aved aved &&
		    etcd_ctl 1 role grant-permission --prefix aved readwrite /aved/ &&
		    etcd_ctl 1 auth enable
	} >"$etcd_dir/said" 2>&1 || atf_fail "$(cat "$etcd_dir/said")"
	echo root >"$etcd_dir/login"
}

etcd_settled() {
	for _m in $ETCD_MEMBERS; do
		! gone "$(etcd_pid "$_m")" || return 0
	done
	etcd_serves 1 && etcd_serves 2 && etcd_serves 3
}

# The ports lie below those that systems give to clients, so that none is taken
# while its member is down. A member whose port is in use exits at once.
etcd_found() {
	etcd_base=$((10000 + $(od -An -N2 -tu2 /dev/urandom) % 2500 * 8)) etcd_peers=
	for _m in $ETCD_MEMBERS; do
		etcd_peers=${etcd_peers:+$etcd_peers,}m$_m=http://127.0.0.1:$((etcd_base + 3 + _m))
	done
	etcd_launch 1 2 3
	await etcd_settled
	for _m in $ETCD_MEMBERS; do
		! gone "$(etcd_pid "$_m")" || { etcd_wipe 1 2 3 && return 1; }
	done
}

# etcd_begin [tls] [clients] [login]: starts a new etcd, or skips the case.
# "clients" is TLS that wants a client's certificate.
etcd_begin() {
	need_etcd
	etcd_dir=$PWD/etcd etcd_scheme=http
	mkdir "$etcd_dir"
	case " $* " in
	*" tls "* | *" clients "*)
		etcd_scheme=https
		(cd "$etcd_dir" && certificate ca && etcd_certificate member /O=member &&
		    etcd_certificate client /O=client) 2>err || atf_fail "$(cat err)"
		;;
	esac
	case " $* " in *" clients "*) touch "$etcd_dir/clients" ;; esac
	etcd_found || etcd_found || etcd_found || atf_fail "$(tail -n 5 "$etcd_dir"/?.out)"
	case " $* " in *" login "*) etcd_add_login ;; esac
}

# etcd_statements NODE [N ...]: prints a node's part of aved.conf, with those
# members in that order, or with all.
etcd_statements() {
	echo "cluster node \"$1\""
	shift
	[ $# -gt 0 ] || set -- 1 2 3
	for _m; do
		echo "cluster etcd 127.0.0.1 port $(etcd_port "$_m")"
	done
	if [ -e "$etcd_dir/clients" ]; then
		echo "cluster tls ca \"$etcd_dir/ca.pem\"" \
		    "certificate \"$etcd_dir/client.pem\" key \"$etcd_dir/client.key\""
	elif [ "$etcd_scheme" = https ]; then
		echo "cluster tls ca \"$etcd_dir/ca.pem\""
	fi
	[ ! -e "$etcd_dir/login" ] || echo "cluster login aved password \"$etcd_dir/password\""
}
