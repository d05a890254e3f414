# avegated beside haproxy and a direct connection, to a null target. For run.sh.
# shellcheck shell=sh disable=SC2153,SC2154

FAMILY=nqn.2026-01.org.example:pvc-

# start_gateway [LINE ...]
start_gateway() {
	[ -z "${GATEWAY:-}" ] || { kill "$GATEWAY" && wait "$GATEWAY"; }
	fresh
	gen secret >host.key
	avectl -s sock entity add nqn.2026-01.org.example:host secret host.key
	avectl -s sock family add $FAMILY >family.psk
	rm -f target.port
	nulltarget >target.port &
	started="$started $!"
	await test -s target.port
	DIRECT=$(cat target.port)
	chmod 600 psk family.psk
	printf '%s\n' "listen on 127.0.0.1 port auto forward to 127.0.0.1 port $DIRECT" \
	    "ave $AVE address 127.0.0.1 port $PORT" "subsystem $ARRAY psk psk" 'user nobody' \
	    "subsystem prefix $FAMILY psk family.psk" 'control socket gate.sock' \
	    ${PREFORK:+"prefork $PREFORK"} "$@" >gate.conf
	avegated -d -f gate.conf 2>>log &
	GATEWAY=$! started="$started $!"
	await avectl -s gate.sock status
	GATE=$(avectl -j -s gate.sock status | jq '.listeners[0].port')
	GATE_PIDS=$(avectl -j -s gate.sock status | jq '.processes[].pid' | paste -s -d ,)
}

start_haproxy() {
	PROXY=$("$bench/radius")
	cat >haproxy.cfg <<-END
	global
	    tune.bufsize 262144
	    maxconn 100
	listen nvme
	    mode tcp
	    timeout connect 10s
	    timeout client 1m
	    timeout server 1m
	    bind 127.0.0.1:$PROXY
	    server null 127.0.0.1:$DIRECT
	END
	haproxy -db -f haproxy.cfg >>log 2>&1 &
	started="$started $!"
	await "$bench/ioload" "$PROXY" read 4096 1 1 0.01
}

# The three take turns, and the turn with the median ratio is shown.
compare() {
	for _ in $(seq "${TURNS:-7}"); do
		for port in "$GATE" "$PROXY" "$DIRECT"; do
			"$bench/ioload" "$port" "$@" 1
		done | xargs
	done | awk '{ printf "%.2f times haproxy: %d, haproxy %d, direct %d a second\n", $1 / $3, $1, $3, $5 }' |
	    sort -n | sed -n "$(((${TURNS:-7} + 1) / 2))s/^/$1 $(($2 / 1024)) KiB, $3 x $4: /p"
}

# beside_io WHAT OPEN ARGUMENT ...: times that step of ioload, and another host's
# I/O meanwhile. The I/O begins when the gateway serves OPEN queues.
beside_io() {
	cat >crowd.sh <<-END
	"$bench/ioload" $GATE read 4096 1 1 600 >latency &
	echo \$! >latency.pid
	until [ \$(avectl -j -s gate.sock status | jq .connections) = $(($2 + 2)) ]; do sleep 0.01; done
	END
	what=$1
	shift 2
	took=$("$bench/ioload" "$GATE" "$@")
	kill "$(cat latency.pid)"
	await test -s latency
	echo "$what in $took ms; 99th percentile of I/O meanwhile $(cut -d ' ' -f 2 latency) us"
}

crowd() {
	beside_io '500 queues authenticate with ffdhe3072' 1 crowd 500 2
	await gate_is '.connections == 0'
}

# First the revoked host has nearly all the queues, and then another host has.
part_revocation() {
	other=nqn.2026-01.org.example:other
	start_gateway 'recheck 1h'
	avectl -s sock entity add $other >other.key
	avectl -s sock delegation add "$ARRAY"
	for _ in $(seq "$RUNS"); do
		beside_io 'a host with 5,000 queues is cut off' 5001 \
		    revoke 5000 "avectl -s sock entity disable $other"
		avectl -s sock entity enable $other
		await gate_is '.connections == 0'
	done
	"$bench/ioload" "$GATE" idle 5000 'touch open; until [ -e over ]; do sleep 1; done' &
	await test -e open
	for _ in $(seq "$RUNS"); do
		beside_io "a host with 8 queues is cut off, among 5,000 others' queues," 5010 \
		    revoke 8 "avectl -s sock entity disable $other"
		avectl -s sock entity enable $other
		await gate_is '.connections == 5001'
	done
	touch over
	wait $!
	rm open over
}

part_gateway() {
	start_gateway
	start_haproxy
	resident="ps -o rss= -p $GATE_PIDS | awk '{ n += \$1 } END { print n }'"
	before=$(sh -c "$resident")
	calc '5,000 idle queues: %.1f KiB each\n' \
	    "($("$bench/ioload" "$GATE" idle 5000 "$resident") - $before) / 5000"
	for way in read write; do
		compare $way 4096 4 32
		compare $way 131072 4 8
		compare $way 4096 1 1
	done
	for _ in $(seq "$RUNS"); do
		crowd
	done
}

gate_is() {
	avectl -j -s gate.sock status | jq -e "$1"
}

gate_ticks() {
	# shellcheck disable=SC2046
	ticks $(avectl -j -s gate.sock status | jq ".processes[] | select(.role | test(\"$1\")).pid")
}

# report_storm LABEL: reads what storm has printed.
report_storm() {
	awk -v label="$1" '{ printf "%s: %d in, %d failed, %d told to try later, %.1f s\n",
	    label, $1, $2, $3, $4 / 1000 }'
	await gate_is '.connections == 0'
}

part_storms() {
	start_gateway
	storm "$GATE" hosts 300 32 0 true | report_storm '300 hosts of 32 queues'
	before=$(gate_ticks authenticator)
	storm "$GATE" hosts 500 16 2 true | report_storm '500 hosts of 16 queues, ffdhe3072'
	calc "    the authenticator's processor time for a queue: %.2f ms\n" \
	    "($(gate_ticks authenticator) - $before) * 1000 / $(getconf CLK_TCK) / 8500"
	storm "$GATE" volumes 80 16 2 true | report_storm 'one host, 80 volumes of 16 queues, ffdhe3072'
	start_gateway
	storm "$GATE" family 1000 2 0 true | report_storm '1,000 volumes of a family, of 2 queues'
	start_gateway
	flood "$GATE" silent 5000 "$ARRAY" "$AVE" psk "storm $GATE hosts 100 32 0 true >result" >/dev/null 2>&1
	report_storm '100 hosts of 32 queues, among 5,000 strangers' <result

	start_gateway "$(seq 3000 | sed "s/.*/subsystem $FAMILY& psk family.psk/")"
	await sh -c 'avectl -j -s sock status | jq -e ".connections == 3001"'
	kill "$AVED" && wait "$AVED"
	await gate_is '.links_down == 3001'
	before=$(gate_ticks .)
	sleep 10
	calc '3,000 links wait for a dead AVE: %.1f%% of a core\n' \
	    "($(gate_ticks .) - $before) * 10 / $(getconf CLK_TCK)"
	echo "listen on 127.0.0.1 port $PORT" >>aved.conf
	launch
	begun=$(now)
	await gate_is '.links_down == 0'
	calc '    and all are back %.1f s after it\n' "$(now) - $begun"
	sed -i '$d' aved.conf
}
