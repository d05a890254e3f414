#!/usr/bin/env atf-sh
# Load with churn, key changes and reloads. "make soak" makes it long.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

ROUNDS=20

# Prints the daemon's memory in KiB and, if they can be seen, its descriptors.
footprint() {
	await answers 0 .connections status
	kib=0 open=0
	for pid in $(ask '.processes[].pid' status); do
		kib=$((kib + $(memory "$pid")))
		
		open=$((open + $(find /proc/"$pid"/fd -type l 2>/dev/null | wc -l)))
	done
	echo $kib $open
}

disturb() {
	while [ -e loaded ]; do
		avectl -s sock secret set $HOST grace 1s &&
		    avectl -s sock secret set $HOST secret host.key &&
		    avectl -s sock entity add $OTHER && avectl -s sock entity remove $OTHER &&
		    avectl -s sock probe $HOST secret host.key &&
		    avectl -s sock reload || return 1
	done >/dev/null
}

it soak "memory and descriptors stay flat, and no verdict is wrong"
t_soak() {
	each=$((${SOAK_VERDICTS:-400000} / ROUNDS))
	start
	enrol
	gen list 5000 >list
	ctl import list
	for round in $(seq $ROUNDS); do
		: >loaded
		disturb &
		ctl -j bench $ARRAY psk array.psk entities list connections 50 depth 16 \
		    requests $each wrong 10 timeout 60s
		same "$(jq -c '[.verdicts, .wrong, .lost]' out)" "[$each,0,0]"
		rm loaded
		wait $! || atf_fail "a change failed under load"
		[ "$round" != $((ROUNDS / 4)) ] || early=$(footprint)
	done
	late=$(footprint)
	echo "$((each * ROUNDS)) verdicts; KiB and descriptors: $early after a quarter, $late at the end"
	# One control connection may still have been on its way out.
	below $((${late#* } - ${early#* })) 2 'more descriptors'
	[ "${SANITIZED:-}" ] || below $((${late% *} - ${early% *})) 2048 'KiB of growth'
}
