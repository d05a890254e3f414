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

with() {
	echo "$*" >>/etc/avegated.conf && gate reload
}

no_secrets_left() {
	! cat $NVMET/hosts/*/dhchap_*key | grep DHHC
}

lists_gateway() {
	nvme discover -t tcp -a 192.0.2.10 -s 4420 "$@" >found && cat found &&
	    grep "subnqn: *$ARRAY" found && grep 'traddr: *192.0.2.10' found &&
	    ! grep -e 127.0.0.1 -e 4421 found
}

connects_all() {
	nvme connect-all -t tcp -a 192.0.2.10 -s 4420 -S "$(cat host.key)" &&
	    await gate_says 'discovery connections' 0 && find_disk && gate_says connections 3 &&
	    data_is_kept && disconnect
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

renewed() {
	due=$(($(accepted) + 3))
	cat "$1" >"/sys/class/nvme/$device/dhchap_secret" && await gate_says accepted $due
}

rotated() {
	dmesg -c >/dev/null
	(until [ -e rotated ]; do data_is_kept && touch writing || exit; done) &
	await test -e writing && avectl secret set $HOST grace 1h >new.key && renewed new.key &&
	    avectl secret retire $HOST
	status=$?
	touch rotated
	wait $! && mv new.key host.key && no_errors && return $status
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
	with recheck 1s && avectl entity disable $HOST && await gate_says connections 0 &&
	    await eval '! ls /dev/nvme*n1' && grep 'is cut off' gate.log
}

make_target 192.0.2.10 4420
secret $HOST | tee host.key >$NVMET/hosts/$HOST/dhchap_key
secret $ARRAY | tee array.key >$NVMET/hosts/$HOST/dhchap_ctrl_key
secret $HOST >wrong.key
printf '#!/bin/sh\nexec /usr/bin/avegated -dv 2>>/tmp/gate.log &\n' >/bin/logged-avegated
chmod +x /bin/logged-avegated
sed -i 's/^avegated$/logged-avegated/' /migrate3.sh

check 'nvmet alone asks for the secret' eval 'kept_out && sh /connect.sh && find_disk && disconnect'
check 'the guide: into the AVE' sh -e /migrate1.sh
check 'the guide: out of the target' sh -e /migrate2.sh
check 'the guide: the gateway starts' sh -e /migrate3.sh
check 'the target has no secret' no_secrets_left
await gate_says links 1
check 'the guide: the host connects as before' eval 'sh /connect.sh && find_disk && disconnect'

check 'nvme discover' lists_gateway
check 'nvme discover, with digests' lists_gateway -g -G
check 'nvme connect-all' connects_all
check 'I/O without digests' works
check 'I/O with digests' works -g -G
check 'I/O, both ways, with the header digest' works -g -C "$(cat array.key)"
check 'I/O without SQ flow control' works -d
check 'refused without a secret' kept_out
check 'refused with a wrong secret' kept_out -S "$(cat wrong.key)"
check 'refused with a wrong controller secret' kept_out -S "$(cat host.key)" -C "$(cat wrong.key)"

check 'connected to stay' connect -S "$(cat host.key)" -C "$(cat array.key)" -g -G -c 1
check 'a rotation under writes' rotated
check 'a controller reset' was_reset
check '15 s of re-authentication' survives_renewals
check 'the authenticator is killed' outlives_authenticator
kill $aved
wait $aved
check 'I/O with aved stopped' data_is_kept
check 'the host keeps retrying' keeps_retrying
start_aved
check 'back by itself with aved' returned
check 'cut off by a recheck' cut_off
[ $failures = 0 ]
