#!/usr/bin/env atf-sh
# libave as others get it, and against real servers.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

# A and F are the names of symbol versions and of source files.
defined() {
	awk 'NF == 3 && $2 !~ /^[AF]$/ { print $3 }' | sort
}

it symbols "only ave_ names are exported, and nothing prints or exits"
t_symbols() {
	[ -z "${SANITIZED:-}${LLVM_PROFILE_FILE:-}" ] || atf_skip "this build is instrumented"
	grep -o 'ave_[a-z_]*(' "$SOURCE/libave/ave.h" | tr -d '(' |
	    grep -vx -e ave_callback -e ave_dialer -e ave_listener | sort -u >declared
	nm -D "$BUILD/lib/libave.so.0" | defined >shared
	nm -g "$BUILD/lib/libave.a" | defined >static
	atf_check cmp declared shared
	atf_check cmp declared static
	nm -u "$BUILD/lib/libave.a" >used
	lacks used ' _*(exit|abort|v?f?printf|v?f?printf_chk|f?puts|syslog|syslog_chk|signal)$'
	readelf -W -S "$BUILD/lib/libave.a" >sections
	has sections ' \.text +PROGBITS +[0-9a-f]+ [0-9a-f]+ 0*[1-9a-f]'
	lacks sections ' \.(bss|data) +[A-Z]+ +[0-9a-f]+ [0-9a-f]+ 0*[1-9a-f]'
	while read -r name; do
		has "$SOURCE/man/libave.3" "^\.F[no] $name( |\$)"
	done <declared
}

# Runs a second aved, in the folder "second", with the same entities.
twin() {
	ctl backup copy
	mkdir second
	cp -p master.key second
	cd second || exit 1
	start
	ctl restore ../copy
	cd ..
}

busy() {
	[ "$(avectl -j -s "$1" status | jq .accepted)" -gt "$2" ]
}

it failover "when one of two servers is killed under load, no request is lost or wrong"
t_failover() {
	start
	enrol
	gen list 1000 >list
	ctl import list
	first=$PORT
	twin
	avectl -j bench $ARRAY psk array.psk ave $AVE address "127.0.0.1:$first" \
	    address "127.0.0.1:$PORT" entities list connections 32 wrong 50 \
	    duration 10m timeout 60s >json &
	load=$!
	await busy sock 1000
	await busy second/sock 1000
	# shellcheck disable=SC2046
	kill -9 $(ask '.processes[].pid' status)
	await busy second/sock $(($(avectl -j -s second/sock status | jq .accepted) + 1000))
	end_load $load
}

it bench_checks "avectl bench notices wrong verdicts"
t_bench_checks() {
	start
	enrol
	gen list 10 1 >list
	ctl import list
	ctl -j bench $ARRAY psk array.psk entities list requests 5000 hash sha384
	same "$(jq .verdicts out)" 5000
	gen list 10 2 >list
	ctl_fails 'verdicts were wrong' bench $ARRAY psk array.psk entities list requests 100
}

it explains "probe says in words why it got no verdict"
t_explains() {
	start
	enrol
	ctl_fails 'rejected the key' probe $OTHER secret host.key
	ctl_fails 'the response is wrong' probe $ARRAY secret host.key psk array.psk
	finish
	fails 'cannot connect: Connection refused' avectl probe $HOST secret host.key \
	    ave $AVE address 127.0.0.1 port "$PORT"
	ctl_fails 'give "ave" and "address"' probe $HOST secret host.key
}
