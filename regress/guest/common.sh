# What the scripts in the guest share. Each check prints "ok" or "FAILED".
# shellcheck shell=sh disable=SC2034

AVE=nqn.2026-01.org.example:ave
HOST=nqn.2026-01.org.example:host
ARRAY=nqn.2026-01.org.example:array
HOST_ID=0a1b2c3d-1111-4222-8333-444455556666
failures=0

check() {
	what=$1
	shift
	if "$@" >output 2>&1; then
		echo "ok $what"
	else
		echo "FAILED $what"
		cat output
		tail -n 5 ./*.log
		dmesg | tail -n 5
		failures=$((failures + 1))
	fi
}

await() {
	for _ in $(seq 600); do
		"$@" >/dev/null 2>&1 && return
		sleep 0.1
	done
	return 1
}

retrying() {
	dmesg | grep 'Failed reconnect attempt'
}

state_is() {
	grep -x "$1" "/sys/class/nvme/${device:?}/state"
}

start_aved() {
	aved -d 2>aved.log &
	aved=$!
	await avectl status
}

cd /tmp || exit 1
umask 077
for user in _aved:901 _avekey:902 _avedisc:903 _avegate:904; do
	echo "${user%:*}:x:${user#*:}:${user#*:}::/:/bin/false"
done >>/etc/passwd
printf '%s\n' "nqn $AVE" 'listen on 127.0.0.1' >/etc/aved.conf
start_aved || ! cat aved.log || exit 1
