#!/usr/bin/env atf-sh
# Processes that die, and disks that fail.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

replaced() {
	new=$(pids "$1") && [ -n "$new" ] && ! echo "$new" | grep -qx "$2"
}

verdicts_pass() {
	[ "$(ask .accepted status)" -gt "$1" ]
}

it restarts "children that die under load come back, and no verdict is lost or wrong"
t_restarts() {
	start 'prefork 1'
	enrol
	gen list 500 >list
	ctl import list
	avectl -j -s sock bench $ARRAY psk array.psk entities list wrong 50 \
	    duration 10m timeout 60s >json &
	load=$!
	for role in frontend verifier frontend verifier; do
		await verdicts_pass "$(ask .accepted status)"
		victim=$(pids $role)
		kill -9 "$victim"
		await replaced $role "$victim"
	done
	await verdicts_pass "$(ask .accepted status)"
	end_load $load
	has log 'verifier died of signal 9'
}

it crash_loop "a crash loop ends with a failure"
t_crash_loop() {
	cp -R "$BUILD/sbin" "$BUILD/libexec" .
	AVED=sbin/aved
	start
	chmod a-x libexec/aved/aved-frontend
	kill -9 "$(pids frontend | head -n 1)"
	wait "$PID"
	same $? 1
	has log 'failed 8 times in a row'
}

it orphans "no child outlives the parent"
t_orphans() {
	start
	children="$(pids verifier) $(pids frontend)"
	kill -9 "$PID"
	for pid in $children; do
		await gone "$pid"
	done
}

# Prints what a change to the store could alter: a line for each entity and key.
contents() {
	avectl -s sock entity list | cksum
	ask '[.keys[].version] | join(" ")' entity show $HOST
}

# Changes the store in one of four ways, until that fails, and notes each success.
churn() {
	for n in $(seq "$1" $(($1 + 199))); do
		case $((n % 4)) in
		0) avectl -s sock entity add "$OTHER-$n" >/dev/null && echo "$OTHER-$n" >>added ;;
		1) gen secret >next.key &&
		    avectl -s sock secret set $HOST secret next.key && mv next.key host.key ;;
		2) gen list 300 "$n" $((n * 300)) >list &&
		    avectl -s sock import list >/dev/null && echo "$n" >>imported ;;
		3) : >restoring && avectl -s sock restore copy >/dev/null &&
		    cp first.key host.key && : >added && : >imported && rm restoring ;;
		esac 2>>complaints || return 0
	done
}

check_store() {
	avectl -s sock entity list | cut -d ' ' -f 1 >names
	imports=$(grep -c uuid names)
	same $((imports % 300)) 0
	# What was under way, and not acknowledged, may have happened or not.
	if [ -e restoring ] && [ "$imports" = 0 ] && [ "$(verdict $HOST first.key)" = '1 0' ]; then
		cp first.key host.key
		: >added
		: >imported
	fi
	[ ! -s next.key ] || [ "$(verdict $HOST next.key)" != '1 0' ] || mv next.key host.key
	rm -f restoring next.key
	accepted $HOST host.key
	same "$(grep -cvxFf names added)" 0
	below $(($(wc -l <imported) * 300 - 1)) "$imports" 'acknowledged imports'
}

it kills "200 kill -9s lose no acknowledged change, and leave none half made"
t_kills() {
	start 'prefork 1'
	enrol
	cp host.key first.key
	ctl backup copy
	: >added
	: >imported
	# The moments are spread over the time that three changes take here.
	begun=$(gen now)
	for _ in 1 2 3; do
		avectl -s sock restore copy >/dev/null
	done
	span=$(($(gen now) - begun))e-6
	awk -v span="$span" 'BEGIN { srand(6); for (i = 0; i < 200; i++) print i * 201, rand() * span }' >plan
	while read -r first moment; do
		verifier=$(awk '$1 == "verifier" { print $2 }' status)
		churn "$first" &
		sleep "$moment"
		kill -9 "$verifier" "$PID"
		wait 2>/dev/null
		cp -R store checked
		same "$(sqlite3 checked/keystore.db 'PRAGMA integrity_check')" ok
		rm -r checked
		launch
		check_store
	done <plan
	same "$(ask .damaged status)" 0
	has complaints 'hung up before it answered'
}

# Each change fails with that message and alters nothing, and verdicts go on.
changes_fail() {
	before=$(contents)
	ctl_fails "$1.*is void" entity add $OTHER
	ctl_fails "$1" secret set $HOST
	ctl_fails "$1" entity remove $HOST
	ctl_fails "$1" import list
	ctl_fails "$1" restore copy
	accepted $HOST host.key
	same "$(contents)" "$before"
}

crash_and_compare() {
	kill -9 "$(pids verifier)" "$PID"
	wait "$PID"
	launch
	same "$(contents)" "$before"
}

bad_disk_start() {
	echo - >fault
	wrap env "BADDISK=$PWD/fault" "LD_PRELOAD=$BUILD/regress/tools/baddisk.so"
	start
}

it bad_disk "a full disk, or failing writes or syncs, fail the command and lose nothing"
t_bad_disk() {
	bad_disk_start
	ctl backup copy
	enrol
	gen list 20000 >list
	for fault in 'F:disk is full' 'W:I/O error' 'S:I/O error'; do
		printf %s "${fault%%:*}" | bytes poke fault
		changes_fail "${fault#*:}"
		crash_and_compare
		printf - | bytes poke fault
		ctl psk set $HOST
	done
	finish
	same "$(sqlite3 store/keystore.db 'PRAGMA integrity_check')" ok
}

it failed_sync "a change whose sync failed does not come back at the next start"
t_failed_sync() {
	bad_disk_start
	enrol
	ctl entity add $OTHER
	before=$(contents)
	printf S | bytes poke fault
	ctl_fails 'nothing was changed' entity remove $OTHER
	crash_and_compare
}

it expiry "grace periods end on time, though the disk fails"
t_expiry() {
	bad_disk_start
	enrol
	ctl secret set $HOST grace 2s
	ctl psk set $ARRAY grace 4s
	printf F | bytes poke fault
	succeeds peer "$PORT" as $ARRAY $AVE array.psk shake closed
	same "$(grep -c 'cannot wipe' log)" 1
	printf - | bytes poke fault
	await answers 'secret expire,psk expire' '[.[-2:][].action] | sort | reverse | join(",")' audit
}

it full_disk "on a file system that is really full, too"
t_full_disk() {
	mkdir store
	if [ "$(uname -s)" = FreeBSD ]; then
		mount -t tmpfs -o size=1m none store || atf_skip "cannot mount a file system"
		trap 'umount -f store; show_logs' EXIT
	else
		unshare -m mount -t tmpfs none store || atf_skip "cannot mount in a namespace of its own"
		wrap unshare -m sh -c "'mount -t tmpfs -o size=1m none store && exec \"\$@\"'" -
	fi
	start
	enrol
	gen list 20000 >list
	ctl_fails 'disk is full' import list
	same "$(ask .entities status)" 2
	accepted $HOST host.key
	ctl entity add $OTHER
}
