#!/usr/bin/env atf-sh
# The bar of import, backup and restore.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

BAR='\[[# ]{40}\]'

# The backup must fit a socket's buffer, 8 KiB on FreeBSD, or the bar says "sending".
prepared() {
	start
	gen list 5 >list
	ctl import list
	ctl backup saved
}

# on_terminal COMMAND: starts it with "screen" for a terminal, and sets JOB.
on_terminal() {
	: >screen
	within terminal sh -c "$1" >screen </dev/null &
	JOB=$!
}

# What stays on the screen has no bar, and has that pattern.
ends_with() {
	wait "$JOB" || atf_fail "$(cat screen)"
	awk '{ sub(/\r$/, ""); sub(/.*\r/, ""); print }' screen >left
	lacks left "$BAR"
	has left "$1"
}

it slow_daemon "each command shows a bar once it has waited a second, and takes it away"
t_slow_daemon() {
	prepared
	verifier=$(pids verifier)
	for command in 'import list' 'backup saved' 'restore saved'; do
		kill -STOP "$verifier"
		on_terminal "avectl -s sock $command"
		await grep -Eq "${command% *} +$BAR +[1-9] s" screen
		kill -CONT "$verifier"
		ends_with '^(unchanged|entities): +5$'
		lacks screen ' 0 s'
	done
}

it slow_input "so does one that waits for its input"
t_slow_input() {
	prepared
	mkfifo fifo
	for pair in import:list restore:saved; do
		on_terminal "avectl -s sock ${pair%:*} fifo"
		await grep -Eq "reading +$BAR" screen
		cat "${pair#*:}" >fifo
		ends_with '^unchanged: +5$'
	done
}

it pipes "a pipe given by name is read to its end, even if it is empty or its writer pauses"
t_pipes() {
	prepared
	mkfifo fifo
	: >fifo &
	ctl_fails 'not an aved backup' restore fifo
	{ sed 3q list && sleep 0.3 && sed 1,3d list; } >fifo &
	ctl import fifo
	has out '^unchanged: +5$'
	succeeds sh -c 'cat list | avectl -s sock import /dev/stdin'
	has out '^unchanged: +5$'
	fails 'not an aved backup' sh -c ': | avectl -s sock restore /dev/stdin'
}

it piped "there is no bar in a pipe or a file, nor for other commands"
t_piped() {
	prepared
	verifier=$(pids verifier)
	mkfifo fifo1 fifo2 fifo3
	within terminal sh -c 'avectl -s sock import fifo1 | cat' >piped </dev/null &
	first=$!
	within terminal sh -c 'avectl -s sock restore fifo2 2>errors' >filed </dev/null &
	second=$!
	within terminal avectl -s sock secret set $HOST secret fifo3 >other </dev/null &
	third=$!
	exec 5>fifo1 6>fifo2 7>fifo3
	# This one began last, so the others have had their second too.
	kill -STOP "$verifier"
	on_terminal 'avectl -s sock backup saved 5>&- 6>&- 7>&-'
	await grep -q '\] .* 2 s' screen
	kill -CONT "$verifier"
	ends_with '^entities'
	cat list >&5
	exec 5>&-
	wait $first
	cat saved >&6
	exec 6>&- 7>&-
	wait $second $third
	for file in piped filed errors other; do
		lacks $file "$BAR"
	done
	has piped 'unchanged: +5[^0-9]'
	has filed 'unchanged: +5[^0-9]'
}

it timeout "the bar does not keep avectl waiting for a silent daemon"
t_timeout() {
	prepared
	verifier=$(pids verifier)
	kill -STOP "$PID" "$verifier"
	on_terminal '! avectl -s sock backup saved'
	ends_with '^avectl: .*no sign of life'
	has screen "$BAR"
	kill -CONT "$verifier" "$PID"
}
