#!/bin/sh
# The units' ExecReload: sends SIGHUP, and fails unless the journal then shows that
# the reload succeeded. avectl would need a control socket, which is optional and
# may be anywhere.
# usage: systemd-reload PID
set -eu

pid=$1
SUCCESS='configuration reloaded'
FAILURE='reload failed; the old configuration stays in force'

# The entry includes its place in the journal, so no two are equal.
last_outcome() {
	journalctl -q -b -n 1 -o export "_PID=$pid" "MESSAGE=$SUCCESS" "MESSAGE=$FAILURE"
}

journalctl --sync
before=$(last_outcome)
kill -HUP "$pid"
deadline=$(($(date +%s) + 60))
while kill -0 "$pid" && [ "$(date +%s)" -lt $deadline ]; do
	case $(last_outcome) in
	"$before" | '') sleep 0.1 ;;
	*"MESSAGE=$SUCCESS"*) exit 0 ;;
	*) exit 1 ;;
	esac
done
echo 'SIGHUP was sent, but the journal does not say whether the reload succeeded' >&2
exit 1
