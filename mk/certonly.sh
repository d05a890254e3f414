#!/bin/sh
# A build with WITH_PSK=0 must still verify a response, by certificate. With
# WITH_CLUSTER=0 as well, it must refuse to be a node. Its gateway refuses TLS.
# usage: certonly.sh BUILD
set -eu

PATH=$(cd "$1" && pwd)/sbin:$PATH
formats=$PWD/regress/formats/1
scratch=$(mktemp -d)
pid=
trap '[ -z "$pid" ] || kill "$pid"; rm -rf "$scratch"' EXIT
cd "$scratch"
export AVED_SOCKET=sock

umask 077
openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=ave \
    -addext subjectAltName=IP:127.0.0.1 -keyout key -out cert 2>/dev/null
printf '%s\n' 'nqn ave' 'listen on 127.0.0.1 port auto certificate cert key key ca cert' \
    'keystore store' 'master key master.key' 'control socket sock' \
    'frontend user nobody' 'verifier user daemon' >aved.conf
printf '%s\n' 'cluster node a' 'cluster etcd 127.0.0.1' | cat aved.conf - >node.conf
aved -n -f node.conf 2>&1 | grep 'built with WITH_CLUSTER=0'
printf '%s\n' 'listen on 127.0.0.1 tls required forward to 127.0.0.1 port 4421' >gate.conf
avegated -n -f gate.conf 2>&1 | grep 'built without OpenSSL'
# This build derives the store's keys by other calls, and must get the same.
mkdir store
cp "$formats/keystore.db" store
cp "$formats/master.key" .
[ "$(id -u)" != 0 ] || chown -R daemon store
aved -f aved.conf
pid=$(avectl status | awk '$1 == "parent" { print $2 }')
avectl entity add nqn.2026-01.org.example:certified >secret
avectl cert set nqn.2026-01.org.example:certified cert cert
avectl probe nqn.2026-01.org.example:certified secret secret cert cert key key ca cert
