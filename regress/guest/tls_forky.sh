#!/bin/sh
# Runs in a guest with the kernel and tools of Debian's next release, which concatenate.
# shellcheck source=regress/guest/tls.sh
. /tls.sh

concatenated() {
	connect --concat -S "$(cat host.key)" "$@" && queues_are generated rfc8446 && data_is_kept
}

keys() {
	gate metrics | awk '$1 == "avegated_generated_keys" { print $2 }'
}

has_keys() {
	[ "$(keys)" = "$1" ]
}

# replaces_key FILE VALUE KEYS: writing that to the controller makes so many keys.
replaces_key() {
	due=$(($(keys) + $3))
	echo "$2" >"/sys/class/nvme/$device/$1" && await has_keys $due && returned
}

# The guide's order: the new secret, a reset, and only then the end of the old one.
replaces_secret() {
	avectl secret set $HOST grace 1h >new.key && mv new.key host.key &&
	    replaces_key dhchap_secret "$(cat host.key)" 1 && was_reset && dmesg -c >/dev/null &&
	    avectl secret retire $HOST && data_is_kept && ! dmesg | grep -i -e error -e reconnect
}

outlasts_restart() {
	dmesg -c >/dev/null
	stop_gate && await retrying && start_gate && returned && queues_are generated rfc8446
}

outage_before_connect() {
	before=$(keys)
	stop_aved && kept_out --concat -S "$(cat host.key)" && why_is no_ave && has_keys "$before"
	status=$?
	start_aved && await gate_says 'links down' 0 && return $status
}

outage_in_transaction() {
	verifier=$(avectl status | awk '$1 == "verifier" { print $2 }')
	: >gate.log
	kill -STOP "$verifier" && cut_off no_ave gate disconnect $HOST && await grep 'no verdict' gate.log
	status=$?
	kill -CONT "$verifier" && returned && return $status
}

# While tlshd is stopped, the host has its key and cannot yet use it.
outage_before_tls() {
	tlshd=$(cat /run/tlshd.pid)
	dmesg -c >/dev/null
	kill -STOP "$tlshd" && gate disconnect $HOST && await has_keys 1 && stop_aved
	status=$?
	kill -CONT "$tlshd" && await retrying && why_is no_ave || status=1
	start_aved && returned && has_keys 1 && return $status
}

outage_at_reconnect() {
	stop_aved && data_is_kept && cut_off no_ave gate disconnect $HOST && state_is connecting
	status=$?
	start_aved && returned && return $status
}

revoked() {
	avectl entity disable $HOST && await gate_says connections 0 && await eval '! ls /dev/nvme*n1' &&
	    why_is disabled && kept_out "$@" && avectl entity enable $HOST
}

check 'a plain host' connect -S "$(cat host.key)"
check 'the guide: TLS is permitted' undisturbed permit
check 'the guide: concatenation, under writes' moves concat
check 'the guide: connections' shows generated
check 'the guide: TLS is required' eval 'undisturbed require && disconnect'
check 'a plain host is refused' plain_is_refused
check 'an outage before the plain Connect' outage_before_connect
check '--concat, with digests' concatenated -g -G -c 1
# Linux makes one key by SC_C 3, and then resets, which makes another.
check 'a replaced key' replaces_key tls_configured_key 0 2
check 'a controller reset' was_reset
check 'a restart of the gateway' outlasts_restart
check 'an outage during the transaction' outage_in_transaction
check 'an outage between it and TLS' outage_before_tls
check 'an outage at a reconnect' outage_at_reconnect
check 'the guide: a delegation and a configured key' sh /guide/key.sh
check 'a replaced secret' replaces_secret
check 'revoked, with a generated key' revoked --concat -S "$(cat host.key)"
check 'connect-all under "tls concat"' under concat connects_all generated rfc8446 -S "$(cat host.key)"
check 'plain again' under permitted connect -S "$(cat host.key)"
check 'the guide: a configured key, under writes' eval 'moves psk && shows configured'
check 'the guide: TLS is required again' eval 'undisturbed require && disconnect'
check 'connect-all under "tls required"' connects_all configured rfc8446
check '--tls, with digests and a reset' eval 'by_key rfc8446 && was_reset'
check 'revoked, with a configured key' cut_off disabled avectl entity disable $HOST
[ $failures = 0 ]
