#!/bin/sh
# Runs in the guest: Linux's host and target, with avegated between them.
# shellcheck source=regress/guest/nvmet.sh
. /nvmet.sh

secret() {
	nvme gen-dhchap-key -m 1 -n "$1"
}

gate() {
	avectl -s /run/avegated.sock "$@"
}


OTHER=nqn.2026-01.org.example:other
OLD=nqn.2026-01.org.example:old

# A second port with the same subsystem, and on the first a second subsystem, for
# a host with a secret and one without.
extend_target() {
	mkdir $NVMET/ports/2 $NVMET/subsystems/$OTHER $NVMET/hosts/$OLD
	for setting in trtype=tcp adrfam=ipv4 traddr=192.0.2.10 trsvcid=4430; do
		echo "${setting#*=}" >"$NVMET/ports/2/addr_${setting%=*}"
	done
	ln -s $NVMET/subsystems/$ARRAY $NVMET/ports/2/subsystems/$ARRAY
	ln -s $NVMET/hosts/$HOST $NVMET/subsystems/$OTHER/allowed_hosts/$HOST
	ln -s $NVMET/hosts/$OLD $NVMET/subsystems/$OTHER/allowed_hosts/$OLD
	ln -s $NVMET/subsystems/$OTHER $NVMET/ports/1/subsystems/$OTHER
}

# As if pasted into one shell, after the README's "set -C".
paste_guide() {
	(echo 'set -C' && cat /move.sh) | sh >shown 2>&1
	cat shown
}

stops_early() {
	AVED_SOCKET=/absent paste_guide
	! grep 'is complete' shown && target_state | cmp - before && [ ! -e /etc/avegated ]
}

moves() {
	paste_guide
	grep 'is complete' shown && [ "$(grep -c '^refused without' shown)" = 6 ] &&
	    grep "^$OTHER *$OLD" shown
}

no_secrets_left() {
	! cat $NVMET/hosts/*/dhchap_*key | grep -F -e "$(cat host.key)" -e "$(cat array.key)"
}

closed_everywhere() {
	for way in "192.0.2.10 4430 $ARRAY" "192.0.2.10 4420 $OTHER" "127.0.0.1 14421 $ARRAY" \
	    "127.0.0.1 14421 $OTHER" "127.0.0.1 14422 $ARRAY"; do
		# shellcheck disable=SC2086
		set -- $way
		! nvme connect -t tcp -a "$1" -s "$2" -n "$3" || return 1
	done
	! nvme connect -t tcp -a 127.0.0.1 -s 14421 -n $ARRAY -S "$(cat host.key)"
}

passes() {
	nvme connect -t tcp -a 192.0.2.10 -s 4420 -n $OTHER -q $OLD -I "${HOST_ID%?}7" &&
	    gate_says 'passed connections' 3 && nvme disconnect -n $OTHER
}

# The guide's last step must notice a gateway that does not run. 
goes_back() {
	kill "$(gate status | awk '$1 == "parent" { print $2 }')" && await test ! -e /run/avegated.sock &&
	    ! sh /show.sh && sh /undo.sh && target_state | cmp - before 
}

lists_gateway() {
	nvme discover -t tcp -a 192.0.2.10 -s 4420 "$@" >found && cat found &&
	    grep "subnqn: *$ARRAY" found && grep 'traddr: *192.0.2.10' found &&
	    ! grep -e 127.0.0.1 -e 1442 found
}

# The port has two subsystems.
connects_all() {
	nvme connect-all -t tcp -a 192.0.2.10 -s 4420 -S "$(cat host.key)" &&
	    await gate_says 'discovery connections' 0 && gate_says connections 6 &&
	    await eval 'ls /dev/nvme*n1' && disk=$(ls /dev/nvme*n1) && data_is_kept &&
	    nvme disconnect -n $OTHER && disconnect
}

works() {
	connect -S "$(cat host.key)" "$@" && gate_says connections 3 && data_is_kept && disconnect
}

# Linux would wait a minute for a gateway that merely closed.
kept_out() {
	timeout 30 nvme connect -t tcp -a 192.0.2.10 -s 4420 -n $ARRAY "$@"
	[ $? = 1 ] && ! ls /dev/nvme*n1
}

no_errors() {
	! dmesg | grep -i -e error -e fail -e reconnect -e 'keep-alive timer' && state_is live
}

accepted() {
	gate status | awk '$1 == "accepted:" { print $2 }'
}

has_accepted() {
	[ "$(accepted)" -ge "$1" ]
}

renewed() {
	due=$(($(accepted) + 3))
	cat "$1" >"/sys/class/nvme/$device/dhchap_secret" && await gate_says accepted $due
}

rotated() {
	dmesg -c >/dev/null
	avectl secret set $HOST grace 1h >new.key && renewed new.key &&
	    avectl secret retire $HOST && mv new.key host.key && no_errors
}

# The guide's steps, with a reconnect after each, and the AVE's keystore made anew.
rotated_both() {
	head -n 2 /rotate1.sh | sh && reconnects && tail -n 1 /rotate1.sh | sh && reconnects &&
	    avectl backup saved && kill $aved && wait $aved && rm -r /var/lib/aved && start_aved &&
	    avectl restore saved && await gate_says 'links delegated' 2 && reconnects &&
	    due=$(($(accepted) + 3)) && sh /rotate2.sh && await has_accepted "$due" &&
	    reconnects && sh /rotate3.sh && reconnects && mv host.new host.key && mv array.new array.key
}

reconnects() {
	before=$(accepted)
	gate disconnect $HOST && await has_accepted $((before + 3)) && await state_is live
}

# under_writes COMMAND: no write fails meanwhile, and the controller stays the same.
under_writes() {
	rm -f written.all writing
	(until [ -e written.all ]; do data_is_kept && touch writing || exit; done) &
	writer=$!
	await test -e writing && "$@"
	status=$?
	touch written.all
	wait $writer && state_is live && return $status
}

# why_is CAUSE
why_is() {
	await eval "gate -j why $HOST | sed -n 2p | grep '\"cause\": \"$1\"'"
}

was_reset() {
	nvme reset "/dev/$device" && await state_is live && data_is_kept
}

# The target sees none of this, so the host must go on sending Keep Alive.
survives_renewals() {
	dmesg -c >/dev/null
	end=$(($(date +%s) + 16))
	while [ "$(date +%s)" -lt $end ]; do
		renewed host.key || return 1
	done
	no_errors && data_is_kept
}

keeps_retrying() {
	dmesg -c >/dev/null
	gate disconnect $HOST && await eval 'retrying | grep "attempt 2"' && state_is connecting
}

returned() {
	await state_is live && data_is_kept
}

outlives_authenticator() {
	dmesg -c >/dev/null
	kill -9 "$(gate status | awk '$1 == "authenticator" { print $2 }')" && data_is_kept &&
	    await gate_says connections 3 && renewed host.key && no_errors
}

cut_off() {
	avectl entity disable $HOST && await gate_says connections 0 &&
	    await eval '! ls /dev/nvme*n1' && grep 'is cut off' gate.log
}

make_target 192.0.2.10 4420
extend_target
secret $HOST | tee host.key >$NVMET/hosts/$HOST/dhchap_key
secret $ARRAY | tee array.key >$NVMET/hosts/$HOST/dhchap_ctrl_key
secret $HOST >wrong.key
target_state >before
cat >/bin/logged-avegated <<'END'
#!/bin/sh
/usr/bin/avegated -dv "$@" </dev/null >>/tmp/gate.log 2>&1 &
until avectl -s /run/avegated.sock status 2>/dev/null | grep -q '^links down: *0'; do
	kill -0 $! && sleep 0.1 || exit
done
END
chmod +x /bin/logged-avegated
sed -i 's/^ *avegated -f/logged-avegated -f/' /move.sh

check 'nvmet alone asks for the secret' eval 'kept_out && sh /connect.sh && find_disk && disconnect'
check 'the guide: an error stops it, with nothing changed' stops_early
check 'the guide: the move' moves
check "the target has no host's secret" no_secrets_left
check 'nor has the gateway' eval '! grep "^subsystem.* secret" /etc/avegated/avegated.conf'
check 'no way in without a secret' closed_everywhere
check 'the host that never had one is passed' passes
check 'the guide: the host connects as before' eval 'sh /connect.sh && find_disk && disconnect'

check 'nvme discover' lists_gateway
check 'nvme discover, with digests' lists_gateway -g -G
check 'nvme connect-all' connects_all
check 'I/O without digests' works
check 'I/O with digests' works -g -G
check 'I/O, both ways, with the header digest' works -g -C "$(cat array.key)"
check 'I/O without SQ flow control' works -d
check 'refused without a secret' kept_out
check 'why: no secret' why_is no_secret
check 'refused with a wrong secret' kept_out -S "$(cat wrong.key)"
check 'why: a wrong secret' why_is wrong_secret
check 'refused with a wrong controller secret' kept_out -S "$(cat host.key)" -C "$(cat wrong.key)"

check 'why: our response rejected' why_is response_rejected
check 'connected to stay' connect -S "$(cat host.key)" -C "$(cat array.key)" -g -G -c 1
check 'a rotation under writes' under_writes rotated
check 'the guide: a rotation of both secrets' under_writes rotated_both
check 'a controller reset' was_reset
check '15 s of re-authentication' survives_renewals
check 'the authenticator is killed' outlives_authenticator
kill $aved
wait $aved
check 'I/O with aved stopped' data_is_kept
check 'the host keeps retrying' keeps_retrying
start_aved
check 'back by itself with aved' returned
check 'cut off at once' cut_off
check 'why: disabled' why_is disabled
check 'the guide: back again' goes_back
[ $failures = 0 ]
