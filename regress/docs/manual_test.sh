#!/usr/bin/env atf-sh
# The manual's examples work, and the paths and tests that it names are real.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"
# shellcheck source=regress/docs/guide.sh
. "$SOURCE/regress/docs/guide.sh"

begin() {
	TOP=$PWD
	start
	task 'Enrol a host and a subsystem' 1
}

# Moves to the folder "second", where a new aved has the entities of the first.
second_machine() {
	task 'Back up' 1
	mkdir second
	cp -p host.key array.key array.psk second
	cd second || exit 1
	task 'Restore' 1
	start
	same "$(ask .entities status)" 0
	task 'Restore' 2
}

it enrol "the printed keys are private, work, and are not overwritten"
t_enrol() {
	begin
	has out 'verdict: +accepted'
	same "$(find host.key array.key array.psk -perm 600 | grep -c .)" 3
	atf_check -s not-exit:0 -e ignore sh -e task.sh
	accepted $HOST host.key
	task 'Check the service' 1
	has err 'configuration OK'
	has out "^127.0.0.1 +$PORT "
}

it move_in "a Linux target's subsystem can ask about its host after the import"
t_move_in() {
	TOP=$PWD
	start
	tar -xf "$SOURCE/regress/samples/nvmet-configfs.tar"
	task 'Move in existing secrets' 1
	has out 'dry run: +yes'
	host=nqn.2014-08.org.nvmexpress:uuid:0a1b2c3d-1111-4222-8333-444455556666
	accepted $host nvmet-configfs/hosts/$host/dhchap_key \
	    nqn.2026-01.com.example:subsys-1 subsys-1.psk
}

it rotate "both secrets work during the grace period, and then only the new one"
t_rotate() {
	begin
	task 'Rotate a secret' 1
	accepted $HOST host.key
	task 'Rotate a secret' 2
	has out 'LAST_USED.*IN_USE'
	has out 'current .* no '
	accepted $HOST host.key.new
	task 'Rotate a secret' 2
	has out 'current .* yes '
	task 'Rotate a secret' 3
	refused $HOST host.key
	accepted $HOST host.key.new
}

it rotate_many "10,000 hosts are rotated while they ask, and none is refused"
t_rotate_many() {
	begin
	gen list 10001 1 >hosts.csv
	ctl import hosts.csv
	sed '$d' hosts.csv >old.csv
	gen list 10000 2 >hosts.csv
	avectl -j -s sock bench $ARRAY psk array.psk entities old.csv wrong 0 depth 1 duration 1h >json &
	load=$!
	await not answers 1 .accepted status
	task 'Rotate many secrets' 1
	same "$(ask length keys outgoing) $(ask .entities status)" '10000 10002'
	task 'Rotate many secrets' 2
	same "$(grep -c . out)" 10000
	# shellcheck disable=SC2317
	moved() {
		ctl bench "$ARRAY" psk array.psk entities hosts.csv wrong 0 requests 50000
		task 'Rotate many secrets' 2
		[ ! -s out ]
	}
	await moved
	end_load $load
	same "$(ask .refused status)" 0
	task 'Rotate many secrets' 3
	ctl_fails 'verdicts were wrong' bench "$ARRAY" psk array.psk entities old.csv wrong 0 requests 10000
	same "$(ask .refused status)" 10000
}

it master_key "after the steps, the leaked key opens neither the keystore nor the backup"
t_master_key() {
	begin
	task 'Replace the master key' 1
	finish
	launch
	task 'Replace the master key' 2
	finish
	launch
	lacks aved.conf previous
	accepted $HOST host.key
	ctl secret set $HOST grace 1h
	task 'Replace the master key' 3
	refused $HOST host.key
	ctl restore aved.backup
	finish
	mv aved-old.key master.key
	fails 'wrong master key' aved -d -f aved.conf
	rm -r store
	launch
	ctl_fails 'another master key' restore aved.backup
}

it who_admitted "the access log names the subsystems that admitted a host on a day, and no others"
t_who_admitted() {
	begin
	gen psk >other.psk
	ctl entity add $OTHER psk other.psk
	ctl entity add $OTHER-2 psk other.psk
	task 'Find out who admitted a host' 1
	accepted $HOST host.key $ARRAY array.psk
	accepted $HOST host.key $OTHER other.psk
	task 'Find out who admitted a host' 2
	accepted $HOST host.key $OTHER other.psk
	refused $HOST array.key $OTHER-2 other.psk
	accepted $ARRAY array.key $OTHER-2 other.psk
	finish
	# Midnight may have passed meanwhile, so the lines are given their days.
	for file in logs/*; do
		jq -c '.time = "2026-12-22" + .time[10:]' "$file" >dated
		mv dated "$file"
	done
	gzip logs/access.json-*
	jq -c '.time = "2026-12-21" + .time[10:] | .authenticator = "earlier"' \
	    logs/access.json >logs/access.json-20261221
	task 'Find out who admitted a host' 3
	same "$(xargs <out)" "1 $ARRAY 2 $OTHER"
}

it two_aves "a backup makes a second AVE, and either one is enough"
t_two_aves() {
	begin
	FIRST=$PORT first_pid=$PID
	second_machine
	accepted $HOST host.key
	finish
	task 'Keep a spare without etcd' 1
	has out "address: +127.0.0.1:$FIRST"
	launch
	PID=$first_pid
	finish
	task 'Keep a spare without etcd' 1
	has out "address: +127.0.0.1:$PORT"
}

it upgrade "the steps keep the entities of the first release's keystore"
t_upgrade() {
	TOP=$PWD
	unpack 1
	start
	entities=$(ask .entities status)
	below 0 "$entities" entities
	task 'Upgrade' 1
	task 'Upgrade' 2
	finish
	launch
	task 'Upgrade' 3
	same "$(xargs <out)" \
	    "version: $(ask .version status) restart due: no entities: $entities damaged: 0 damaged families: 0"
	ctl -j restore before-upgrade.backup
	same "$(jq .unchanged out)" "$entities"
}

it container "an ordinary user runs aved in the foreground, from two folders"
t_container() {
	TOP=$PWD
	mkdir keys
	task 'Run in a container' 1
	set -- env
	if is_root; then
		cp -R "$BUILD/sbin" "$BUILD/libexec" .
		chown -R 12345 .
		set -- within uid=12345 env "PATH=$PWD/sbin:$PATH"
	fi
	example 'Run in a container' 2
	script=$(cat task.sh)
	"$@" sh -ec "$script" 2>log &
	PID=$!
	example 'Run in a container' 3
	await "$@" sh -ec "$(cat task.sh)"
	succeeds "$@" sh -ec "$(cat task.sh)"
	has out "^parent +$PID "
	has out '^verifier .*(seccomp|pledge|Capsicum)'
	logged 'ready as'
	atf_check test -s keys/master.key -a -s store/keystore.db
	finish
}

it prometheus "the series are there while aved runs, and vanish when it stops"
t_prometheus() {
	begin
	task 'Feed Prometheus' 1
	finish
	launch
	mkdir node-exporter
	ln -s "$BUILD/sbin" sbin
	# avectl is in either of these folders, and cron's PATH has neither.
	for folder in /usr/local/sbin /usr/sbin; do
		EDITS="s|:$folder|:../sbin|"
		example 'Feed Prometheus' 2
		succeeds env PATH=/usr/bin:/bin sh -e task.sh
		has node-exporter/aved.prom '^aved_start_time_seconds [1-9]'
	done
	same "$(find node-exporter -type f -perm 644)" node-exporter/aved.prom
	finish
	task 'Feed Prometheus' 2
	same "$(ls node-exporter)" ''
}

# The cases unit_* and rc_* check the service files without a service manager.
# "make test-systemd" has the checks that need systemd.
DAEMONS='aved avediscd avegated'

# unit_setting DAEMON NAME
unit_setting() {
	sed -n "s/^$2=//p" "$SOURCE/etc/systemd/$1.service"
}

# stub PROGRAM ...: each only appends its name and arguments to the file "calls".
stub() {
	mkdir -p stubs
	for program; do
		printf '#!/bin/sh\necho %s "$@" >>calls\n' "$program" >"stubs/$program"
		chmod +x "stubs/$program"
	done
	PATH=$PWD/stubs:$PATH
}

# start_in FOLDER: starts an aved there, and sets PORT.
start_in() {
	mkdir "$1"
	cd "$1" || exit 1
	start
	cd ..
}

# service_conf DAEMON [LINE ...]: the gateway's AVE and target are both at PEER_PORT.
service_conf() {
	daemon=$1
	shift
	case $daemon in
	aved) configure ;;
	avediscd) printf '%s\n' "nqn $OTHER" 'listen on 127.0.0.1 port auto' 'user nobody' \
	    'state state' >avediscd.conf ;;
	avegated) printf '%s\n' "listen on 127.0.0.1 port auto forward to 127.0.0.1 port $PEER_PORT" \
	    "ave $AVE address 127.0.0.1 port $PEER_PORT" 'user nobody' >avegated.conf ;;
	esac
	printf '%s\n' "$@" >>"$daemon.conf"
}

it unit_reload "each unit's reload fails if the daemon's did, though the file passes -n"
t_unit_reload() {
	start_in peer
	PEER_PORT=$PORT
	start_in taken
	stub journalctl
	# This journal is the file "log". It prints the last line that matches, numbered.
	cat >stubs/journalctl <<-'END'
	#!/bin/sh
	printf '%s\n' "$@" | sed -n 's/^MESSAGE=//p' >wanted
	[ ! -s wanted ] || sed 's/^[a-z]*: //' log | grep -nxFf wanted | sed -n '$s/:/ MESSAGE=/p'
	END
	for daemon in $DAEMONS; do
		service_conf "$daemon" 'control socket monitor read-only'
		$daemon -d -f "$daemon.conf" 2>log &
		PID=$!
		await avectl -s monitor status
		# shellcheck disable=SC2016
		same "$(unit_setting "$daemon" ExecReload)" '/usr/local/libexec/aved/systemd-reload $MAINPID'
		for status in 0 1 1 0 0; do
			service_conf "$daemon" 'control socket monitor read-only'
			if [ $status = 1 ]; then
				sed "s/port auto/port $PORT/" "$daemon.conf" >taken.conf
				mv taken.conf "$daemon.conf"
			fi
			succeeds "$daemon" -n -f "$daemon.conf"
			atf_check -s exit:$status sh "$SOURCE/etc/systemd/reload.sh" $PID
		done
		finish
	done
}

it unit_capabilities "each unit's capabilities let a control socket go to a group"
t_unit_capabilities() {
	need_root
	atf_require_prog capsh
	start_in peer
	PEER_PORT=$PORT
	for daemon in $DAEMONS; do
		service_conf "$daemon" 'control socket monitor read-only group daemon'
		unit_setting "$daemon" CapabilityBoundingSet | tr ' A-Z' '\na-z' >kept
		dropped=$(capsh --print | sed -n 's/^Bounding set =//p' | tr , '\n' |
		    grep -vxFf kept | paste -s -d , -)
		succeeds capsh "--drop=$dropped" -- -c "$daemon -f $daemon.conf -P $daemon.pid"
		found=$(find monitor -group daemon)
		kill "$(cat "$daemon.pid")"
		same "$found" monitor
		await not test -e "$daemon.pid"
	done
}

it rc_openbsd "OpenBSD's scripts look for the process of the user that rcctl has set"
t_rc_openbsd() {
	stub pgrep pkill
	cat >rc.subr <<-'END'
	daemon_user=operator
	rc_cmd() { "rc_$1"; }
	END
	for daemon in $DAEMONS; do
		sed 's|/etc/rc.d/|./|' "$SOURCE/etc/rc.d/openbsd/$daemon" >script
		for action in check reload stop; do
			: >calls
			succeeds sh script $action
			has calls ' -U operator '
		done
	done
}

it rc_freebsd "FreeBSD's scripts give the daemon's user its pid file, and check as that user"
t_rc_freebsd() {
	stub chown su
	cat >rc.subr <<-'END'
	load_rc_config() { eval "$1_user=operator"; }
	run_rc_command() { eval "eval \"\$$1_precmd\""; }
	END
	for daemon in $DAEMONS; do
		sed 's|/etc/|./|; s|/var/run/||; s|/usr/local/sbin/|./|' \
		    "$SOURCE/etc/rc.d/freebsd/$daemon" >script
		succeeds sh script start
		same "$(find "$daemon.pid" -perm 600)" "$daemon.pid"
		has calls "^chown operator $daemon.pid\$"
		succeeds sh script reload
		has calls "^su -m operator -c ./$daemon -n"
	done
}

it limits "a reload raises the limit, or the log says what the system lacks"
t_limits() {
	begin
	task 'Raise the limits' 1
	grep -q '^connections limit: *20000$' out || logged 'not the 20000 of "max connections"; raise'
}

it discovery "the example configuration and the two enrolments admit only known hosts"
t_discovery() {
	begin
	{
		sed "s/port 8009/port auto/; s/port 8019/port $PORT/" "$SOURCE/etc/avediscd.conf"
		printf '%s\n' 'user nobody' 'state state' 'control socket disc.sock'
	} >avediscd.conf
	task 'Authenticate hosts at discovery' 1
	avediscd -d -f avediscd.conf 2>disc.log &
	await avectl -s disc.sock status
	DISCOVERY=$(avectl -j -s disc.sock status | jq '.listeners[0].port')
	task 'Authenticate hosts at discovery' 2
	has out "$AVE"
	ctl entity disable $HOST
	atf_check -s exit:1 -e ignore sh -e task.sh
	same "$(avectl -j -s disc.sock status | jq -c '[.accepted, .refused]')" '[1,1]'
}

it threads "libave's example gets every verdict, on a connection for each thread"
t_threads() {
	start
	enrol
	set -- example-threads $AVE 127.0.0.1 "$PORT" $ARRAY array.psk $HOST
	atf_check -o 'inline:100 accepted, 0 refused\n' "$@" host.key
	same "$(metric 'aved_handshakes_total{cause="ok"}')" 4
	atf_check -s exit:1 -o 'inline:0 accepted, 100 refused\n' "$@" array.key
}

it every_example "each block of the guide is run here, or its section says otherwise"
t_every_example() {
	awk '/^## / { heading = substr($0, 4); count = excused = 0 }
	    /not run by the tests|Linux guest runs/ { excused = 1 }
	    /^```./ && !excused { printf "\047%s\047 %d\n", heading, ++count }' \
	    "$SOURCE"/docs/*.md >blocks
	has blocks Upgrade
	cat "$SOURCE"/regress/docs/*_test.sh >tests
	while read -r block; do
		grep -q "for heading in .*${block% *}" "$SOURCE"/regress/*/*_test.sh ||
		    has tests "(task|example) $block\$"
	done <blocks
}

# Prints the Makefile's default for a variable.
default() {
	awk -v name="$1" '$1 == name { print $3 }' "$SOURCE/Makefile"
}

# Prints a column of the table of paths: those that the pages name.
column() {
	sed -n '/^## Paths/,/^## /p' "$SOURCE/docs/install.md" | grep -v -e '^| programs' -e '^| examples' |
	    awk -F '|' -v n="$1" '/^\| .*`/ { print $(n + 2) }' | tr -d '` '
}

it paths "the table of paths agrees with each system's installed pages, and with the package"
t_paths() {
	n=0
	for system in Linux Debian OpenBSD FreeBSD; do
		column $((n += 1)) >$system
		same "$(grep -c ^/ $system)" 7
		[ $system != Debian ] || continue
		succeeds env B="$BUILD" DESTDIR="$PWD/root" PREFIX= LIBDIR=/lib MANDIR=/man \
		    PCDIR=/lib LIBEXEC= PRIVATE_LIBS= VERSION=0 SONAME="$(default SONAME)" \
		    SYSCONFDIR="$(default ETC_$system)" STATEDIR="$(default STATE_$system)" \
		    RUNDIR="$(default RUN_$system)" \
		    sh -c "cd '$SOURCE' && sh mk/install.sh install"
		cat root/man/man8/ave*d.8 >pages
		while read -r path; do
			has pages "^\.It Pa $path\$"
		done <$system
	done
	key=$(sed -n 's/.*master key "\([^"]*\)".*/\1/p' "$SOURCE/mk/debian/rules")
	same "$(cat Debian)" "$(sed "s|.*\.key\$|$key|" Linux)"
}

it test_names "every test that a table names exists"
t_test_names() {
	cat "$SOURCE/README.md" "$SOURCE"/docs/*.md |
	    awk -F '|' '!/^\|/ { tests = 0 } tests { print $(NF - 1) } /\| Tests? \|$/ { tests = 1 }' |
	    grep -o "\`[a-z_0-9:]*\`" | tr -d '`' >names
	has names boundary:memory
	while IFS=: read -r program name; do
		set -- "$SOURCE"/regress/*/"$program"_test.*
		[ -f "$1" ] || atf_fail "there is no test program $program"
		[ -z "$name" ] || has "$1" "^(it|scenario_case|tls_case) $name |ATF_TP_ADD_TC\(tp, $name\)"
	done <names
}
