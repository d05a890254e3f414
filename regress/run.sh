#!/bin/sh
# Runs the suite of a build folder under Kyua, and counts the results.
# usage: run.sh [-v] BUILD [TEST ...]
set -eu

shown=broken,failed
if [ "$1" = -v ]; then
	shown=$shown,passed
	shift
fi
folder=$1/regress
shift

# Kyua wants the programs together; they find the rest through "source".
ln -sfn "$PWD" "$folder/source"
for script in regress/*/*_test.sh; do
	ln -sf "$PWD/$script" "$folder/$(basename "$script" .sh)"
done
results=$folder/results.db
rm -f "$results"

# Some cases run programs as another user, who must get through Kyua's folders.
umask 022
# No sandbox lets LeakSanitizer stop the world; the fuzzers look for leaks.
export ASAN_OPTIONS=detect_leaks=0:abort_on_error=1:symbolize=0
PATH=$PATH:/usr/sbin:/sbin
status=0
kyua --logfile "$folder/kyua.log" -c none -v parallelism="${PARALLELISM:-4}" \
    test -k regress/Kyuafile --build-root "$folder" -r "$results" "$@" || status=1

report() {
	kyua --logfile "$folder/kyua.log" -c none report -r "$results" "$@"
}
count() {
	report --results-filter "$1" | grep -c '  ->  ' || true
}
[ $status,$shown = 0,broken,failed ] ||
    report --verbose --results-filter $shown | sed -n '/^===> .*:/,$p' |
    grep -Ev '^(Executing command |    [a-z_]* (=|is empty)|Metadata|(Start|End) time|$)'
echo "$(count skipped) skipped"
echo "$(count passed) passed, $(count broken,failed) failed" | tee "$folder/counts"
exit $status
