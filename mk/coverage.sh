#!/bin/sh
# Runs the suite in an instrumented build, and prints line coverage by folder.
# usage: coverage.sh BUILD
set -eu

build=$(cd "$1" && pwd)
profiles=$(mktemp -d)
trap 'rm -rf "$profiles"' EXIT

# With %c the counters are mapped at start-up, so no sandbox needs loosening.
LLVM_PROFILE_FILE=$profiles/%c%m.profraw sh regress/run.sh "$1" | tail -n 2
llvm-profdata merge -o "$build/merged.profdata" "$profiles"/*
set -- "$build/regress/codec_test"
for program in "$build"/sbin/* "$build"/libexec/aved/*; do
	set -- "$@" -object "$program"
done
llvm-cov show -instr-profile "$build/merged.profdata" "$@" >"$build/lines.txt"
llvm-cov export -format=lcov -instr-profile "$build/merged.profdata" "$@" |
    awk -F : -v top="$PWD/" '
	$1 == "SF" {
		split(substr($2, length(top) + 1), part, "/")
		folder = part[1] == "aved" && part[3] != "" ? part[1] "/" part[2] : part[1]
	}
	$1 == "LF" { lines[folder] += $2 }
	$1 == "LH" { hit[folder] += $2 }
	END {
		for (folder in lines)
			if (folder != "regress")
				printf "%-16s %5.1f%% of %d lines\n", folder,
				    100 * hit[folder] / lines[folder], lines[folder]
	}' | sort
echo "Each line's count is in $build/lines.txt"
