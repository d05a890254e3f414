# What the tests of avegated share.
# shellcheck shell=sh disable=SC2034
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

FAMILY=nqn.2026-01.org.example:pvc-

# Writes gate.conf, but for its listeners, with any further lines.
describe_gate() {
	printf '%s\n' 'user nobody' 'control socket gate.sock' "prefork ${RELAYS:-2}" \
	    "ave $AVE address 127.0.0.1 port ${PORT:-8019}" \
	    "subsystem $ARRAY psk array.psk secret array.key" "$@" >gate.conf
}

# Starts an AVE that knows two hosts, a subsystem and a family.
prepare() {
	umask 077
	start
	# A scenario may start it again.
	FIXED_PORT=$PORT configure
	enrol
	gen secret >other.key
	gen secret >peer.key
	gen psk >family.psk
	ctl entity add $OTHER secret other.key
	ctl family add $FAMILY psk family.psk
	cp "$SOURCE/regress/avegated/gate.sh" .
}

# play SCENARIO [LINE ...]
play() {
	prepare
	name=$1
	shift
	describe_gate "$@"
	scenario "$name" || atf_fail "the scenario $name failed"
}

# scenario_case NAME DESCRIPTION: declares a case that only plays that scenario.
scenario_case() {
	it "$1" "$2"
	eval "t_$1() { play $1; }"
}
