#!/bin/sh
# Rejects what works on Debian but breaks with the BSDs' make, sh, compiler or tools.
# usage: portable.sh
set -eu

TAB=$(printf '\t')
faults=0

# Each rule is a pattern, a line that it must catch, and what to do instead.
make_rules() {
	cat <<-'END'
	^-?include .*:	-include ${X:.o=.d}	OpenBSD's make reads this as a rule; use a variable
	^[^#=]*: *(always|FORCE)$	stamp: always	OpenBSD's make then rebuilds all; name the stamp after its contents
	^[^#={]*%.*:	%.o: %.c	pattern rules are GNU's
	^ *(ifn?eq|ifn?def|\.if|\.for|\.include|export)	ifeq (a,b)	only one make has this; use ${X_${OS}}
	\$[({](shell|wildcard|patsubst|foreach) 	X = $(shell ls)	functions are GNU's; use !=
	\$[<^]	cc $^	BSD makes leave this empty
	-z[, ]now	-Wl,-z,now	OpenBSD's pledge then allows executable memory; use ${BIND_${OS}}
	^OBJCOPY[^_]*=[[:space:]]*objcopy	OBJCOPY ?= objcopy	OpenBSD's ruins relocations; use ${OBJCOPY_${OS}}
	END
}

shell_rules() {
	cat <<-'END'
	(^|[;&|)] *|^[[:space:]]+)(stop|suspend|login|r|history|integer|functions)( *\(\)|$| *[;&])	stop() {	an alias in OpenBSD's sh
	[A-Z]=[^ ]* (succeeds|fails|await|ctl|ask|start|launch|play)( |$)	A=b succeeds c	FreeBSD's sh does not export it to a function's commands; use env
	head -c	head -c 1	OpenBSD lacks it; use "bytes slice"
	sed .*\\[rtsw+|]	sed 's/$/\r/'	OpenBSD's sed lacks these escapes
	^([^p]|p[^r])*\\v|(^|[^f] |[^ ])['"][^'"]*\\v	awk '{ print "\v" }'	FreeBSD's awk lacks this escape; use printf
	sed -i	sed -i x	its argument differs by system
	(^|[^-a-z_])(xxd|iconv|setpriv|prlimit|nproc|sha256sum|tac) 	xxd -p	not in every base system; see regress/tools
	script -	script -qc true	its options differ by system; use "within terminal"
	--dyn-syms|--defined-only	nm --defined-only	OpenBSD's binutils lack it
	(^|[;&|(] *|^[[:space:]]+)size +-	size -A x	OpenBSD's has other options; use readelf -S
	ps [^;|]*-p [^;|]* -p 	ps -p 1 -p 2	OpenBSD's heeds only the last
	-days +"?-	-days -1	OpenSSL 3.5 and LibreSSL refuse it
	openssl (req|x509 -req) ([^-]|-[^s]|-s[^h])*$	openssl req -new -key k	LibreSSL needs -sha256 on this line
	(^|[^"$A-Za-z])openssl s_client .*-psk	openssl s_client -psk 00	LibreSSL's has no PSKs
	127\.0\.0\.([2-9]|1[0-9])	127.0.0.2	the BSDs have only 127.0.0.1
	(^|[^p])grep -[a-zA-Z]*P|date -d|stat -c|readlink -e|find .*-printf	grep -P x	a GNU option
	END
}

c_rules() {
	cat <<-'END'
	(strr?chr|memchr)\("[^"]*\\(x[89a-fA-F]|[23][0-7][0-7])	strchr("\x90\x91", c)	OpenBSD's clang 19 never finds these; compare as uint8_t
	(bsearch|memchr|strr?chr|strstr|strpbrk)\(.*\)\{	bsearch(&(struct a){ 1, 2 },	a macro from glibc 2.43 on, which splits at the commas; use a variable
	END
}

# apply FILE ...: with the rules on standard input.
apply() {
	while IFS=$TAB read -r pattern example advice; do
		if ! printf '%s\n' "$example" | grep -Eq -- "$pattern"; then
			echo "$0: the rule for \"$example\" catches nothing"
			faults=1
		elif found=$(grep -En -- "$pattern" /dev/null "$@" |
		    grep -Ev '^[^:]*:[0-9]*:[[:space:]]*(#|it )'); then
			printf '%s\n\t^ %s\n' "$found" "$advice"
			faults=1
		fi
	done
	return $faults
}

# What runs only on Debian is left out: packaging, linters, benchmarks and the guests.
scripts=$(find mk regress -name '*.sh' | grep -Ev \
    '/(bench|guest|systemd)/|/fuzz/run|/(deb|dist|cross|coverage|layers|lint|portable|root|shipping|certonly)\.sh')
make_rules | apply Makefile regress/regress.mk || faults=1
# shellcheck disable=SC2086
shell_rules | apply $scripts || faults=1
# shellcheck disable=SC2046
c_rules | apply $(find . -name build -prune -o -name '*.[ch]' -print) || faults=1
exit $faults
