#!/usr/bin/env atf-sh
# No command loses a key, or revives one without saying so.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

# unwritable COMMAND: fails for each kind of output that loses the key.
unwritable() {
	for flag in '' -j; do
		command="avectl $flag -s sock $*"
		[ ! -c /dev/full ] || fails 'nothing was changed' sh -c "$command >/dev/full"
		fails 'nothing was changed' sh -c "$command >&-"
		fails 'nothing was changed' sh -c "$command 1<host.key"
	done
}

it lost_output "a generated key that cannot be written out is not put in force"
t_lost_output() {
	start
	enrol
	unwritable secret set $HOST
	unwritable secret set $HOST peer $ARRAY
	unwritable psk set $ARRAY
	unwritable entity add $OTHER
	accepted $HOST host.key
	same "$(ask length audit)" 2
}

it invalid "a command that cannot succeed prints no key"
t_invalid() {
	start
	enrol
	ctl_fails 'no such entity' secret set $OTHER
	same "$(cat out)" ''
	ctl_fails 'already exists' -j entity add $HOST
	same "$(jq -c keys out)" '["code","error"]'
}

it void "if the commit fails, the key is called void, and -j prints one object"
t_void() {
	echo - >fault
	wrap env "BADDISK=$PWD/fault" "LD_PRELOAD=$BUILD/regress/tools/baddisk.so"
	start
	enrol
	printf F | bytes poke fault
	ctl_fails 'disk is full.*the secret that was printed is void' -j secret set $HOST
	same "$(jq -sc 'map(keys)' out)" '[["code","error","secret"]]'
	accepted $HOST host.key
	printf - | bytes poke fault
	ctl -j secret set $HOST
	jq -sr '.[].secret' out >new.key
	accepted $HOST new.key
}

# revived EXPECTED: restores the backup, and compares what it says it brought back.
revived() {
	same "$(ask '[.brought_back[] | "\(.nqn | sub(".*:"; "")) \(.what) \(.peer // "-" |
	    sub(".*:"; "")) \(.was)"] | join(",")' restore copy)" "$1"
}

it restore "restore lists an undone PSK, peer's secret or retirement"
t_restore() {
	start
	enrol
	ctl backup copy
	revived ''
	ctl psk set $HOST
	revived 'host secret - replaced by a psk'
	admitted $HOST host.key
	ctl psk set $HOST grace 1h
	revived 'host secret - replaced by a psk'
	ctl secret set $HOST peer $ARRAY
	revived 'host secret array replaced for that peer'
	accepted $HOST host.key

	ctl psk set $HOST grace 1h
	ctl secret set $HOST peer $ARRAY grace 1h
	ctl secret set $ARRAY grace 1h
	ctl backup copy
	revived ''
	ctl psk retire $HOST
	ctl secret retire $HOST peer $ARRAY
	ctl secret retire $ARRAY
	revived 'array secret - revoked,host secret array replaced for that peer,host secret - replaced by a psk'
}

it stays_in_force "a replaced secret that serves under another row is mentioned"
t_stays_in_force() {
	start
	enrol
	ctl secret set $HOST peer $ARRAY secret host.key
	ctl secret set $HOST grace 1h
	has err "replaced secret of $HOST stays in force as the secret of $HOST for peer $ARRAY"
	ctl secret retire $HOST
	has err 'stays in force'
	ctl secret set $HOST
	lacks err 'stays in force'
	ctl entity add $OTHER secret host.key
	ctl secret remove $HOST peer $ARRAY
	has err "stays in force as the secret of $OTHER"
	ctl secret set $HOST secret host.key
	echo "$HOST,$(gen secret)" >list
	ctl import replace list
	has err "stays in force as the secret of $OTHER"
}

it same_bytes "a PSK with the bytes of a secret, or of another's PSK, draws a warning"
t_same_bytes() {
	start
	enrol
	lacks err same
	sed 's/^DHHC-1:../NVMeTLSkey-1:01/' host.key >twin.psk
	ctl psk set $HOST psk twin.psk
	has err "PSK of $HOST has the same bytes as a secret of $HOST"
	ctl psk set $HOST psk array.psk
	has err "$HOST has the same PSK as $ARRAY"
	ctl entity remove $HOST
	ctl entity add $HOST secret host.key psk twin.psk
	same "$(grep -c 'same bytes' err)" 1
	ctl secret set $ARRAY secret host.key
	has err "PSK of $HOST has the same bytes as a secret of $ARRAY"
}
