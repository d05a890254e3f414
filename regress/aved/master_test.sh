#!/usr/bin/env atf-sh
# How master keys reach the verifier, and which key files are taken.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

# program NAME LINE ...: writes a script that counts its runs in NAME.runs.
program() {
	_name=$1
	shift
	printf '%s\n' '#!/bin/sh' "cd '$PWD'" "echo \$\$ >>$_name.runs" "$@" >draft
	chmod +x draft
	mv draft "$_name"
}

runs() {
	[ "$(grep -c . "$1.runs")" -ge "$2" ]
}

# keyed REST ...: writes aved.conf with a "master key" statement for each.
keyed() {
	configure
	grep -v '^master key' aved.conf >draft
	printf 'master key %s\n' "$@" >>draft
	mv draft aved.conf
}

# Leaves a store whose key is in "secret", and a configuration that runs "get".
prepared() {
	start
	enrol
	finish
	mv master.key secret
	keyed "command \"$PWD/get\""
}

refuses() {
	before=$(snapshot)
	fails "$1" aved -d -f aved.conf
	same "$(snapshot)" "$before"
	lacks err "$(bytes slice 0 16 <secret)"
}

it statements "each fault in a master key statement is named, and -n runs nothing"
t_statements() {
	bad() {
		pattern=$1
		shift
		keyed "$@"
		fails "aved.conf:[0-9]+: .*$pattern" aved -n -f aved.conf
	}
	bad 'already given without "previous"' a b
	bad 'already given without "previous"' a 'command /b'
	bad 'already given with "previous"' a 'b previous' 'command /c previous'
	bad 'unexpected "later"' a 'b later'
	bad 'expected a program' command
	bad 'expected a program' 'command ""'
	bad 'absolute path' 'command " "'
	bad 'absolute path' 'command "cat /key"'
	bad 'absolute path' 'command previous'
	bad 'too long' "command \"/a $(printf '%05000d' 0)\""
	bad 'too long' "command \"/$(printf '%05000d' 0)\""
	bad 'one pair of quotes' 'command /bin/get token'
	lacks err token
	program get 'exit 1'
	keyed 'command ./get' 'command ./get previous'
	succeeds aved -n -f aved.conf
	succeeds aved -i -f aved.conf
	atf_check test -d store -a ! -e get.runs
	keyed '"command"'
	succeeds aved -i -f aved.conf
	atf_check test -s command
}

it command "a command gives the key at each start of the verifier, but not at a reload"
t_command() {
	prepared
	program get 'cat secret'
	launch
	accepted $HOST host.key
	ctl reload
	same "$(cat err)" ''
	same "$(grep -c . get.runs)" 1
	kill -9 "$(pids verifier)"
	await runs get 2
	ctl status
	accepted $HOST host.key
	keyed "command \"$PWD/get other\""
	ctl reload
	has err '"master key" needs a restart'
	finish
	same "$(grep -c . get.runs)" 2
	succeeds aved -f aved.conf
	kill "$(pids parent)"
	atf_check test ! -e master.key
}

it circumstances "a command gets plain words, the parent's user, and no descriptor or ignored signal"
t_circumstances() {
	prepared
	# shellcheck disable=SC2016
	program get 'printf "<%s>" "$@" >words' 'id -u >user' 'cat >input' \
	    'echo "$TOKEN" >token' 'sh -c "kill -PIPE \$\$; : >survived"' \
	    'for n in 3 4 5 6 7 8 9; do (: >&$n) && echo $n; done >open' \
	    '[ ! -d /proc/$$/fd ] || ls -l /proc/$$/fd/ >links' 'cat secret'
	keyed "command \" ./get  a${TAB}\$HOME;b * '>c d' \""
	echo typed >typed
	TOKEN=kept aved -d -f aved.conf <typed 7>held 2>log &
	PID=$!
	await avectl -s sock status
	same "$(cat words)" "<a><\$HOME;b><*><'>c><d'>"
	same "$(cat user token input open)" "$(id -u && echo kept)"
	atf_check test ! -e survived
	! has_proc || lacks links 'socket|anon_inode|store|sock|held|/log'
	finish
}

it failures "a command that fails or prints no key stops start-up, and is not quoted"
t_failures() {
	prepared
	refuses 'master key command .*/get: cannot run it: No such file'
	echo 'cat secret' >./get
	refuses 'cannot run it: Permission denied'
	chmod +x get
	refuses 'cannot run it: Exec format'
	program get 'cat secret; cat secret >&2; exit 3'
	refuses 'master key command .*/get: it failed with exit status 3'
	program get 'cat secret; kill -9 $$'
	refuses 'ended by signal 9'
	program get 'cat secret >&2'
	refuses 'master key command: it printed no key .* empty'
	program get 'cat secret secret'
	refuses 'printed no key .* not 64'
	program get 'cut -c 1-63 secret'
	refuses 'printed no key'
	program get 'cat secret; printf "%5000s" x'
	refuses 'printed too much'
	program get 'while cat secret; do :; done'
	refuses 'printed too much, and was killed'
	program get 'avectl generate master-key -'
	refuses 'wrong master key'
	program get 'exit 1'
	keyed "command \"$PWD/get token\""
	fails 'exit status 1' aved -f aved.conf
	lacks err token
	rm -r store
	program get 'cat secret; exit 1'
	refuses 'exit status 1'
	atf_check test ! -e store/keystore.db
}

it hang "a command that hangs is killed with its children, even if it printed the key"
t_hang() {
	prepared
	program get 'cat secret; exec >&-' 'sleep 600 & echo $! >sleeper; wait'
	refuses 'master key command .*/get: it did not finish within 20 s'
	await gone "$(cat get.runs)"
	await gone "$(cat sleeper)"
}

it leftovers "what a command leaves holding its output delays nothing"
t_leftovers() {
	prepared
	program get 'sleep 600 & echo $! >sleeper' 'cat secret'
	launch
	accepted $HOST host.key
	await gone "$(cat sleeper)"
	finish
}

it outage "after start-up a command is tried until it works, whatever it does wrong"
t_outage() {
	prepared
	program get 'cat secret'
	launch
	program get 'exit 1'
	kill -9 "$(pids verifier)"
	await runs get 10
	logged 'exit status 1'
	program get 'echo sealed'
	logged 'printed no key'
	program get 'avectl generate master-key -'
	logged 'wrong master key'
	rm get
	logged 'cannot run it'
	kill -HUP "$PID"
	program get 'cat secret'
	logged 'configuration reloaded'
	accepted $HOST host.key
	lacks log 'giving up'
	finish
}

it interrupted "a stop does not wait for a command, and ends it"
t_interrupted() {
	prepared
	program get 'sleep 600 & echo $! >sleeper; wait'
	aved -d -f aved.conf 2>log &
	PID=$!
	await test -s sleeper
	finish
	await gone "$(cat sleeper)"
	rm sleeper
	mv get slow
	program get 'cat secret'
	launch
	mv slow get
	kill -9 "$(pids verifier)"
	await test -s sleeper
	finish
	await gone "$(cat sleeper)"
	lacks log 'did not finish'
}

it secrecy "a command's key is in neither the parent, a front end nor the log"
t_secrecy() {
	need_root
	prepared
	succeeds avectl generate master-key old
	# shellcheck disable=SC2016
	program get 'set -x' 'cat "$1" >&2' 'cat "$1"'
	keyed 'command "./get secret"' 'command "./get old" previous'
	launch
	for file in secret old; do
		cat $file
		tr -d '\n' <$file | bytes hex
		echo
	done | grep . >needles
	for pid in "$PID" $(pids frontend); do
		atf_check memscan "$pid" needles
	done
	lacks log "$(cat secret)|$(cat old)"
	finish
}

it previous "a previous key is a file or a command, and is held to the same rules"
t_previous() {
	prepared
	program get 'cat secret'
	keyed 'command ./get' 'old previous'
	refuses 'previous master key .*/old: No such file'
	(umask 077 && echo nonsense >old)
	refuses 'previous master key: it is not 64'
	chmod 644 old
	refuses 'previous master key .*others can read'
	rm old
	succeeds avectl generate master-key old
	launch
	accepted $HOST host.key
	finish
	keyed 'command ./former previous' secret
	program former 'cat old; exit 2'
	refuses 'previous master key command .*/former: it failed with exit status 2'
	program former true
	refuses 'previous master key command: it printed no key'
	program former 'cat old'
	launch
	accepted $HOST host.key
	finish
}

it replaced "a key moves from a file to a command, but not to one that fails after printing"
t_replaced() {
	prepared
	succeeds avectl generate master-key new
	keyed 'command ./get' 'secret previous'
	program get 'cat new; exit 1'
	refuses 'exit status 1'
	program get 'cat new'
	launch
	finish
	keyed secret
	fails 'wrong master key' aved -d -f aved.conf
	keyed 'command ./get'
	launch
	accepted $HOST host.key
}

it mounted "a key file may be read-only, behind links and for a group, but not for all"
t_mounted() {
	prepared
	mkdir -p keys/..1
	mv secret keys/..1/key
	ln -s ..1 keys/..data
	ln -s ..data/key keys/key
	ln -s keys/key secret
	chmod 555 keys/..1 keys
	! is_root || chgrp 12345 keys/key
	keyed keys/key
	for mode in 400 440; do
		chmod $mode keys/key
		launch
		accepted $HOST host.key
		finish
	done
	for mode in 444 404 604 644 640 460 660 442 450; do
		chmod $mode keys/key
		refuses 'others can read'
	done
	chmod 440 keys/key
	if is_root; then
		chown 12345 keys/key
		refuses 'belongs to another user'
	fi
	chmod 755 keys/..1 keys
}

it generate "avectl makes a private master key that works, and overwrites nothing"
t_generate() {
	(umask 0 && avectl generate master-key master.key) || atf_fail "no key"
	same "$(find master.key -perm 600)" master.key
	has master.key '^[0-9a-f]{64}$'
	before=$(snapshot)
	: >empty
	ln -s absent link
	for name in master.key empty link .; do
		fails 'never overwritten' avectl generate master-key $name
	done
	same "$(snapshot)" "$before"
	atf_check test ! -s empty -a ! -e absent
	fails 'No such file' avectl generate master-key absent/key
	succeeds avectl generate master-key -
	has out '^[0-9a-f]{64}$'
	lacks out "$(cat master.key)"
	fails 'standard output' sh -c 'avectl generate master-key - >&-'
	atf_check -s exit:2 -o ignore -e ignore avectl -j generate master-key -
	atf_check -o 'inline:{}\n' avectl -j generate master-key other
	start
	lacks log 'created the master key'
}

it systemd_creds "the manual's example for systemd-creds works"
t_systemd_creds() {
	need_root
	[ -x /usr/bin/systemd-creds ] || atf_skip "needs systemd-creds"
	[ -s /etc/machine-id ] || atf_skip "needs a machine ID"
	export SYSTEMD_CREDENTIAL_SECRET="$PWD/host.secret"
	sed -e "s|/etc/aved/|$PWD/|; s|/mnt/safe/||g" \
	    -e 's|creds encrypt|& --with-key=host|' "$SOURCE/man/aved.conf.5" >page
	grep -e '^avectl generate' -e '^systemd-creds encrypt' page >steps
	succeeds sh -e steps
	keyed "$(sed -n 's/^master key //p' page)"
	launch
	enrol
	finish
	keyed aved.key
	launch
	accepted $HOST host.key
}
