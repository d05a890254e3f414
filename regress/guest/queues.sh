#!/bin/sh
# Runs in a guest with 24 processors: Linux opens all its queues, and then
# connects them in turn.
# shellcheck source=regress/guest/nvmet.sh
. /nvmet.sh

make_target 127.0.0.1 4421
avectl entity add $HOST >host.key
avectl entity add $ARRAY >array.key
avectl psk set $ARRAY >array.psk
cat >gate.conf <<END
listen on 192.0.2.10 forward to 127.0.0.1 port 4421
ave $AVE address 127.0.0.1
subsystem $ARRAY psk array.psk secret array.key
control socket /run/avegated.sock
END
avegated -d -f gate.conf 2>gate.log &
await gate_says links 1

began=$(date +%s)
check 'connected' connect -S "$(cat host.key)" -C "$(cat array.key)" -k 60
echo "that took $(($(date +%s) - began)) s"
check '24 I/O queues' gate_says connections 25
check 'data through them' data_is_kept
[ $failures = 0 ]
