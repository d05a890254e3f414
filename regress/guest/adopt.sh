#!/bin/sh
# Runs in the guest: avectl adopt, and its scripts, while three hosts write.
# shellcheck source=regress/guest/nvmet.sh
. /nvmet.sh

OTHER=nqn.2026-01.org.example:other
SECOND=nqn.2026-01.org.example:second
OLD=nqn.2026-01.org.example:old

# A second subsystem on both ports, which HOST shares with two more hosts.
extend_target() {
	mkdir -p $NVMET/ports/2 $NVMET/subsystems/$OTHER/namespaces/1 $NVMET/hosts/$SECOND $NVMET/hosts/$OLD
	dd if=/dev/zero of=/disk2 bs=1M count=16 2>/dev/null
	for setting in device_path=/disk2 buffered_io=1 enable=1; do
		echo "${setting#*=}" >"$NVMET/subsystems/$OTHER/namespaces/1/${setting%=*}"
	done
	for setting in trtype=tcp adrfam=ipv4 traddr=192.0.2.10 trsvcid=4430; do
		echo "${setting#*=}" >"$NVMET/ports/2/addr_${setting%=*}"
	done
	for host in $HOST $SECOND $OLD; do
		ln -s "$NVMET/hosts/$host" "$NVMET/subsystems/$OTHER/allowed_hosts/$host"
	done
	for port in 1 2; do
		ln -s $NVMET/subsystems/$OTHER $NVMET/ports/$port/subsystems/$OTHER
	done
	for host in $HOST $SECOND; do
		nvme gen-dhchap-key -m 1 -n "$host" >"$NVMET/hosts/$host/dhchap_key"
		nvme gen-dhchap-key -m 1 -n $ARRAY >"$NVMET/hosts/$host/dhchap_ctrl_key"
	done
}

# attach HOST ID-DIGIT PORT SUBSYSTEM: both ways, if the target has its secrets.
# nvme-cli would take a second host's connection for one that it has.
attach() {
	keys=$NVMET/hosts/$1
	options=transport=tcp,traddr=192.0.2.10,trsvcid=$3,nqn=$4,reconnect_delay=1
	! grep -q DHHC "$keys/dhchap_key" ||
	    options=$options,dhchap_secret=$(cat "$keys/dhchap_key"),dhchap_ctrl_secret=$(cat "$keys/dhchap_ctrl_key")
	echo "$options,hostnqn=$1,hostid=${HOST_ID%?}$2" >/dev/nvme-fabrics
}

# there_are COUNT PATTERN
there_are() {
	# shellcheck disable=SC2086
	set -- "$1" $2
	[ -e "$2" ] && [ $# = $(($1 + 1)) ]
}

all_live() {
	[ "$(cat /sys/class/nvme/nvme[0-3]/state | grep -c live)" = 4 ]
}

attach_all() {
	attach $HOST 1 4420 $ARRAY && attach $HOST 1 4420 $OTHER && attach $SECOND 2 4430 $OTHER &&
	    attach $OLD 3 4430 $OTHER && await there_are 2 '/dev/nvme*n1'
}

# keep_writing DISK: counts its rounds in a file, and ends at the first error.
keep_writing() {
	name=${1##*/}
	until [ -e enough ]; do
		dd if=/dev/urandom of="$name.out" bs=64k count=2 &&
		    dd if="$name.out" of="$1" bs=64k oflag=direct &&
		    dd if="$1" of="$name.in" bs=64k count=2 iflag=direct &&
		    cmp "$name.out" "$name.in" && touch "$name.round" || return 1
	done
}

all_write() {
	await all_live && rm -f ./*.round &&
	    await there_are 2 '*.round'
}

# A copy, since the AVE may be elsewhere.
adopts() {
	cp -a $NVMET copy 2>/dev/null
	avectl adopt copy into moved ave 127.0.0.1 && target_state | cmp - before
}

moves() {
	sh moved/move && avegated -f moved/avegated.conf && await gate_says controllers 3 &&
	    await gate_says 'passed connections' 2 && all_write &&
	    [ "$(avectl -j -s /run/avegated.sock connections | grep -c '"two_way": true')" = 6 ]
}

goes_back() {
	kill "$(avectl -s /run/avegated.sock status | awk '$1 == "parent" { print $2 }')" &&
	    await test ! -e /run/avegated.sock && sh moved/undo && target_state | cmp - before && all_write
}

# Something else has the second port's new address.
rolls_back() {
	nc -ll -p 14422 -e true &
	await eval 'netstat -ltn | grep :14422' && ! sh moved/move && target_state | cmp - before && all_write
	status=$?
	kill $!
	return $status
}

no_write_failed() {
	touch enough
	for writer in $writers; do
		wait "$writer" || return 1
	done
	! dmesg | grep -e 'I/O error' -e 'Removing ctrl'
}

make_target 192.0.2.10 4420
extend_target
target_state >before
check 'four controllers' attach_all
[ $failures = 0 ] || exit
writers=
for disk in /dev/nvme*n1; do
	keep_writing "$disk" 2>/dev/null &
	writers="$writers $!"
done
check 'they write' all_write
check 'adopt changes nothing on the target' adopts
check 'a step fails, and all is put back' rolls_back
check 'the move' moves
check 'undo waits for the gateway to stop' eval 'sh moved/undo 2>&1 | grep "stop the gateway"'
check 'a second move changes nothing' eval 'sh moved/move 2>&1 | grep "not as it was read"'
check 'back again' goes_back
check 'no controller and no write was lost' no_write_failed
[ $failures = 0 ]
