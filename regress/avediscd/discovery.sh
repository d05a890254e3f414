# What the tests of avediscd and avectl discover share.
# shellcheck shell=sh disable=SC2034
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

DISC=nqn.2026-01.org.example:discovery
KNOWN=nqn.2014-08.org.nvmexpress.discovery
ENABLE='command 0x7f 0 0 0x14 0x460001 0'
ALIVE='command 24 0 0 0 0 0'
RECEIVE='command 0x7f 6 0xe9010100 4096 0 4096'

describe() {
	printf '%s\n' "nqn $DISC" 'listen on 127.0.0.1 port auto' 'user nobody' \
	    'state state/of/it' "ave $AVE address 127.0.0.1 port ${PORT:-8019}" "$@" >disc.conf
}

serve() {
	: >disc.log
	avediscd -dv -f disc.conf 2>>disc.log &
	DISC_PID=$!
	await grep -q 'ready as' disc.log
	DISC_PORT=$(sed -n 's/.*listening on 127.0.0.1://p' disc.log)
	cat >reload.sh <<-END
	before=\$(grep -c 'reload' disc.log)
	[ \$# = 0 ] || echo "\$*" >>disc.conf
	kill -HUP $DISC_PID
	until [ \$(grep -c 'reload' disc.log) != \$before ]; do sleep 0.02; done
	END
}

discover() {
	avectl -j discover address "127.0.0.1:$DISC_PORT" "$@" >out 2>err
}

generation() {
	discover && jq .generation out
}

# host EXPECTED STEPS: STEPS is split at white space, but for a | within a step.
host() {
	expected=$1
	steps=$2
	set --
	for word in $steps; do
		set -- "$@" "$(echo "$word" | tr '|' ' ')"
	done
	succeeds nvmehost "$DISC_PORT" "$@"
	xargs <out >answers
	has answers "^$expected\$"
}

# The same, after ICReq, Connect and enabling.
ready() {
	host "digests/0 000/[0-9a-f]+ 000/0 $1" "init 0 0 connect $KNOWN 0 $ENABLE $2"
}

guarded() {
	start
	enrol
	umask 077
	for name in own known; do
		gen secret >$name.key
		gen psk >$name.psk
	done
	ctl entity add $DISC secret own.key psk own.psk
	ctl entity add $KNOWN secret known.key psk known.psk
	describe 'authenticate secret own.key psk own.psk' "$@"
	serve
}

gets_in() {
	discover hostnqn $HOST secret host.key "$@" || atf_fail "$*: $(cat err)"
}

kept_out() {
	pattern=$1
	shift
	not discover hostnqn $HOST "$@" || atf_fail "got in: $*"
	has err "$pattern"
}
