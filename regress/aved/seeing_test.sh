#!/usr/bin/env atf-sh
# What an operator sees: the log, connections, metrics and the audit trail.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

line() {
	await grep -E "127\.0\.0\.1:[0-9]+: $1" log
}

it causes "the log gives the address, both names and the true cause"
t_causes() {
	start
	enrol
	refused $OTHER host.key
	line "response of \"$OTHER\" to \"$ARRAY\" refused: unknown entity"
	refused $HOST array.key
	line "response of \"$HOST\" to \"$ARRAY\" refused: wrong response"
	same "$(ask .last_failure_cause entity show $HOST)" 'wrong response'
	refused "${HOST%host}HOST" host.key
	line ".*letter case from the enrolled \"$HOST\""
	rejected $HOST array.key
	line "handshake of \"$HOST\" with \"$AVE\" refused: wrong PSK"
	fails 'alert 51' peer "$PORT" as $HOST $OTHER host.key shake
	line "handshake of \"$HOST\" with \"$OTHER\" refused: identity for another AVE"
	gen secret 0 >zero.key
	ctl entity add $OTHER secret zero.key
	rejected $OTHER zero.key
	line ".*no key that can open a connection"
	ctl entity disable $HOST
	refused $HOST host.key
	line "response of .* refused: the entity is disabled"
}

it verbose "log verbose adds successes, until log brief"
t_verbose() {
	start
	enrol
	accepted $HOST host.key
	ctl log verbose
	ctl reload
	accepted $ARRAY array.key
	ctl log brief
	accepted $HOST host.key
	finish
	same "$(grep -c accepted log)" 1
	has log "response of \"$ARRAY\" to \"$ARRAY\" accepted"
}

it connections "connections and entity show tell how each is doing"
t_connections() {
	start
	enrol
	succeeds peer "$PORT" as $ARRAY $AVE array.psk shake ask $HOST host.key \
	    ask $OTHER host.key run 'avectl -j -s sock connections >json'
	same "$(jq -r '.[] | [.nqn, .suite, .group, .identity, .formula, .accepted,
	    .refused, (.age | type), .address[:10]] | join(" ")' json)" \
	    "$ARRAY TLS_AES_128_GCM_SHA256 X25519 1 base 1 1 number 127.0.0.1:"
	same "$(ask '[.keys[].kind] | join(" ")' entity show $ARRAY)" "secret psk"
	same "$(ask '.last_success | fromdate > 0' entity show $HOST)" true
}

it metrics "metrics count by cause, and name no entity"
t_metrics() {
	start
	enrol
	accepted $HOST host.key
	refused $HOST array.key
	rejected $OTHER host.key
	same "$(metric 'aved_verdicts_total{cause="ok"}')" 1
	same "$(metric 'aved_verdicts_total{cause="wrong_response"}')" 1
	same "$(metric 'aved_handshakes_total{cause="unknown_entity"}')" 1
	same "$(metric 'aved_entities{state="enabled"}')" 2
	same "$(metric aved_verdict_duration_seconds_count)" 2
	ctl metrics
	lacks out nqn
}

it promtool "Prometheus accepts the metrics and the alert rules"
t_promtool() {
	atf_require_prog promtool
	start
	ctl metrics
	atf_check promtool check metrics <out
	atf_check -o match:SUCCESS promtool check rules "$SOURCE/etc/alerts.yml"
	# cluster_test:alerts has the rest.
	grep -o 'aved_[a-z_]*' "$SOURCE/etc/alerts.yml" | grep -v ^aved_cluster_ >names
	while read -r name; do
		has out "^${name}[ {]"
	done <names
}

it alert_down "AvedDown fires for one server of two, and for no server at all"
t_alert_down() {
	atf_require_prog promtool
	alerts_hold <<-END
	- interval: 1m
	  input_series:
	  - {series: 'aved_start_time_seconds{instance="a"}', values: 1x30}
	  - {series: 'aved_start_time_seconds{instance="b"}', values: 1x10 stale}
	  promql_expr_test:
	  - {expr: 'count(ALERTS)', eval_time: 9m, exp_samples: []}
	  - {expr: 'count by (instance) (ALERTS{alertname="AvedDown", alertstate="firing"})',
	     eval_time: 20m, exp_samples: [{labels: '{instance="b"}', value: 1}]}
	- promql_expr_test:
	  - {expr: 'count(ALERTS{alertname="AvedDown"})', eval_time: 5m, exp_samples: [{value: 1}]}
	END
}

it audit "each change is listed with its time, uid and entity"
t_audit() {
	start
	enrol
	ctl secret set $HOST peer $ARRAY grace 1h
	ctl entity disable $HOST
	ctl entity disable $HOST
	ctl_fails exists entity add $HOST
	ctl entity remove $HOST
	finish
	launch
	same "$(ask '[.[].action] | join(",")' audit $HOST)" \
	    "entity add,secret set,entity disable,entity remove"
	same "$(ask '[.[].uid] | unique[]' audit)" "$(id -u)"
	same "$(ask '.[2].detail' audit)" "grace 3600s, peer $ARRAY"
	same "$(ask 'all(.time | now - fromdate < 600)' audit)" true
}

it read_only "the read-only socket answers status and metrics, and nothing else"
t_read_only() {
	start 'control socket "monitor" read-only'
	enrol
	ctl backup copy
	gen list 1 >list
	succeeds avectl -s monitor status
	succeeds avectl -s monitor metrics
	for command in "entity add $OTHER" "entity remove $HOST" "entity disable $HOST" \
	    "secret set $HOST" "psk remove $ARRAY" "entity list" audit connections reload \
	    "log verbose" "import list" "backup stolen" "restore copy"; do
		# shellcheck disable=SC2086
		fails read-only avectl -s monitor $command
	done
	same "$(ask length audit)" 2
	[ ! -e stolen ] || atf_fail "a failed backup left a file"
}
