# What the guests that use TLS share: a plain nvmet behind avegated, and the
# steps of "Encrypt a fabric", which are in /guide.
# shellcheck shell=sh
# shellcheck source=regress/guest/nvmet.sh
. /nvmet.sh

gate() {
	avectl -s /run/avegated.sock "$@"
}

start_gate() {
	avegated -dv 2>>gate.log &
	gateway=$!
	await gate_says 'links down' 0
}

stop_gate() {
	kill "$gateway" && wait "$gateway"
}

stop_aved() {
	kill "$aved" && wait "$aved"
}

# queues_are TLS HKDF: of the admin queue and the one I/O queue.
queues_are() {
	await gate_says connections 2 && gate -j connections >queues && cat queues &&
	    [ "$(grep -c "\"tls\": \"$1\", \"hkdf\": \"$2\"" queues)" = 2 ]
}

returned() {
	await state_is live && data_is_kept
}

was_reset() {
	nvme reset "/dev/$device" && returned
}

# moves STEP: that step of the guide replaces the controller, and no write fails.
moves() {
	rm -f written.all writing
	(until [ -e written.all ]; do data_is_kept && touch writing || exit; done) &
	writer=$!
	await test -e writing && sh "/guide/$1.sh"
	status=$?
	touch written.all
	wait $writer && find_disk && data_is_kept && return $status
}

# shows TLS
shows() {
	sh /guide/show.sh >shown && cat shown && grep -w TLS shown && [ "$(grep -cw "$1" shown)" = 2 ]
}

# undisturbed STEP
undisturbed() {
	dmesg -c >/dev/null
	sh "/guide/$1.sh" && data_is_kept && ! dmesg | grep -i -e error -e reconnect
}

# by_key HKDF: connects with the configured key that is in the keyring.
by_key() {
	connect --tls -g -G -c 1 && queues_are configured "$1" && data_is_kept
}

# connects_all TLS HKDF [OPTION ...]
connects_all() {
	tls=$1 hkdf=$2
	shift 2
	nvme connect-all -t tcp -a 192.0.2.10 -s 4420 -g -G "$@" &&
	    await gate_says 'discovery connections' 0 && find_disk && queues_are "$tls" "$hkdf" &&
	    data_is_kept && disconnect
}

kept_out() {
	timeout 30 nvme connect -t tcp -a 192.0.2.10 -s 4420 -n $ARRAY "$@"
	[ $? = 1 ] && ! ls /dev/nvme*n1 && gate_says connections 0
}

# why_is CAUSE
why_is() {
	await eval "gate -j why $HOST | sed -n 2p | grep '\"cause\": \"$1\"'"
}

plain_is_refused() {
	kept_out -S "$(cat host.key)" && why_is tls
}

# under MODE COMMAND: runs it once the listener has that mode of TLS.
under() {
	sed -i "s/ tls [a-z]* / tls $1 /" /etc/avegated.conf && gate reload && shift && "$@"
}

# cut_off CAUSE COMMAND: it ends the host's queues, and the host fails to come back.
cut_off() {
	cause=$1
	shift
	dmesg -c >/dev/null
	"$@" && await retrying && gate_says connections 0 && why_is "$cause"
}

uname -r
nvme version
make_target 127.0.0.1 4421
avectl entity add $HOST >host.key
avectl entity add $ARRAY >array.key
avectl psk set $ARRAY >array.psk
nvme gen-dhchap-key | tee target.key >$NVMET/hosts/$HOST/dhchap_key
cat >/etc/avegated.conf <<END
listen on 192.0.2.10 forward to 127.0.0.1 port 4421 secret $PWD/target.key
ave $AVE address 127.0.0.1
subsystem $ARRAY psk $PWD/array.psk
control socket /run/avegated.sock
recheck 5m
verdict timeout 2s
END
start_gate
