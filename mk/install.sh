#!/bin/sh
# Installs or uninstalls, with the Makefile's variables in the environment.
# usage: install.sh install | uninstall
set -eu

action=$1
umask 022

# put MODE FROM TO: text files have the chosen folders filled in.
put() {
	to=$DESTDIR$3
	if [ "$action" = uninstall ]; then
		rm -f "$to"
		return
	fi
	mkdir -p "${to%/*}"
	case $2 in
	"$B"/*) cp "$2" "$to.new" ;;
	*) sed -e "s|@PREFIX@|$PREFIX|g; s|@LIBDIR@|$LIBDIR|g; s|@VERSION@|$VERSION|g" \
	    -e "s|@PRIVATE_LIBS@|$PRIVATE_LIBS|g; s|/usr/local/sbin/|$PREFIX/sbin/|g" \
	    -e "s|/usr/local/libexec/aved/|$PREFIX/libexec/aved/|g" \
	    -e "s|/etc/ave|$SYSCONFDIR/ave|g; s|/var/db/ave|$STATEDIR/ave|g" \
	    -e "s|/var/run/ave|$RUNDIR/ave|g" "$2" >"$to.new" ;;
	esac
	chmod "$1" "$to.new"
	mv -f "$to.new" "$to"
}

for program in aved avectl avediscd avegated; do
	put 755 "$B/sbin/$program" "$PREFIX/sbin/$program"
done
# What is installed may have been built with other options.
[ "$action" = install ] || LIBEXEC="$LIBEXEC aved-frontend aved-replicator"
for program in $LIBEXEC; do
	put 755 "$B/libexec/aved/$program" "$PREFIX/libexec/aved/$program"
done
for page in man/*; do
	put 644 "$page" "$MANDIR/man${page##*.}/${page##*/}"
done
put 644 libave/ave.h "$PREFIX/include/ave.h"
put 644 "$B/lib/libave.a" "$LIBDIR/libave.a"
put 644 "$B/lib/$SONAME" "$LIBDIR/$SONAME"
put 644 libave/libave.pc.in "$PCDIR/libave.pc"
put 644 etc/avectl.bash "$PREFIX/share/bash-completion/completions/avectl"

examples=$PREFIX/share/examples/aved
for file in libave/example*.c etc/*.conf etc/alerts.yml; do
	put 644 "$file" "$examples/${file##*/}"
done
case $(uname -s) in
Linux)
	mode=644 services=etc/systemd
	put 755 etc/systemd/reload.sh "$PREFIX/libexec/aved/systemd-reload"
	;;
OpenBSD) mode=755 services=etc/rc.d/openbsd ;;
*) mode=755 services=etc/rc.d/freebsd ;;
esac
for file in "$services"/ave*; do
	put $mode "$file" "$examples/${file##*/}"
done

[ "$(uname -s)" != OpenBSD ] || for file in etc/login.conf.d/*; do
	put 644 "$file" "$examples/login.conf.d/${file##*/}"
done

rm -f "$DESTDIR$LIBDIR/libave.so"
if [ "$action" = install ]; then
	ln -s "$SONAME" "$DESTDIR$LIBDIR/libave.so"
else
	rmdir "$DESTDIR$examples/login.conf.d" "$DESTDIR$examples" \
	    "$DESTDIR$PREFIX/libexec/aved" 2>/dev/null || true
fi
