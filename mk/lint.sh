#!/bin/sh
# Runs the linters on all code, tests too.
# usage: lint.sh JOBS COMPILER-FLAG ...
set -eu

jobs=$1
shift
folders='avectl aved avediscd avegated common controller host keystore libave regress resolver'

# shellcheck disable=SC2086
sources() {
	find $folders -name "$1" | sort
}

echo clang-format
sources '*.[ch]' | xargs clang-format --dry-run -Werror
echo shellcheck
find etc mk regress -name '*.sh' ! -name boot.sh -print0 |
    xargs -0 -n 8 -P "$jobs" shellcheck -x -s sh .ci/run mk/debian/*inst mk/debian/*rm
shellcheck regress/guest/boot.sh etc/avectl.bash
# rc.subr reads their variables.
shellcheck -e SC1091,SC2034,SC2154 etc/rc.d/*/*
echo negations
# "set -e" ignores a command after "!", so alone it counts only as a last command.
find etc mk regress -name '*.sh' -exec awk 'FNR == 1 { last = "" }
    last != "" && !/^[ \t]*[})]/ { print last ": \"!\" cannot fail here"; found = 1 }
    { last = /^\t*! / && !/\|\||&&|[\\|]$/ ? FILENAME ":" FNR : "" }
    END { exit found }' {} +
echo layers
sh mk/layers.sh
echo portability
sh mk/portable.sh
echo mandoc
# The pages refer to each other, and need not be installed.
mandoc -T lint man/* 2>&1 | grep -v -e 'referenced manual not found' -e mandoc.db && exit 1
echo clang-tidy
# "make cross" compiles what is for the BSDs alone.
sources '*.c' | grep -v -e bsd.c -e freezero.c |
    xargs -P "$jobs" -I @ clang-tidy --quiet @ -- "$@" -Ilibave 2>&1 |
    grep -v 'warnings\{0,1\} generated' && exit 1
echo 'lint: clean'
