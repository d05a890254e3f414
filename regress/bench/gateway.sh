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
	if [ -n "${GATE_TLS:-}" ]; then
		avectl -s sock tls set nqn.2026-01.org.example:host >tls.key
		avectl -s sock delegation add "$ARRAY"
		avectl -s sock delegation add prefix $FAMILY
	fi
	rm -f target.port
	nulltarget >target.port &
	started="$started $!"
	await test -s target.port
	DIRECT=$(cat target.port)
	chmod 600 psk family.psk
	printf '%s\n' "listen on 127.0.0.1 port auto ${GATE_TLS:+tls permitted }forward to 127.0.0.1 port $DIRECT" \
	    "ave $AVE address 127.0.0.1 port $PORT" "subsystem $ARRAY psk psk" 'user nobody' \
	    "subsystem prefix $FAMILY psk family.psk" 'control socket gate.sock' \
	    ${PREFORK:+"prefork $PREFORK"} "$@" >gate.conf
	avegated -d -f gate.conf 2>>log &
	GATEWAY=$! started="$started $!"
	await avectl -s gate.sock status
	GATE=$(avectl -j -s gate.sock status | jq '.listeners[0].port')
	GATE_PIDS=$(avectl -j -s gate.sock status | jq '.processes[].pid' | paste -s -d ,)
}

# start_haproxy [BIND-OPTIONS]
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
	    bind 127.0.0.1:$PROXY ${1:-}
	    server null 127.0.0.1:$DIRECT
	END
	haproxy -db -f haproxy.cfg >>log 2>&1 &
	HAPROXY=$! started="$started $!"
	await env HOST_TLS=${1:+cert} "$bench/ioload" "$PROXY" read 4096 1 1 0.01
}

# one_turn HOST-TLS PORT PIDS LOAD ...: prints commands a second, and a CPU-second.
one_turn() {
	way=$1 port=$2 pids=$(echo "$3" | tr , ' ')
	shift 3
	# shellcheck disable=SC2086
	{ ticks $pids; HOST_TLS=$way "$bench/ioload" "$port" "$@" 1; ticks $pids; } | xargs |
	    awk -v hz="$(getconf CLK_TCK)" '{ print $2, $2 * hz / ($4 - $1) }'
}

median_turn() {
	sort -n | sed -n "$(((${TURNS:-7} + 1) / 2))p"
}

# compare LOAD ...: the three take turns, and the turns with the median ratios are shown.
compare() {
	for _ in $(seq "${TURNS:-7}"); do
		{
			one_turn "${GATE_TLS:+psk}" "$GATE" "$GATE_PIDS" "$@"
			one_turn "${GATE_TLS:+cert}" "$PROXY" "$HAPROXY" "$@"
			"$bench/ioload" "$DIRECT" "$@" 1
		} | xargs
	done >turns
	echo "$1 $(($2 / 1024)) KiB, $3 x $4:"
	awk '{ printf "    %.2f times haproxy: %d, haproxy %d, direct and plain %d a second\n",
	    $1 / $3, $1, $3, $5 }' turns | median_turn
	awk '{ printf "    %.2f times haproxy: %d, haproxy %d a CPU-second\n", $2 / $4, $2, $4 }' turns |
	    median_turn
}

six_loads() {
	for direction in read write; do
		compare $direction 4096 4 32
		compare $direction 131072 4 8
		compare $direction 4096 1 1
	done
}

idle_queues() {
	resident="ps -o rss= -p $GATE_PIDS | awk '{ n += \$1 } END { print n }'"
	before=$(sh -c "$resident")
	calc '5,000 idle queues: %.1f KiB each\n' \
	    "($(HOST_TLS=${GATE_TLS:+psk} "$bench/ioload" "$GATE" idle 5000 "$resident") - $before) / 5000"
	await gate_is '.connections == 0'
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
	idle_queues
	six_loads
	for _ in $(seq "$RUNS"); do
		crowd
	done
}

# haproxy has no PSKs for TLS 1.3, so it gets a certificate. No handshake is timed.
part_tls() {
	GATE_TLS=yes
	start_gateway
	openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=haproxy \
	    -keyout haproxy.pem.key -out haproxy.pem 2>>log
	start_haproxy 'ssl crt haproxy.pem ciphersuites TLS_AES_128_GCM_SHA256 no-tls-tickets'
	idle_queues
	six_loads
	GATE_TLS=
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

part_tls_storms() {
	GATE_TLS=yes
	for HOST_TLS in psk concat; do
		export HOST_TLS
		echo "With TLS, by $HOST_TLS:"
		five_storms
	done
	GATE_TLS='' HOST_TLS=''
}

five_storms() {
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
}

part_storms() {
	five_storms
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
