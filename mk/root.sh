#!/bin/sh
# Builds a throwaway Debian root, and runs "make test" in it on this tree.
# It takes the packages from where this system does. As root, on Debian.
# usage: root.sh SUITE ARCHITECTURE [TEST ...]
set -eu

suite=$1 architecture=$2
shift 2
[ "$architecture" != native ] || architecture=$(dpkg --print-architecture)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
trap 'exit 1' HUP INT PIPE TERM
chmod 755 "$scratch"

# shellcheck disable=SC2016
mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | head -n 1)
cat /etc/apt/apt.conf.d/*[Pp]roxy* >"$scratch/apt.conf" 2>/dev/null || true
tar -cf "$scratch/tree.tar" --exclude=./build --exclude=./.git .

# shellcheck disable=SC2016
mmdebstrap --quiet --variant=apt --include=make --architectures="$architecture" \
    --aptopt="$scratch/apt.conf" \
    --customize-hook='mkdir "$1/src"' --customize-hook="tar-in $scratch/tree.tar /src" \
    --customize-hook="chroot \"\$1\" sh -c 'apt-get -qq update && cd /src &&
        env -i PATH=/usr/sbin:/usr/bin make -s test TESTS=\"$*\"' >$scratch/out 2>&1" \
    "$suite" /dev/null ${mirror:+"deb $mirror $suite main"} || status=1
[ ! -e "$scratch/out" ] || cat "$scratch/out"
exit "${status:-0}"
