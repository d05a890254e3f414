#!/bin/sh
# Has an exchange between a Linux host and target verified by a passing aved, and
# then has a gateway admit one host, refuse another, and encrypt a connection.
# usage: demo.sh BUILD
set -eu

build=$(cd "$1" && pwd)
PATH=$build/sbin:$PATH
vectors=$PWD/regress/vectors/linux-dhchap.tsv
folder=$(mktemp -d)
pids=
trap '[ -z "$pids" ] || { kill $pids 2>/dev/null; wait; }; rm -rf "$folder"' EXIT
trap 'exit 1' HUP INT PIPE TERM
cd "$folder"
export AVED_SOCKET="$folder/aved.sock"

step() {
	printf '\n== %s\n' "$*"
}

show() {
	echo "\$ $*" | sed -E 's/([0-9a-f]{8})[0-9a-f]{56,}/\1.../g' >&2
	"$@"
}

# Sets the fields of the capture's nth response.
capture() {
	read -r _ _ _ transaction _ sequence challenge response responder authenticator secret _ <<-END
	$(sed -n "$(($1 + 1))p" "$vectors")
	END
}

verify() {
	show avectl verify "$authenticator" psk "$1.psk" responder "$responder" role "$2" \
	    challenge "$challenge" response "$response" sequence "$sequence" \
	    transaction "$transaction"
}

# Starts a daemon from its configuration, and sets its port.
start() {
	"$1" -d -f "$1.conf" 2>"$1.log" &
	pids="$! $pids"
	until avectl -s "$1.sock" status >status 2>/dev/null; do
		kill -0 $! 2>/dev/null || { cat "$1.log"; exit 1; }
		sleep 0.1
	done
	port=$(awk '$1 == "ADDRESS" { getline; print $2 }' status)
}

step "Start aved on a free loopback port"
cat >aved.conf <<END
nqn "nqn.2026-01.org.example:ave"
listen on 127.0.0.1 port auto
keystore "store"
master key "master.key"
control socket "aved.sock"
prefork 1
# Accounts that every system has. They matter only to root.
frontend user nobody
verifier user daemon
END
start aved
cat aved.log
ave_port=$port

step "Enrol a host and a subsystem, each with its secret and a new PSK"
n=0
for name in host subsystem; do
	capture $((n += 1))
	echo "$secret" >$name.key
	show avectl entity add "$responder" secret $name.key
	show avectl psk set "$responder" >$name.psk
done

step "The subsystem asks about the response that Linux's host gave"
capture 1
verify subsystem host

step "The host asks about the response that Linux's target gave"
capture 2
verify host controller

step "A wrong response is refused, and only the log says why"
response=$challenge
if verify host controller 2>&1; then
	exit 1
fi
until grep 'wrong response' aved.log; do
	sleep 0.1
done

step "Start a target that knows no secret, and put avegated in front of it"
capture 1
ave="ave \"nqn.2026-01.org.example:ave\" address 127.0.0.1 port $ave_port"
# A discovery controller is the one target that needs no kernel.
printf '%s\n' "nqn \"$authenticator\"" 'listen on 127.0.0.1 port auto' "$ave" 'state "state"' \
    'control socket "avediscd.sock"' 'user nobody' >avediscd.conf
start avediscd
printf '%s\n' "listen on 127.0.0.1 port auto tls permitted forward to 127.0.0.1 port $port" "$ave" \
    "subsystem \"$authenticator\" psk \"subsystem.psk\"" 'control socket "avegated.sock"' \
    'user nobody' 'prefork 1' | tee avegated.conf
chmod 600 subsystem.psk
start avegated

step "The host is admitted through the gateway, and reads a log page from the target"
set -- avectl discover address 127.0.0.1 port "$port" nqn "$authenticator" hostnqn "$responder"
show "$@" secret host.key

step "With another secret, it is refused"
if show "$@" secret subsystem.key 2>&1; then
	exit 1
fi
until grep refused avegated.log; do
	sleep 0.1
done

step "With only its secret, the host also gets an encrypted connection"
HOST_TLS=concat "$build/regress/tools/tlshost" "$port" "$responder" "$authenticator" \
    'avectl -s avegated.sock connections'

step "The processes, with their users and sandboxes"
avectl status | sed -n '/^ROLE/,/^$/p'
avectl -s avegated.sock status | sed -n '/^ROLE/,/^$/p'
echo "Done. The daemons are stopped, and their folder removed."
