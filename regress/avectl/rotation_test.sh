#!/usr/bin/env atf-sh
# Grace periods and per-peer secrets.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

outgoing() {
	ask ".keys[] | select(.state == \"outgoing\") | $2" entity show "$1"
}

setup() {
	start
	enrol
	gen secret >new.key
	gen psk >new.psk
}

it secret "both secrets serve, across a restart, until retire"
t_secret() {
	setup
	ctl secret set $HOST secret new.key grace 1h
	accepted $HOST new.key
	same "$(outgoing $HOST .in_use)" false
	accepted $HOST host.key
	same "$(outgoing $HOST .in_use)" true
	ctl_fails 'already running' secret set $HOST grace 1h
	finish
	launch
	accepted $HOST host.key
	admitted $HOST new.key
	cuts_off $HOST host.key secret retire $HOST
	refused $HOST host.key
	accepted $HOST new.key
	ctl_fails 'no grace period' secret retire $HOST
}

it psk "both PSKs serve until retire, which spares the new one's connections"
t_psk() {
	setup
	ctl psk set $ARRAY psk new.psk grace 1h
	admitted $ARRAY array.psk
	succeeds peer "$PORT" as $ARRAY $AVE new.psk shake \
	    run "peer $PORT as $ARRAY $AVE array.psk shake ask $HOST host.key \
		run 'avectl -s sock psk retire $ARRAY' gone" ask $HOST host.key
	rejected $ARRAY array.psk
}

it first_psk "during the grace of a first PSK, the secret still connects"
t_first_psk() {
	setup
	ctl psk set $HOST psk new.psk grace 1h
	admitted $HOST new.psk
	cuts_off $HOST host.key psk retire $HOST
	rejected $HOST host.key
	accepted $HOST host.key
}

it expiry "when the time is up, the old key is wiped and its connections close"
t_expiry() {
	setup
	succeeds peer "$PORT" as $HOST $AVE host.key shake \
	    run "avectl -s sock secret set $HOST secret new.key grace 2s" \
	    ask $HOST host.key closed
	same "$(cat out)" "1 0"
	refused $HOST host.key
	await answers 'secret expire' '.[-1].action' audit
	finish
	same "$(sqlite3 store/keystore.db 'SELECT count(*) FROM key WHERE outgoing')" 0
}

later_than() {
	[ "$(date +%s)" -gt "$1" ]
}

it expiry_while_down "a grace period that ended while aved was down is over"
t_expiry_while_down() {
	setup
	ctl secret set $HOST secret new.key grace 1s
	finish
	await later_than $(($(date +%s) + 2))
	launch
	refused $HOST host.key
	await answers 1 '.keys | length' entity show $HOST
}

it wiped "a replaced key's sealed bytes leave the files"
t_wiped() {
	setup
	finish
	sealed=$(sqlite3 store/keystore.db "SELECT hex(sealed) FROM key WHERE nqn = '$HOST'")
	launch
	cat store/* | bytes hex | tr a-f A-F >files
	has files "$sealed"
	ctl secret set $HOST secret new.key
	cat store/* | bytes hex | tr a-f A-F >files
	lacks files "$sealed"
}

it peers "a per-peer secret is the only one for that peer, and for no other"
t_peers() {
	setup
	ctl entity add $OTHER psk new.psk
	ctl secret set $HOST peer $ARRAY secret new.key
	accepted $HOST new.key
	refused $HOST host.key
	refused $HOST new.key $OTHER new.psk
	accepted $HOST host.key $OTHER new.psk
	rejected $HOST new.key
	ctl secret remove $HOST peer $ARRAY
	refused $HOST new.key
	accepted $HOST host.key
	ctl_fails 'has no secret for peer' secret remove $HOST peer $ARRAY
}

it peer_grace "a per-peer secret can be phased in, and rotated"
t_peer_grace() {
	setup
	ctl secret set $HOST peer $ARRAY secret new.key grace 1h
	accepted $HOST host.key
	accepted $HOST new.key
	ctl secret retire $HOST peer $ARRAY
	refused $HOST host.key
	ctl secret set $HOST peer $ARRAY secret array.key grace 1h
	accepted $HOST new.key
	accepted $HOST array.key
	refused $HOST host.key
}

it only_peers "an entity may have only per-peer secrets"
t_only_peers() {
	setup
	ctl entity add $OTHER peer $ARRAY secret new.key
	accepted $OTHER new.key
	refused $OTHER new.key $HOST host.key
	logged 'no secret for this authenticator'
	rejected $OTHER new.key
}
