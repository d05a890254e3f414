#!/bin/sh
# Runs in the guest: Linux's host against avediscd.
# shellcheck source=regress/guest/common.sh
. /common.sh

DISC=nqn.2026-01.org.example:discovery
KNOWN=nqn.2014-08.org.nvmexpress.discovery

describe() {
	printf '%s\n' "nqn $DISC" 'listen on 127.0.0.1' 'state state' \
	    "ave $AVE address 127.0.0.1" "subsystem $ARRAY address 192.0.2.10" "$@" >disc.conf
}

reload() {
	describe "$@"
	: >disc.log
	kill -HUP "$disc"
	await grep reloaded disc.log
}

# This nvme-cli drops secrets for discovery controllers, so the kernel is asked.
connect() {
	echo "transport=tcp,traddr=127.0.0.1,trsvcid=8009,hostnqn=$HOST,hostid=$HOST_ID,$1,discovery" \
	    >/dev/nvme-fabrics || return 1
	device=$(ls /sys/class/nvme)
}

disconnect() {
	echo 1 >"/sys/class/nvme/$device/delete_controller"
}

page_is_right() {
	avediscd -f disc.conf -w expected &&
	    nvme get-log "/dev/$device" -i 0x72 -l "$(wc -c <expected)" -b >page &&
	    cmp page expected
}

lists_array() {
	nvme discover -t tcp -a 127.0.0.1 -s 8009 -q $HOST -I $HOST_ID "$@" >found &&
	    grep "subnqn: *$ARRAY" found && grep 'traddr: *192.0.2.10' found
}

noticed() {
	dmesg | grep -i 72f202
}

# The page that is read comes after any notice on the same connection.
unnoticed() {
	page_is_right && ! noticed
}

# gets_in NQN SECRET [CONTROLLER-SECRET [WORDS IN THE LOG]]
gets_in() {
	: >disc.log
	connect "nqn=$1,dhchap_secret=$(cat "$2")${3:+,dhchap_ctrl_secret=$(cat "$3")}" || return 1
	page_is_right && grep "authenticated ${4:-}" disc.log
	status=$?
	disconnect
	return $status
}

kept_out() {
	! gets_in $KNOWN "$1" && await grep "$2" disc.log
}

# A secret that is written to the controller has the kernel authenticate again.
renewed() {
	: >disc.log
	cat host.key >"/sys/class/nvme/$device/dhchap_secret" &&
	    await grep authenticated disc.log && page_is_right
}

# The host must connect again, fail for that reason, and keep trying.
put_off() {
	dmesg -c >/dev/null
	echo 1 >"/sys/class/nvme/$device/reset_controller"
	await retrying && await grep "$1" disc.log && state_is connecting
}

returned() {
	await state_is live && page_is_right && : >disc.log
}

describe
avediscd -dv -f disc.conf 2>>disc.log &
disc=$!
await grep 'ready as' disc.log || ! cat disc.log || exit 1

check 'nvme discover' lists_array
check 'nvme discover, with digests and our own NQN' lists_array -g -G -n $DISC
connect nqn=$KNOWN
check 'nvme get-log 72h' page_is_right
reload "ave $AVE address 192.0.2.1"
check 'no notice without bit 29' unnoticed
nvme set-feature "/dev/$device" -f 0xb -v 0xa0000000 >/dev/null
reload "ave $AVE address 192.0.2.1"
check 'no notice without a change' unnoticed
reload
check 'the notice F2h' await noticed
disconnect

avectl entity add $HOST >host.key
avectl entity add $DISC >own.key
avectl psk set $DISC >own.psk
avectl entity add $KNOWN >known.key
avectl psk set $KNOWN >known.psk
set -- 'authenticate secret own.key psk own.psk' \
    'authenticate well-known secret known.key psk known.psk'
for hash in sha256 sha384 sha512; do
	for group in null ffdhe2048 ffdhe3072; do
		reload "$@" "dhchap hashes $hash" "dhchap groups $group"
		with="with $hash and $group"
		check "one way $with" gets_in $KNOWN host.key '' "one way $with"
		check "both ways $with" gets_in $DISC host.key own.key "both ways $with"
	done
done
reload "$@" 'dhchap groups null'
check 'both ways, by the well-known NQN' gets_in $KNOWN host.key known.key
check 'refused with a wrong secret' kept_out own.key 'the AVE said no'
avectl secret set $HOST grace 1h >new.key
check 'the old secret in a rotation' gets_in $KNOWN host.key
check 'the new secret in a rotation' gets_in $KNOWN new.key
avectl entity disable $HOST
check 'refused when disabled' kept_out new.key 'the AVE said no'
avectl entity enable $HOST
connect "nqn=$KNOWN,dhchap_secret=$(cat new.key),reconnect_delay=1"
check 'authenticated again' renewed
verifier=$(avectl status | awk '$1 == "verifier" { print $2 }')
kill -STOP "$verifier"
check 'kept when the AVE falls silent' put_off 'no verdict'
kill -CONT "$verifier"
check 'back by itself after the silence' returned
kill $aved
wait $aved
check 'kept with aved stopped' put_off 'no AVE answers'
start_aved
check 'back by itself after the outage' returned
[ $failures = 0 ]
