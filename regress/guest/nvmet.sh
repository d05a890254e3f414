# The guest's own target, and the host's side of it.
# shellcheck shell=sh
# shellcheck source=regress/guest/common.sh
. /common.sh

NVMET=/sys/kernel/config/nvmet

# make_target ADDRESS PORT: one subsystem with a disk of 16 MiB, for HOST alone.
make_target() {
	dd if=/dev/zero of=/disk bs=1M count=16 2>/dev/null
	mkdir -p "$NVMET/subsystems/$ARRAY/namespaces/1" "$NVMET/hosts/$HOST" $NVMET/ports/1
	ln -s "$NVMET/hosts/$HOST" "$NVMET/subsystems/$ARRAY/allowed_hosts/$HOST"
	for setting in device_path=/disk buffered_io=1 enable=1; do
		echo "${setting#*=}" >"$NVMET/subsystems/$ARRAY/namespaces/1/${setting%=*}"
	done
	for setting in trtype=tcp adrfam=ipv4 "traddr=$1" "trsvcid=$2"; do
		echo "${setting#*=}" >"$NVMET/ports/1/addr_${setting%=*}"
	done
	ln -s "$NVMET/subsystems/$ARRAY" "$NVMET/ports/1/subsystems/$ARRAY"
}

target_state() {
	grep . $NVMET/hosts/*/dhchap_* $NVMET/ports/*/addr_* && ls $NVMET/ports/*/subsystems
}

find_disk() {
	device=$(ls /sys/class/nvme) && await eval 'ls /dev/nvme*n1' && disk=$(ls /dev/nvme*n1) &&
	    await state_is live
}

connect() {
	nvme connect -t tcp -a 192.0.2.10 -s 4420 -n "$ARRAY" "$@" && find_disk
}

disconnect() {
	nvme disconnect -n "$ARRAY" && await eval '! ls /dev/nvme*n1'
}

# gate_says FIELD VALUE
gate_says() {
	avectl -s /run/avegated.sock status | grep "^$1: *$2\$"
}

# Writes of 4 KiB go in the capsule, and those of 256 KiB by R2T.
data_is_kept() {
	for size in 4 256; do
		dd if=/dev/urandom of=written bs=1k count=1024 &&
		    dd if=written of="$disk" bs=${size}k oflag=direct &&
		    dd if="$disk" of=read bs=${size}k count=$((1024 / size)) iflag=direct &&
		    cmp written read && head -c 1048576 /disk | cmp written - || return 1
	done
}

ip address add 192.0.2.10/32 dev lo
echo "$HOST" >/etc/nvme/hostnqn
echo "$HOST_ID" >/etc/nvme/hostid
