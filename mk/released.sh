#!/bin/sh
# Builds the previous release from git's history, for the tests of an upgrade.
# usage: released.sh BUILD
set -eu

commit=35d2fc4
tree=$1/released

[ ! -e "$tree/$commit" ] || exit 0
git cat-file -e "$commit^{commit}" 2>/dev/null || exit 1
rm -rf "$tree"
mkdir -p "$tree"
git archive $commit | tar -xf - -C "$tree"
(cd "$tree" && MAKEFLAGS='' ${MAKE:-make} CFLAGS=-O0 HARDENING=-fstack-protector-strong all)
touch "$tree/$commit"
