#!/bin/sh
# Follows the README to a first verified response, from a clone and from the
# packages. As root, on Debian.
# usage: shipping.sh clone | package
set -eu

top=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
chmod 755 "$scratch"

# Prints the README's commands under a heading. Tests take free ports.
commands() {
	awk -v heading="$1" '/^#+ / && !inside { under = index($0, heading) }
	    /^```/ { inside = !inside; next } under && inside' "$top/README.md" |
	    sed 's/port 8019/port auto/'
}

first_response() {
	# shellcheck disable=SC2016
	echo 'trap "kill $(avectl status | awk '\''$1 == "parent" { print $2 }'\'')" EXIT'
	commands 'A first verified response'
}

clone() {
	git clone -q "file://$top" "$scratch/clone"
	mkdir "$scratch/home"
	chown -R nobody "$scratch/clone" "$scratch/home"
	{
		echo "cd $scratch/clone"
		commands 'From source'
		echo "mv $scratch/clone/build $scratch/home/elsewhere"
		first_response
		cat <<-'END'
		export PKG_CONFIG_PATH="$HOME/.local/lib/pkgconfig" LD_LIBRARY_PATH="$HOME/.local/lib"
		example=$HOME/.local/share/examples/aved/example.c
		cc -o shared "$example" $(pkg-config --cflags --libs libave)
		cc -o static "$example" $(pkg-config --static --cflags --libs libave | sed s/-lave/-l:libave.a/)
		for program in shared static; do
			./$program nqn.2026-01.org.example:ave 127.0.0.1 \
			    "$(avectl -j status | jq '.listeners[0].port')" \
			    nqn.2026-01.org.example:array array.psk \
			    nqn.2026-01.org.example:host host.key | grep -x accepted
		done
		END
		echo "make -s -C $scratch/clone uninstall PREFIX=\$HOME/.local"
	} >"$scratch/script"
	setpriv --reuid=nobody --regid=nogroup --clear-groups \
	    env -i PATH=/usr/bin:/bin HOME="$scratch/home" MAKEFLAGS=-sj2 sh -e "$scratch/script" >"$scratch/out"
	grep 'verdict: *accepted' "$scratch/out"
	[ -z "$(find "$scratch/home/.local" ! -type d)" ]
}

package() {
	make -s deb
	lintian --fail-on error build/*.deb
	{
		cat <<-'END'
		cd /root
		apt-get -qq -y install ./build/avegated_*.deb ./build/aved-common_*.deb
		test -x /usr/sbin/avectl -a ! -e /usr/sbin/aved
		avegated -n
		END
		commands 'From packages' | grep -v '^make deb' |
		    sed "s|^aved|test -d /etc/aved; sed -i 's/port 8019/port auto/' /etc/aved.conf; &|"
		echo "($(first_response)"
		cat <<-'END'
		)
		systemd-analyze --man=no verify /lib/systemd/system/ave*.service
		apt-get -qq -y purge aved
		test -s /var/lib/aved/keystore.db -a -s /etc/aved/master.key -a ! -e /usr/sbin/aved
		avegated -n
		END
	} >"$scratch/script"
	# The throwaway root gets its packages from where this system does.
	cat /etc/apt/apt.conf.d/*[Pp]roxy* >"$scratch/apt.conf" 2>/dev/null || true
	# shellcheck disable=SC2016,SC2046
	mmdebstrap --quiet --variant=apt --include=systemd --aptopt="$scratch/apt.conf" \
	    --customize-hook='mkdir "$1/root/build"' \
	    --customize-hook="copy-in $(echo build/*.deb) /root/build" \
	    --customize-hook="copy-in $scratch/script /root" \
	    --customize-hook='chroot "$1" sh -e /root/script >'"$scratch/out 2>&1 || ! cat $scratch/out" \
	    "$(sed -n 's/^VERSION_CODENAME=//p' /etc/os-release)" /dev/null \
	    $(find /etc/apt -name 'sources.list' -o -name 'debian.sources')
	grep 'verdict: *accepted' "$scratch/out"
}

"$1"
