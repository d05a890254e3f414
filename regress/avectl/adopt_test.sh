#!/usr/bin/env atf-sh
# avectl adopt, on copies of configfs and on SPDK's JSON. guest_test has a real target.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

OLD=nqn.2026-01.org.example:old
OPEN=nqn.2026-01.org.example:open

# host NQN [SECRET-FILE [CONTROLLER-SECRET-FILE]]
host() {
	mkdir -p "nvmet/hosts/$1"
	printf '%s\n' "$(cat "${2:-/dev/null}")" >"nvmet/hosts/$1/dhchap_key"
	printf '%s\n' "$(cat "${3:-/dev/null}")" >"nvmet/hosts/$1/dhchap_ctrl_key"
}

# subsystem NQN ANY-HOST HOST ...
subsystem() {
	folder=nvmet/subsystems/$1
	mkdir -p "$folder/allowed_hosts"
	echo "$2" >"$folder/attr_allow_any_host"
	shift 2
	for name; do
		ln -s "../../../hosts/$name" "$folder/allowed_hosts/$name"
	done
}

# port ID TRANSPORT FAMILY ADDRESS SERVICE SUBSYSTEM ...
port() {
	folder=nvmet/ports/$1
	mkdir -p "$folder/subsystems"
	for setting in "trtype=$2" "adrfam=$3" "traddr=$4" "trsvcid=$5" tsas=none 'treq=not specified'; do
		echo "${setting#*=}" >"$folder/addr_${setting%%=*}"
	done
	shift 5
	for name; do
		ln -s "../../../subsystems/$name" "$folder/subsystems/$name"
	done
}

target() {
	start
	for name in host other array peer; do
		gen secret >$name.key
	done
	host $HOST host.key array.key
	host $OTHER other.key peer.key
	host $OLD
	subsystem $ARRAY 0 $HOST $OTHER $OLD
	subsystem $OPEN 1
	port 1 tcp ipv4 192.0.2.10 4420 $ARRAY $OPEN
	port 2 tcp ipv6 :: 4430 $ARRAY
}

state() {
	find nvmet | sort | while read -r name; do
		printf '%s\n' "$name"
		[ ! -f "$name" ] || cat "$name"
	done
}

adopt() {
	ctl -j adopt "$@" "${FROM:-nvmet}" into moved ave 192.0.2.1 '[2001:db8::1]:9'
}

# refuses PATTERN: and changes nothing.
refuses() {
	digest=$(ask .digest status)
	ctl_fails "$1" adopt "${FROM:-nvmet}" into refused ave 192.0.2.1
	same "$(ask .digest status)" "$digest"
	[ ! -e refused ] || atf_fail "a folder was left"
}

need_linux() {
	[ "$(uname)" = Linux ] || atf_skip "the scripts are for Linux's tools"
}

it enrols "one change gives the AVE every key, and the folder a gateway's configuration"
t_enrols() {
	target
	state >before
	adopt dry-run
	same "$(jq -c '[.dry_run, .added]' out)$(ask .entities status)" '[true,4]0'
	[ ! -e moved ] || atf_fail "a dry run wrote the folder"
	generation=$(ask .generation status)
	adopt
	has err 'destroy'
	same "$(jq -r '.passed | map("\(.subsystem) \(.host)") | join(",")' out)" "$OPEN null,$ARRAY $OLD"
	same "$(ask .generation status)" $((generation + 1))
	same "$(state)" "$(cat before)"
	same "$(find moved -perm -040 -o -perm -004)" ''
	same "$(ask 'map(.nqn) | join(" ")' delegation list)" "$ARRAY $OPEN"
	for pair in "$HOST host.key array.key" "$OTHER other.key peer.key"; do
		# shellcheck disable=SC2086
		succeeds peer "$PORT" as $ARRAY $AVE moved/avegated-array-*.psk alpn aved-delegation/1 shake \
		    delegated 1 H $pair
		has out 1/0/right
	done
	succeeds avegated -n -f moved/avegated.conf
	for line in 'listen on 192.0.2.10 port 4420 forward to 127.0.0.1 port 14421 secret' \
	    'listen on :: port 4430' 'listen on 0.0.0.0 port 4430' "ave .$AVE. address 2001:db8::1 port 9" \
	    'address 192.0.2.1 port 8019' '^recheck' '^control socket' "^pass subsystem .$OPEN" \
	    "^pass host .$OLD. to .$ARRAY"; do
		has moved/avegated.conf "$line"
	done
	lacks moved/move DHHC
}

it again "run again, it reuses the keys and never overwrites undo"
t_again() {
	target
	adopt
	cksum moved/* >sums
	adopt
	same "$(jq -c '[.added, .updated]' out)" '[0,0]'
	same "$(cksum moved/*)" "$(cat sums)"
	refuses 'has a different PSK for'
	gen secret >nvmet/hosts/$OLD/dhchap_key
	ctl_fails 'never overwritten' adopt nvmet into moved ave 192.0.2.1
	same "$(cksum moved/*)" "$(cat sums)"
	rm moved/undo
	adopt
	same "$(cksum moved/*.psk moved/*.key)" "$(grep '\.psk' sums && grep '\.key' sums)"
	lacks moved/avegated.conf 'pass host'
}

it scripts "move overwrites every secret, undo restores all, and names stay text"
t_scripts() {
	need_linux
	target
	# shellcheck disable=SC2016
	odd='nqn.2026-01.org.example:$(touch ran) `touch ran` '\''; touch ran * \n \\ " #'
	host "-$odd" peer.key
	subsystem "$odd" 0 "-$odd"
	port 3 tcp ipv4 192.0.2.11 4420 "$odd"
	state >before
	ctl adopt nvmet into "it's \$here" ave 192.0.2.1
	succeeds avegated -n -f "it's \$here/avegated.conf"
	succeeds sh "it's \$here/move" nvmet
	has out 'avegated -f'
	same "$(cat nvmet/hosts/*/dhchap_key | sort -u | xargs)" "$(cat it*/avegated-target.key)"
	state >after
	lacks after "$(cut -c 11-40 array.key | tr + .)|192.0.2"
	same "$(find nvmet/ports -type l | wc -l | xargs)" 4
	fails 'is not as it was read' sh it*/move nvmet
	ctl_fails 'moved already' adopt nvmet into it* ave 192.0.2.1
	succeeds sh it*/undo nvmet
	same "$(state)" "$(cat before)"
	[ ! -e ran ] || atf_fail "a name was run"
}

it changed "move changes nothing if the target has changed, and puts all back if a step fails"
t_changed() {
	need_linux
	target
	adopt
	cp -RP nvmet saved
	for change in "host ${HOST}2" "host $HOST other.key" "host $OLD other.key" "subsystem $OPEN 0" \
	    "subsystem $ARRAY 0 ${HOST}2" "port 3 tcp ipv4 192.0.2.11 4420" \
	    "port 2 tcp ipv6 :: 4430 $OPEN" "port 1 tcp ipv4 192.0.2.10 4421" "rm nvmet/ports/1/subsystems/$OPEN"; do
		$change
		state >before
		fails 'is not as it was read' sh moved/move nvmet
		same "$(state)" "$(cat before)"
		rm -r nvmet
		cp -RP saved nvmet
	done
	# The second port cannot be opened at its new address.
	state >before
	mkdir bin
	cat >bin/ln <<-'END'
	#!/bin/sh
	for folder; do :; done
	! grep -q 14422 "$folder/../addr_trsvcid" && exec /bin/ln "$@"
	END
	chmod +x bin/ln
	for shell in sh $(command -v bash); do
		fails 'a step failed' env "PATH=$PWD/bin:$PATH" "$shell" moved/move nvmet
		same "$(state)" "$(cat before)"
		not env "PATH=$PWD/bin:$PATH" "$shell" moved/move nvmet 2>&- || atf_fail "it moved"
		same "$(state)" "$(cat before)"
	done
	echo nonsense >>moved/avegated.conf
	fails 'the gateway could not start' sh moved/move nvmet
	same "$(state)" "$(cat before)"
}

it undo_checks "undo changes nothing if it could not restore all, or would close a new subsystem"
t_undo_checks() {
	need_linux
	target
	adopt
	succeeds sh moved/move nvmet
	cp -RP nvmet saved
	for change in "rm -r nvmet/hosts/$OTHER" "rm -r nvmet/subsystems/$OPEN" \
	    "port 2 tcp ipv4 127.0.0.1 14422 $OPEN"; do
		$change
		state >before
		fails 'so nothing was changed' sh moved/undo nvmet
		same "$(state)" "$(cat before)"
		rm -r nvmet
		cp -RP saved nvmet
	done
}

it refusals "what cannot be moved safely is refused, with the cause"
t_refusals() {
	target
	port 3 rdma ipv4 192.0.2.12 4420 $ARRAY
	refuses "$HOST may also reach $ARRAY by the transport \"rdma\""
	port 3 'tcp ' ipv4 192.0.2.12 4420
	refuses 'neither TCP nor'
	rm nvmet/ports/3/subsystems/*
	port 3 fc fc nn-0x1:pn-0x2 none $OPEN
	port 4 tcp ipv4 192.0.2.10 4420
	refuses 'another port has this address'
	port 4 tcp ipv4 0.0.0.0 4430
	refuses overlap
	port 4 tcp ipv4 192.0.2.300 4420
	refuses 'ports/4'
	rm -r nvmet/ports/4
	ctl entity add $HOST
	refuses "a different secret for $HOST"
	ctl entity remove $HOST
	ctl family add $ARRAY
	refuses "a family's PSK for $ARRAY"
	ctl family remove $ARRAY
	mkdir open && touch open/file && chmod 777 open
	ctl_fails 'open to others' adopt nvmet into open ave 192.0.2.1
	atf_check -s exit:2 -e match:'no address' avectl -s sock adopt nvmet into refused ave 'a b'
	FROM=host.key refuses 'the source must be'
	FROM=open refuses 'no TCP port'
	FROM=nvmet adopt
	lacks moved/move 'put.*ports/3'
}

it tls "a TLS port moves once its hosts have keys in the AVE"
t_tls() {
	target
	echo tls1.3 >nvmet/ports/2/addr_tsas
	echo required >nvmet/ports/2/addr_treq
	ctl entity add $HOST secret host.key
	ctl entity add $OTHER secret other.key
	ctl tls set $HOST
	ctl tls set $OTHER peer $OPEN
	refuses "$OTHER may reach $ARRAY on a TLS port, but has no TLS key"
	has err $OLD
	lacks err "$HOST may"
	ctl tls set $OTHER peer $ARRAY
	ctl entity add $OLD
	ctl tls set $OLD
	adopt
	has moved/avegated.conf 'port 4430 tls required'
	has moved/move "addr_tsas' 'none'"
	ln -s ../../../subsystems/$OPEN nvmet/ports/2/subsystems/$OPEN
	refuses 'allows any host'
}

call() {
	jq -n --arg method "$1" --argjson params "$2" '{ $method, $params }'
}

# spdk_listener NQN TRANSPORT PORT SECURE
spdk_listener() {
	call nvmf_subsystem_add_listener "{ \"nqn\": \"$1\", \"secure_channel\": $4, \"listen_address\":
	    { \"trtype\": \"$2\", \"adrfam\": \"IPv4\", \"traddr\": \"192.0.2.10\", \"trsvcid\": \"$3\" } }"
}

spdk_config() {
	jq -s '{ subsystems: [{ subsystem: "nvmf", config: . }] }' calls >config.json
}

it spdk "SPDK's secrets and TLS keys are adopted, but not those that it has as a host"
t_spdk() {
	start
	gen secret >host.key
	gen secret >own.key
	gen psk >tls.key
	{
		for name in host own tls; do
			call keyring_file_add_key "{ \"name\": \"$name\", \"path\": \"$PWD/$name.key\" }"
		done
		call bdev_nvme_attach_controller "{ \"hostnqn\": \"$OTHER\", \"subnqn\": \"$OLD\", \"dhchap_key\": \"own\" }"
		call nvmf_create_subsystem "{ \"nqn\": \"$ARRAY\" }"
		call nvmf_subsystem_add_host "{ \"nqn\": \"$ARRAY\", \"host\": \"$HOST\", \"dhchap_key\": \"host\", \"psk\": \"tls\" }"
		spdk_listener nqn.2014-08.org.nvmexpress.discovery TCP 4420 false
		spdk_listener $ARRAY TCP 4420 false
		spdk_listener $ARRAY TCP 4430 true
	} >calls
	spdk_config
	FROM=config.json
	adopt
	same "$(jq -c '.listeners | map([.port, .tls])' out)" '[[4420,null],[4430,"required"]]'
	same "$(ask 'map("\(.nqn) \(.kind)") | join(",")' keys)" "$ARRAY psk,$HOST secret,$HOST tls"
	accepted $HOST host.key $ARRAY moved/*.psk
	succeeds avegated -n -f moved/avegated.conf
	has moved/move "remove_key -- 'tls'"
	lacks moved/move "'own'"
	has moved/undo "^needs '.*/host.key'"
	has moved/move "^needs '.*/host.key'"
	spdk_listener $ARRAY RDMA 4420 false >>calls
	spdk_config
	refuses 'by the transport "RDMA"'
}
