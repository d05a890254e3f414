#!/bin/sh
# Runs in the guest at each of its two boots, beside the packages, the operating guide
# and perhaps old.deb, of release 0.1.0. Each check prints "ok" or "FAILED".

DAEMONS='aved avediscd avegated'
AVE=nqn.2026-01.org.example:ave
HOST=nqn.2026-01.org.example:host
ARRAY=nqn.2026-01.org.example:array
NVMET=/sys/kernel/config/nvmet
LATE=192.0.2.77
SERIES=/var/lib/prometheus/node-exporter/aved.prom

# check DESCRIPTION COMMAND...: the first command that fails ends the check.
check() {
	what=$1
	shift
	(set -ex; "$@") >output 2>&1
	# As the condition of "if", the subshell would ignore -e.
	# shellcheck disable=SC2181
	if [ $? = 0 ]; then
		echo "ok $what"
	else
		echo "FAILED $what"
		{ tail -n 15 output && journalctl -q -n 10 -u 'ave*'; } 2>&1 | sed 's/^/    /'
	fi
}

await() {
	deadline=$(($(date +%s) + 150))
	until "$@" >/dev/null 2>&1; do
		[ "$(date +%s)" -lt $deadline ] || return 1
		sleep 0.5
	done
}

# Unlike "!", this ends a check.
not() {
	! "$@"
}

# guide_block HEADING N
guide_block() {
	awk -v heading="## $1" -v wanted="$2" '
	    /^```/ { inside = !inside; count += under && inside; next }
	    /^#/ && !inside { under = $0 == heading }
	    under && inside && count == wanted' guide.md | grep .
}

port_of() {
	case $1 in
	aved) echo 8019 ;;
	avediscd) echo 8009 ;;
	avegated) echo 4420 ;;
	esac
}

# listen_line DAEMON ADDRESS PORT
listen_line() {
	printf 'listen on %s port %s' "$2" "$3"
	[ "$1" != avegated ] || printf ' forward to 127.0.0.1 port 4421'
	echo
}

listens() {
	ss -Hltn "src $1:$2" | grep .
}

# configure DAEMON [LINE ...]: only aved has a control socket, unless a line adds one.
configure() {
	{
		listen_line "$1" 127.0.0.1 "$(port_of "$1")"
		case $1 in
		aved) printf '%s\n' "nqn $AVE" 'master key "/etc/aved/master.key"' ;;
		avediscd) printf '%s\n' "nqn $AVE-discovery" "ave $AVE address 127.0.0.1" ;;
		avegated) printf '%s\n' "ave $AVE address 127.0.0.1" "subsystem $ARRAY psk array.psk" ;;
		esac
		printf '%s\n' "$@" | sed 1d
	} >"/etc/$1.conf"
}

# restart DAEMON [LINE ...]: starts come faster than systemd allows, so reset their count.
restart() {
	configure "$@"
	systemctl reset-failed
	systemctl restart "$1"
}

start_all() {
	for daemon in $DAEMONS; do
		restart "$daemon"
	done
	systemctl enable aved avediscd avegated
}

running() {
	pgrep -l '^ave'
}

main_pid() {
	systemctl show -P MainPID "$1"
}

# logged DAEMON PATTERN
logged() {
	journalctl -q -n 20 -u "$1" | grep -- "$2"
}

# install_packages [FILE ...]: by default, all the new ones.
install_packages() {
	[ $# != 0 ] || set -- ./ave*.deb
	apt-get -qq -y --reinstall -o Dpkg::Options::=--force-confold install "$@"
}

accepts() {
	avectl probe $ARRAY secret array.key psk /etc/array.psk | grep 'verdict: *accepted'
}

installs_gateway() {
	install_packages ./avegated.deb ./aved-common.deb
	not command -v aved
	systemctl start avegated
	avectl -s /run/avegated.sock status
	systemctl reload avegated
	systemctl stop avegated
}

installs() {
	install_packages ./aved.deb
	not running
	for daemon in $DAEMONS; do
		[ "$(systemctl is-enabled "$daemon")" = disabled ]
	done
}

has_key_folder() {
	[ "$(stat -c '%U %a' /etc/aved)" = 'root 700' ]
}

# An aved outside systemd stands for the machine that made the backup.
make_backup() {
	mkdir -p /mnt/safe /srv/first
	printf '%s\n' "nqn $AVE" 'listen on 127.0.0.1 port auto' 'keystore store' \
	    'master key "/mnt/safe/aved.key"' >/srv/first/aved.conf
	aved -f /srv/first/aved.conf -P first.pid
	avectl entity add $HOST >host.key
	avectl entity add $ARRAY >array.key
	(umask 077 && avectl psk set $ARRAY >/etc/array.psk)
	avectl backup /var/backups/aved.backup
	kill "$(cat first.pid)"
	await not running
}

restores() {
	guide_block Restore 1 | sed 's|/etc/aved.key|/etc/aved/master.key|' | sh -e
	restart aved
	guide_block Restore 2 | sh -e
	accepts
}

# What follows must not depend on the outcome of restores.
enrol() {
	install -D -m 600 /mnt/safe/aved.key /etc/aved/master.key
	start_all
	avectl restore /var/backups/aved.backup
	accepts
}

schedule_metrics() {
	restart aved 'control socket "/run/aved-monitor.sock" read-only'
	install -d -o nobody "${SERIES%/*}"
	guide_block 'Feed Prometheus' 2 >/srv/metrics.sh
	echo '* * * * * sh /srv/metrics.sh' | crontab -u nobody -
}

has_metrics() {
	await grep ^aved_start_time_seconds $SERIES
}

socket_has_group() {
	restart "$1" "control socket \"/run/$1-monitor.sock\" read-only group users"
	setpriv --reuid=nobody --regid=users --clear-groups avectl -s "/run/$1-monitor.sock" status
	not setpriv --reuid=nobody --regid=nogroup --clear-groups avectl -s "/run/$1-monitor.sock" status
}

# reloads DAEMON: port 7000 is taken, which -n does not notice.
reloads() {
	restart "$1"
	pid=$(main_pid "$1")
	configure "$1" "$(listen_line "$1" 127.0.0.1 7000)"
	"$1" -n
	not systemctl reload "$1"
	configure "$1" 'no such statement'
	not systemctl reload "$1"
	spare=1$(port_of "$1")
	configure "$1" "$(listen_line "$1" 127.0.0.1 "$spare")"
	systemctl reload "$1"
	listens 127.0.0.1 "$spare"
	[ "$(main_pid "$1")" = "$pid" ]
}

# needs_folder DAEMON LINE: the start fails with advice, and the guide's drop-in mends it.
needs_folder() {
	trap 'rm -rf /etc/systemd/system/ave*.service.d /srv/aved; systemctl daemon-reload' EXIT
	journalctl --rotate --vacuum-time=1us
	mkdir -p /srv/aved
	not restart "$@"
	systemctl stop "$1"
	await logged "$1" "systemctl edit $1.*ReadWritePaths"
	guide_block 'Use other paths under systemd' 1 | sed "s/aved\.service/$1.service/" | sh -e
	restart "$@"
	systemctl reload "$1"
}

# The address is bound by the process that started without it.
binds_late_address() {
	trap 'ip address del $LATE/32 dev lo || true' EXIT
	port=$(port_of "$1")
	restart "$1" "$(listen_line "$1" $LATE "$port")" "control socket \"/run/$1.sock\""
	pid=$(main_pid "$1")
	listens 127.0.0.1 "$port"
	await logged "$1" "$LATE"
	avectl -s "/run/$1.sock" status | grep -F $LATE
	not listens $LATE "$port"
	ip address add $LATE/32 dev lo
	await listens $LATE "$port"
	[ "$(main_pid "$1")" = "$pid" ]
}

removes() {
	start_all
	dpkg --remove aved
	[ "$(pgrep -l '^ave' | grep -vc avegated)" = 0 ]
	systemctl is-active avegated
	dpkg --remove avegated
	not running
}

# Here two are started by hand, as in the README, and have outlived an upgrade.
purges() {
	install_packages
	start_all
	systemctl stop aved avegated
	aved
	avegated
	install_packages
	dpkg --purge aved avegated aved-common
	await not running
	test -s /var/lib/aved/keystore.db -a -s /etc/aved/master.key
	[ -z "$(find /etc/systemd -name 'ave*')" ]
}

gateway_pids() {
	pgrep -P "$(main_pid avegated)" | sort
}

# gateway_is FIELD VALUE
gateway_is() {
	avectl -s /run/avegated.sock status | grep "^$1: *$2\$"
}

# gateway_has COUNT: that many children serve, and none of them has been killed.
gateway_has() {
	[ "$(avectl -s /run/avegated.sock status | grep -E '^(relay|authenticator) ' |
	    grep -cvwFf killed)" = "$1" ]
}

# upgrades [OLD-PACKAGE]: aved is restarted, what was stopped stays so, and the
# gateway goes on with its own programs.
upgrades() {
	install_packages "$@"
	# The old release cannot open a newer keystore.
	[ $# = 0 ] || rm -r /var/lib/aved
	start_all
	if [ $# != 0 ]; then
		avectl entity add $HOST secret host.key
		avectl entity add $ARRAY secret array.key psk /etc/array.psk
	fi
	restart avegated 'control socket "/run/avegated.sock"' 'prefork 1'
	systemctl stop avediscd
	cksum /etc/ave*.conf >before
	aved=$(main_pid aved) avegated=$(main_pid avegated)
	programs=$(gateway_pids | xargs -I @ stat -L -c %i /proc/@/exe | sort)
	gateway_pids >killed
	install_packages
	cksum /etc/ave*.conf | cmp - before
	not systemctl is-active avediscd
	for daemon in $DAEMONS; do
		systemctl is-enabled "$daemon"
	done
	[ "$(main_pid aved)" != "$aved" ]
	gateway_pids | cmp - killed
	[ $# != 0 ] || await gateway_is 'restart due' yes
	xargs kill -9 <killed
	await gateway_has 2
	[ "$(gateway_pids | xargs -I @ stat -L -c %i /proc/@/exe | sort)" = "$programs" ]
	systemctl reload aved avegated
	accepts
	dpkg --purge aved
	systemctl is-enabled avegated
	cksum /etc/avegated.conf | grep -Ff - before
	[ "$(main_pid avegated)" = "$avegated" ]
	systemctl restart avegated
	gateway_is 'restart due' no
}

# The second gateway is a copy of the unit, on the same machine.
upgrades_in_turn() {
	trap 'nvme disconnect-all; systemctl stop second; await not test -e /sys/block/nvme0n1' EXIT
	heading='Upgrade two gateways in turn'
	install_packages ./aved.deb
	start_all
	echo $HOST >/etc/nvme/hostnqn
	ip address add 192.0.2.10/32 dev lo
	ip address add 192.0.2.11/32 dev lo
	restart avegated "$(listen_line avegated 192.0.2.10 4420)" 'control socket "/run/avegated.sock"'
	sed '1d; s/192.0.2.10/192.0.2.11/; s/avegated.sock/second.sock/' /etc/avegated.conf >/etc/second.conf
	sed 's|^ExecStart=.*|& -f /etc/second.conf|' /lib/systemd/system/avegated.service \
	    >/run/systemd/system/second.service
	systemctl daemon-reload
	systemctl start second
	guide_block "$heading" 1 | sh -e
	await test -b /dev/nvme0n1
	install_packages ./avegated.deb
	for unit in avegated second; do
		guide_block "$heading" 2 | timeout 150 sh -e
		avectl -s "/run/$unit.sock" status | grep '^restart due: *yes'
		guide_block "$heading" 3 | sed "s/avegated\\(.sock\\|\$\\)/$unit\\1/" | sh -e >status
		grep '^restart due: *no' status
		# The write ends before the restarted gateway's path is back.
		dd if=/dev/zero of=/dev/nvme0n1 bs=4k count=8 oflag=direct
		grep -x connecting /sys/class/nvme/nvme*/state
	done
}

# The unit has the name and the order of nvmetcli's, which Debian 12 lacks.
start_target() {
	modprobe -a nvmet-tcp nvme-tcp
	truncate -s 32M /srv/disk
	cd $NVMET || return
	mkdir -p subsystems/$ARRAY/namespaces/1 ports/1
	echo 1 >subsystems/$ARRAY/attr_allow_any_host
	for setting in device_path=/srv/disk buffered_io=1 enable=1; do
		echo "${setting#*=}" >"subsystems/$ARRAY/namespaces/1/${setting%=*}"
	done
	for setting in trtype=tcp adrfam=ipv4 traddr=127.0.0.1 trsvcid=4421; do
		echo "${setting#*=}" >"ports/1/addr_${setting%=*}"
	done
	systemd-run -u nvmet -r -p Type=oneshot -p After=network.target \
	    -p "ExecStop=rm $NVMET/ports/1/subsystems/$ARRAY" \
	    ln -s $NVMET/subsystems/$ARRAY $NVMET/ports/1/subsystems
}

# Succeeds when all that the order of the shutdown allows has stopped before the writer.
only_writer_stops() {
	[ "$(systemctl list-jobs --no-legend | awk '$4 == "running" { print $2 }')" = writer.service ]
}

# If the gateway goes too early, the host gives up after 20 s, and the data is lost.
mount_through_gateway() {
	start_all
	await nvme connect -t tcp -a 127.0.0.1 -s 4420 -n $ARRAY -q $HOST -S "$(cat host.key)" -c 2 -l 20
	await test -b /dev/nvme0n1
	mke2fs -q -t ext4 /dev/nvme0n1
	mkdir /mnt/array
	mount -o _netdev /dev/nvme0n1 /mnt/array
	await systemctl is-active mnt-array.mount
	systemd-run -u writer -r -p Type=oneshot -p RequiresMountsFor=/mnt/array \
	    -p TimeoutStopSec=infinity -p "ExecStop=sh $PWD/checks.sh write" true
}

was_unmounted() {
	dumpe2fs -h /srv/disk | not grep needs_recovery
	[ "$(debugfs -R 'cat last' /srv/disk)" = 'written at shutdown' ]
}

up_at_boot() {
	for daemon in $DAEMONS; do
		systemctl is-active "$daemon"
		[ "$(systemctl show -P NRestarts "$daemon")" = 0 ]
	done
	accepts
	journalctl -q -b _PID=1 | not grep 'ordering cycle'
}

before_autoconnect() {
	systemctl show -P After nvmf-autoconnect | grep -w "$1.service"
}

first_boot() {
	check 'the gateway is installed without the AVE' installs_gateway
	check 'installing starts nothing' installs
	check '/etc/aved exists before the first start' has_key_folder
	check 'a backup is made' make_backup
	check 'the guide restores on a new machine' restores
	check 'all three start' enrol
	check "the guide's Prometheus script goes to cron" schedule_metrics
	check 'cron writes the metrics' has_metrics
	crontab -u nobody -r
	systemd-run -q -u occupant --socket-property=ListenStream=127.0.0.1:7000 true
	for name in $DAEMONS; do
		check "$name: a control socket for a group" socket_has_group "$name"
		check "$name: a reload fails when it fails" reloads "$name"
		check "$name: a control socket in a read-only folder" needs_folder "$name" \
		    'control socket "/srv/aved/control.sock"'
		check "$name: an address that comes late" binds_late_address "$name"
	done
	check 'aved: another keystore' needs_folder aved 'keystore "/srv/aved/store"'
	check 'avediscd: another state folder' needs_folder avediscd 'state "/srv/aved/state"'
	check 'removing stops all three' removes
	check 'purging stops all three, and keeps the keys' purges
	# If that failed, the aved that it started is in the way of what follows.
	[ ! -e /run/aved.sock.lock ] || kill "$(cat /run/aved.sock.lock)"
	[ ! -e old.deb ] || check 'an upgrade from release 0.1.0' upgrades ./old.deb
	check 'a reinstallation' upgrades
	check 'a target starts' start_target
	check 'the guide upgrades two gateways in turn' upgrades_in_turn
	check 'a file system is mounted through the gateway' mount_through_gateway
}

second_boot() {
	check 'the shutdown wrote to that file system, and unmounted it' was_unmounted
	check 'all three start at boot' up_at_boot
	for name in avediscd avegated; do
		check "$name: starts before this machine connects to storage" before_autoconnect $name
	done
}

if [ "${1:-}" = write ]; then
	await only_writer_stops && echo 'written at shutdown' >/mnt/array/last
elif [ ! -e booted ]; then
	touch booted
	stty -F /dev/ttyS1 -opost
	first_boot
	systemctl reboot
else
	stty -F /dev/ttyS1 -opost
	second_boot
	echo finished
	systemctl poweroff
fi
