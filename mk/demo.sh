#!/bin/sh
# Has an exchange between a Linux host and target verified by a passing aved.
# usage: demo.sh BUILD
set -eu

PATH=$(cd "$1" && pwd)/sbin:$PATH
vectors=$PWD/regress/vectors/linux-dhchap.tsv
folder=$(mktemp -d)
pid=
trap '[ -z "$pid" ] || { kill "$pid"; wait; }; rm -rf "$folder"' EXIT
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
aved -d -f aved.conf 2>log &
pid=$!
until avectl status >/dev/null 2>&1; do
	kill -0 $pid 2>/dev/null || { cat log; pid=; exit 1; }
	sleep 0.1
done
cat log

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
until grep 'wrong response' log; do
	sleep 0.1
done

step "The processes, with their users and sandboxes"
avectl status | sed -n '/^ROLE/,/^$/p'
echo "Done. aved is stopped, and its folder removed."
