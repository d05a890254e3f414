#!/bin/sh
# Tells the Makefile where OpenSSL 3 is. On OpenBSD it is a port beside the
# system's LibreSSL; elsewhere it is the system's own.
# usage: openssl.sh present | cflags WITH_PSK | ldflags WITH_PSK

if [ "$(uname -s)" != OpenBSD ]; then
	[ "$1" != present ] || echo 1
	exit 0
fi
port=$(pkg-config --list-all | awk '/^eopenssl3/ { print $1 }' | sort | tail -n 1)
case $1,$2,$port in
present,,) echo 0 ;;
present,*) echo 1 ;;
cflags,1,?*) pkg-config --cflags "$port" | sed 's/-I/-isystem /g' ;;
ldflags,1,?*)
	folder=$(pkg-config --variable=libdir "$port")
	echo "-L$folder -Wl,-rpath,$folder"
	;;
esac
