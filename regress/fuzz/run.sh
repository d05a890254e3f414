#!/bin/sh
# Runs each fuzz target for a time. What it finds stays in BUILD/found.
# usage: run.sh BUILD SECONDS JOBS [TARGET ...]
set -eu

found=$(cd "$1" && pwd)/found
corpus=$PWD/regress/fuzz/corpus
seconds=$2 jobs=$3
shift 3
# shellcheck disable=SC2046
[ $# -gt 0 ] || set -- $(ls "$corpus")

export found corpus seconds
# shellcheck disable=SC2016
echo "$@" | xargs -n 1 -P "$jobs" sh -c '
	mkdir -p "$found/$0"
	scratch=$(mktemp -d)
	cd "$scratch" || exit 1
	FUZZ_TARGET=$0 "$found/../regress/tools/fuzzer" -max_total_time="$seconds" \
	    -max_len=4096 -timeout=20 -close_fd_mask=2 -artifact_prefix="$found/$0-" \
	    "$found/$0" "$corpus/$0" >"$found/$0.log" 2>&1
	status=$?
	rm -rf "$scratch"
	echo "$0: $(tail -n 1 "$found/$0.log")"
	[ $status = 0 ] || { tail -n 40 "$found/$0.log"; exit 1; }'
