#!/usr/bin/env atf-sh
# How a gateway finds its AVEs, and what it shows of them and of its targets.
# shellcheck source=regress/avegated/gateway.sh
. "$(atf_get_srcdir)/source/regress/avegated/gateway.sh"

gate() {
	avectl -s gate.sock "$@"
}

# shows FILTER: in time, the gateway's status makes it true.
shows() {
	await sh gate.sh is "$1"
}

# aves_are "PORT STATE" ...
aves_are() {
	printf '127.0.0.1:%s\n' "$@" | sort >expected
	await sh -c 'avectl -j -s gate.sock status | jq -r ".aves[] | [.ave, .state] | join(\" \")" |
	    sort | cmp - expected'
}

# disc NAME NQN LINE ...: starts an avediscd, and sets DISC and DISC_PORT.
disc() {
	name=$1 nqn=$2
	shift 2
	printf '%s\n' "nqn $nqn" "listen on 127.0.0.1 port ${AT:-auto}" 'user nobody' "state $name.state" \
	    "control socket $name.sock" "$@" >"$name.conf"
	avediscd -d -f "$name.conf" 2>>"$name.log" &
	DISC=$!
	await avectl -s "$name.sock" status
	DISC_PORT=$(avectl -j -s "$name.sock" status | jq '.listeners[0].port')
}

# lists LINE ...: the discovery controller's page changes to these.
lists() {
	{ grep -v '^ave ' page.conf && printf '%s\n' "$@"; } >edited
	mv edited page.conf
	succeeds avectl -s page.sock reload
}

at() {
	echo "ave $AVE address 127.0.0.1 port $1"
}

# A second AVE with the same keys, whose port is SECOND.
second_ave() {
	mkdir second
	ctl backup second/saved
	cp master.key second
	first=$PORT first_pid=$PID
	cd second || exit 1
	FIXED_PORT=auto
	start
	ctl restore saved
	cd .. || exit 1
	SECOND=$PORT SECOND_PID=$PID PORT=$first PID=$first_pid
}

# open_gate AVE-LINE ...: before a target, which is an avediscd.
open_gate() {
	disc target $ARRAY
	TARGET=$DISC TARGET_PORT=$DISC_PORT
	printf '%s\n' 'user nobody' 'control socket gate.sock' 'prefork 1' "subsystem $ARRAY psk array.psk" \
	    "listen on 127.0.0.1 port auto forward to 127.0.0.1 port $TARGET_PORT" "$@" >gate.conf
	${WRAPPER:-} avegated -d -f gate.conf 2>gate.log &
	await gate status
	GATE_PORT=$(gate -j status | jq '.listeners[0].port')
}

gets_in() {
	await avectl discover address 127.0.0.1 port "$GATE_PORT" nqn $ARRAY hostnqn $HOST secret host.key
}

it discovery "it follows page 72h, but takes only its AVE's NQN within the network"
t_discovery() {
	prepare
	second_ave
	disc page nqn.2026-01.org.example:discovery "$(at "$PORT")" "ave $AVE address 192.0.2.1" \
	    "ave $OTHER address 127.0.0.1 port $SECOND"
	page=$DISC page_port=$DISC_PORT
	open_gate "ave $AVE discover 127.0.0.1 port $page_port within 127.0.0.0/8"
	aves_are "$PORT up"
	gets_in
	shows '.processes[] | select(.role == "discoverer").sandbox | test("seccomp|pledge|Capsicum")'
	lists "$(at "$PORT")" "$(at "$SECOND")"
	aves_are "$PORT up" "$SECOND up"

	# The last page outlasts its controller, the children, and a reload.
	kill "$page" && wait "$page"
	await grep 'listed before stay in use' gate.log
	sh gate.sh pid_of gate.sock authenticator >authenticator.pid
	kill -KILL "$(sh gate.sh pid_of gate.sock discoverer)" "$(cat authenticator.pid)"
	shows '.children_died == 2'
	succeeds avectl -s gate.sock reload
	finish
	aves_are "$PORT down" "$SECOND up"
	gets_in

	AT=$page_port disc page nqn.2026-01.org.example:discovery "$(at "$SECOND")"
	aves_are "$SECOND up"
}

it working_link "a page that lists only dead AVEs, or none, takes no working link away"
t_working_link() {
	prepare
	second_ave
	disc page nqn.2026-01.org.example:discovery "$(at "$PORT")"
	open_gate "ave $AVE discover 127.0.0.1 port $DISC_PORT within 127.0.0.1"
	aves_are "$PORT up"
	lists
	await grep 'it lists no AVE' gate.log
	aves_are "$PORT up"
	verifier=$(sh gate.sh pid_of second/sock verifier)
	kill -STOP "$verifier"
	lists "$(at "$SECOND")"
	aves_are "$PORT up" "$SECOND down"
	gets_in
	succeeds sh gate.sh handshakes_below 2
	kill -CONT "$verifier"
	aves_are "$SECOND up"
	gets_in
}

it proven "an AVE that has worked stays in use after a reload to discovery, even without a link"
t_proven() {
	prepare
	open_gate "$(at "$PORT")" "subsystem prefix ${ARRAY%ray} psk family.psk"
	aves_are "$PORT up"
	disc page nqn.2026-01.org.example:discovery "$(at 1)"
	grep -v '^ave ' gate.conf >edited
	mv edited gate.conf
	succeeds sh gate.sh with "ave $AVE discover 127.0.0.1 port $DISC_PORT within 127.0.0.1"
	aves_are "$PORT up" '1 down'
	ctl psk remove $ARRAY
	ctl family remove $FAMILY
	ctl family add ${ARRAY%ray} psk family.psk
	succeeds sh gate.sh without 'array.psk'
	kill -KILL "$(sh gate.sh pid_of gate.sock authenticator)"
	shows '.children_died == 1'
	finish
	launch
	aves_are "$PORT up" '1 down'
	gets_in
}

it silent "discovery controllers that never answer hold up no reload"
t_silent() {
	prepare
	disc page nqn.2026-01.org.example:discovery
	stopped="$DISC $(sh gate.sh pid_of page.sock worker)"
	set --
	for n in 1 2 3 4 5 6; do
		set -- "$@" "ave $AVE$n discover 127.0.0.1 port $DISC_PORT within 127.0.0.1"
	done
	# shellcheck disable=SC2086
	kill -STOP $stopped
	open_gate "$(at "$PORT")" "$@"
	succeeds avectl -s gate.sock reload
	shows '.children_silent == 0'
	# shellcheck disable=SC2086
	kill -CONT $stopped
}

it rejected "one subsystem that the AVEs reject does not make them look down"
t_rejected() {
	prepare
	second_ave
	open_gate "$(at "$PORT")" "$(at "$SECOND")" \
	    "$(awk 'BEGIN { while (n++ < 20) print "subsystem unknown" n " psk family.psk" }')"
	aves_are "$PORT up" "$SECOND up"
}

it localhost "a host name works in avegated.conf and for avectl"
t_localhost() {
	prepare
	open_gate "ave $AVE address localhost port $PORT"
	shows 'any(.aves[]; .state == "up" and .found_by == "localhost")'
	succeeds avectl discover address "localhost:$GATE_PORT" nqn $ARRAY hostnqn $HOST secret host.key
	ctl probe $ARRAY secret array.key psk array.psk address localhost port "$PORT"
	shows '.processes[] | select(.role == "resolver").sandbox | test("seccomp|pledge|no fork")'
}

it names "a name may have several addresses, and is looked up again when one fails"
t_names() {
	prepare
	own_hosts '127.0.0.1 other.example'
	WRAPPER='sh own-hosts.sh' open_gate "ave $AVE address ave.example port $PORT"
	await grep 'cannot look up ave.example' gate.log
	shows '.links_down == 1 and .aves == []'
	echo '127.1.0.1 ave.example' >hosts
	shows '.aves | map([.ave, .state]) == [["127.1.0.1:'"$PORT"'", "down"]]'
	printf '%s ave.example\n' 127.1.0.2 127.0.0.1 >hosts
	shows '.aves | map(.state) | sort == ["down", "up"]'
	gets_in
	succeeds sh own-hosts.sh avectl discover address "ave.example:$GATE_PORT" nqn $ARRAY \
	    hostnqn $HOST secret host.key
}

it health "status and the metrics show each target and each AVE, before any host tries"
t_health() {
	prepare
	second_ave
	open_gate "$(at "$PORT")" "$(at "$SECOND")"
	target="target 127.0.0.1:$TARGET_PORT"
	aves_are "$PORT up" "$SECOND up"
	shows '.targets | map(.state) == ["up"]'
	kill "$SECOND_PID" "$TARGET"
	aves_are "$PORT up" "$SECOND down"
	shows '.targets[0] | .state == "down" and (.error | test("refused"))'
	# shellcheck disable=SC2086
	succeeds sh gate.sh has_metric target_up $target 0
	succeeds sh gate.sh has_metric ave_up ave "127.0.0.1:$SECOND" 0
	succeeds sh gate.sh has_metric ave_up ave "127.0.0.1:$PORT" 1
	wait "$TARGET"
	AT=$TARGET_PORT disc target $ARRAY
	await grep 'is up again' gate.log
	# The kernel still accepts connections for a target that hangs.
	worker=$(sh gate.sh pid_of target.sock worker)
	kill -STOP "$DISC" "$worker"
	shows '.targets[0].error | test("timed out")'
	kill -CONT "$DISC" "$worker"
}

it alerts "a target or an AVE that stays down raises an alert"
t_alerts() {
	atf_require_prog promtool
	alerts_hold <<-END
	- interval: 1m
	  input_series:
	  - {series: 'avegated_target_up{target="t"}', values: 1 0x9}
	  - {series: 'avegated_ave_up{ave="a"}', values: 1 0x9}
	  - {series: 'avegated_ave_up{ave="b"}', values: 1x10}
	  promql_expr_test:
	  - expr: count(ALERTS{alertname=~"Avegated(Target|Ave)Down", alertstate="firing"})
	    eval_time: 8m
	    exp_samples: [{labels: '{}', value: 2}]
	END
}

it statements "a bad ave statement is refused"
t_statements() {
	for fault in 'discover 127.0.0.1/expected "within"' 'discover 127.0.0.1 within/expected a network' \
	    'discover ave.example within 127.0.0.1/not an IPv4' 'discover 0.0.0.0 within ::1/own address' \
	    'address 192.0.2.300/not an IPv4' 'address a..b/not an IPv4' 'address localhost/earlier line'; do
		printf '%s\n' 'listen on 127.0.0.1 forward to 127.0.0.1 port 1' "ave $AVE address localhost" \
		    "ave $AVE ${fault%/*}" >gate.conf
		fails "gate.conf:3: .*${fault#*/}" avegated -n -f gate.conf
	done
}
