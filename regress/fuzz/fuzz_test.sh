#!/usr/bin/env atf-sh
# Each fuzz target survives its corpus, and seeded mutations of it.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

for target in $(replay); do
	eval "t_$target() {
		atf_check -o match:'^[1-9][0-9]* inputs' -e ignore \\
		    replay $target '$SOURCE'/regress/fuzz/corpus/$target/*
	}"
	it "$target" "the corpus of $target"
done
