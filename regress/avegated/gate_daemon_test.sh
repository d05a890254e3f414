#!/usr/bin/env atf-sh
# avegated as a daemon. Here its target is an avediscd that knows no secret.
# shellcheck source=regress/avegated/gateway.sh
. "$(atf_get_srcdir)/source/regress/avegated/gateway.sh"

gate() {
	avectl -s gate.sock "$@"
}

gate_pids() {
	gate status | awk -v role="$1" '$1 == role { print $2 }'
}

# open_gate ADDRESS: starts both, and sets TARGET_PORT, GATE and GATE_PORT.
open_gate() {
	prepare
	printf '%s\n' "nqn $ARRAY" 'listen on 127.0.0.1 port auto' 'user nobody' 'state state' \
	    "ave $AVE address 127.0.0.1" 'control socket disc.sock' >disc.conf
	avediscd -d -f disc.conf 2>disc.log &
	TARGET=$!
	await avectl -s disc.sock status
	TARGET_PORT=$(avectl -j -s disc.sock status | jq '.listeners[0].port')
	describe_gate "listen on $1 port auto forward to 127.0.0.1 port $TARGET_PORT"
	avegated -d -f gate.conf 2>gate.log &
	GATE=$!
	await gate status
	GATE_PORT=$(gate -j status | jq '.listeners[0].port')
}

discover() {
	avectl discover address 127.0.0.1 port "$GATE_PORT" nqn $ARRAY hostnqn $HOST "$@"
}

gets_in() {
	succeeds avectl discover address 127.0.0.1 port "$GATE_PORT" nqn $ARRAY hostnqn $HOST \
	    secret host.key controller-secret array.key digests
}

# bad PATTERN LINE ...
bad() {
	pattern=$1
	shift
	describe_gate 'listen on 127.0.0.1 forward to 127.0.0.1 port 4421' "$@"
	fails "$pattern" avegated -n -f gate.conf
	lacks err 'DHHC-1:0|NVMeTLSkey-1:0'
}

it configuration "each fault in the configuration or a key file is named"
t_configuration() {
	umask 077
	gen secret >array.key
	gen psk >array.psk
	atf_check -e match:OK avegated -n -f "$SOURCE/etc/avegated.conf"
	bad 'gate.conf:7: .*"forward"' 'listen on 127.0.0.1 port 1'
	bad 'gate.conf:7: cannot forward to 0.0.0.0' 'listen on ::1 forward to 0.0.0.0'
	bad 'gate.conf:7: hosts cannot connect to ::' 'listen on ::1 advertise :: forward to 192.0.2.2'
	bad 'gate.conf:7: .*from 1s to 60s' 'verdict timeout never'
	bad 'gate.conf:7: .*"permitted"' 'listen on ::1 tls maybe forward to 192.0.2.2'
	bad 'itself listens there' 'listen on 0.0.0.0 port 4421 forward to 192.0.2.1'
	bad 'gate.conf:7: .*the same secret' 'listen on ::1 forward to 127.0.0.1 port 4421 secret array.key'
	bad 'absent: No such file' 'listen on ::1 forward to 192.0.2.2 secret absent'
	bad 'secret .*array.psk: ' 'listen on ::1 forward to 192.0.2.2 secret array.psk'
	bad 'gate.conf:7: an earlier line' "subsystem $ARRAY psk array.psk"
	bad 'gate.conf:7: expected "psk"' "subsystem prefix $FAMILY secret array.key"
	bad 'gate.conf:7: expected "psk"' "subsystem $OTHER"
	bad 'has a secret but no PSK' "subsystem $OTHER peer $HOST secret array.key"
	bad 'relayed without keys' 'subsystem nqn.2014-08.org.nvmexpress.discovery psk array.psk'
	bad 'gate.conf:7: expected "host" or "subsystem"' "pass $HOST"
	bad 'gate.conf:7: .*write 192.0.2.0/24' "pass host $HOST from 192.0.2.7/24"
	bad "gate.conf:7: the network's length" "pass host $HOST from 192.0.2.0/33"
	bad "gate.conf:7: the network's length" "pass host $HOST from 192.0.2.0/"
	bad 'gate.conf:7: .*not an IPv4' "pass subsystem $ARRAY from example.org"
	bad 'gate.conf:7: ' "pass subsystem $ARRAY to $HOST"
	bad 'gate.conf:7: ' 'pass host ""'
	bad 'gate.conf:7: .*"none"' 'discovery all'
	bad 'gate.conf:7: ' 'recheck soon'
	bad 'gate.conf:7: ' 'max links 0'
	bad 'absent: No such file' "subsystem $OTHER psk absent"
	bad 'psk .*array.key: ' "subsystem $OTHER psk array.key"
	cp array.psk open.psk
	chmod 440 open.psk
	ln -s open.psk link.psk
	describe_gate 'listen on 127.0.0.1 forward to 127.0.0.1 port 4421' "subsystem $OTHER psk link.psk"
	succeeds avegated -n -f gate.conf
	chmod 644 open.psk
	bad 'open.psk: .*(mode|others|read)' "subsystem $OTHER psk open.psk"
	echo 'listen on 127.0.0.1 forward to 192.0.2.1' >gate.conf
	fails '"ave"' avegated -n -f gate.conf
}

it keys "a reload takes new keys or changes nothing, and a PSK may not be a secret"
t_keys() {
	open_gate 127.0.0.1
	gets_in
	cp array.psk good.psk
	echo damaged >array.psk
	fails 'array.psk' avectl -s gate.sock reload
	gets_in
	sed 's/DHHC-1:../NVMeTLSkey-1:00/' array.key >array.psk
	fails 'same bytes as its secret' avectl -s gate.sock reload
	gets_in
	cp good.psk array.psk
	cp gate.conf good.conf
	sed 's/^listen .*/& secret array.key/' good.conf >gate.conf
	fails 'secret for the target .* is also a key of' avectl -s gate.sock reload
	mv good.conf gate.conf
	avectl -s sock psk set $ARRAY >array.psk
	await grep "an AVE rejects the PSK of $ARRAY" gate.log
	not discover secret host.key || atf_fail "got in"
	has gate.log "Connect refused: an AVE rejects the subsystem's PSK"
	lacks gate.log 'no AVE answers'
	succeeds sh gate.sh has_metric refusals_total cause wrong_psk 1
	succeeds avectl -s gate.sock reload
	gets_in
}

it processes "each role is sandboxed, and only the authenticator has keys or TLS"
t_processes() {
	open_gate 127.0.0.1
	gets_in
	same "$(gate -j status | jq -c '.processes | map(.role)')" \
	    '["parent","authenticator","relay","relay"]'
	same "$(gate -j status |
	    jq '.processes[1:] | all(.sandbox | test("seccomp|pledge|Capsicum"))')" true
	atf_require_prog readelf
	readelf -d "$BUILD/libexec/aved/avegated-relay" >elf
	has elf NEEDED
	lacks elf 'libsqlite|libcurl'
	fails 'another avegated is running' avegated -d -f gate.conf
	gets_in
	kill $GATE
	wait $GATE || atf_fail "avegated did not stop cleanly"
	atf_check test ! -e gate.sock
}

it memory "no key is in the parent or a relay"
t_memory() {
	need_root
	open_gate 127.0.0.1
	sh gate.sh with_secret "$TARGET_PORT" target.key
	gets_in
	succeeds avectl -s gate.sock reload
	for file in array.psk array.key host.key target.key; do
		gen hex $file
		cut -d : -f 3 $file | bytes slice 0 40 | bytes hex
	done >needles
	memscan "$(gate_pids authenticator)" needles >found
	[ $? != 2 ] || atf_skip "may not read another process"
	has found "$(gen hex array.psk)"
	lacks found "$(gen hex host.key)"
	for pid in $GATE $(gate_pids relay); do
		atf_check memscan "$pid" needles
	done
}

it wildcard "on a wildcard listener, page 70h has the address that the host reached"
t_wildcard() {
	open_gate 0.0.0.0
	echo "subsystem $OTHER address 127.0.0.1 port $TARGET_PORT" >>disc.conf
	succeeds avectl -s disc.sock reload
	succeeds sh gate.sh with pass subsystem $OTHER
	succeeds nvmehost "$GATE_PORT" init 0 0 connect nqn.2014-08.org.nvmexpress.discovery 0 \
	    command 0x7f 0 0 0x14 0x460001 0 command 2 0 0x1ff0070 0 0 2048 save page
	same "$(bytes slice 1056 32 <page | xargs) $(bytes slice 1536 256 <page | xargs)" \
	    "$GATE_PORT 127.0.0.1"
}

it unreachable "a target that is down is logged and counted"
t_unreachable() {
	open_gate 127.0.0.1
	kill $TARGET
	wait $TARGET
	not discover secret host.key || atf_fail "got in"
	await grep "target 127.0.0.1:$TARGET_PORT: Connection refused" gate.log
	await sh gate.sh has_metric faults_total by target 1
}

it causes "a host without a secret, and one that speaks TLS, are named and counted"
t_causes() {
	open_gate 127.0.0.1
	not discover || atf_fail "got in"
	await grep "$HOST.*left without authenticating" gate.log
	await sh gate.sh has_metric refusals_total cause unauthenticated 1
	not openssl s_client -connect "127.0.0.1:$GATE_PORT" </dev/null || atf_fail "TLS worked"
	await grep 'began a TLS handshake' gate.log
	await sh gate.sh has_metric refusals_total cause tls 1
}

it metrics "the metrics are valid, and hold all that the alerts name"
t_metrics() {
	open_gate 127.0.0.1
	gets_in
	not discover secret other.key || atf_fail "got in"
	await sh gate.sh has_metric sent_bytes_total to host '[1-9][0-9]*'
	await sh gate.sh has_metric target_up target "127.0.0.1:$TARGET_PORT" 1
	succeeds avectl -s gate.sock metrics
	has out '^avegated_authentications_total.result="accepted". 1$'
	has out '^avegated_authentications_total.result="refused". 1$'
	grep -o 'avegated_[a-z_]*' "$SOURCE/etc/alerts.yml" >names
	while read -r name; do
		has out "^${name}[ {]"
	done <names
	fails 'no such command' avectl -s gate.sock entity list
	atf_require_prog promtool
	gate metrics >out
	atf_check promtool check metrics <out
}

it guide "the guide's examples serve a family, and cut a host off"
t_guide() {
	open_gate 127.0.0.1
	ctl family remove $FAMILY
	for heading in 'Serve a subsystem for each volume' 'Find out why a host is refused' 'Cut a host off'; do
		guide_block "$heading" 1
	done | sed 's|/etc/avegated.conf|gate.conf|; s|/run/avegated|gate|; s|/etc/||' >task.sh
	lacks task.sh ' /[a-z]'
	succeeds env AVED_SOCKET=sock sh -e task.sh
	has out '^closed: +0'
	admitted ${FAMILY}7 avegated-pvc.psk
	has gate.conf "^subsystem prefix \"$FAMILY\""
	fails 'refused us' avectl discover address 127.0.0.1 port "$GATE_PORT" nqn $ARRAY \
	    hostnqn $HOST secret host.key
}
