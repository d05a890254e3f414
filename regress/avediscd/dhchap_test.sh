#!/usr/bin/env atf-sh
# avediscd as an authenticator, with and without its AVE.
# shellcheck source=regress/avediscd/discovery.sh
. "$(atf_get_srcdir)/source/regress/avediscd/discovery.sh"

# Negotiate, with SHA-256 and one group; the transaction is 0001h.
offer() {
	printf '00000000010000010100010101%058d0%d%058d' 0 "$1" 0
}

failure() {
	same "$(hex_at 0 8 message)" "00f10000010001$1"
}

# Steps, each with its answers.
CHALLENGE="auth $(offer 0) $RECEIVE"
CHALLENGED='000/0 000/0'
PROVE="$CHALLENGE reply host.key $RECEIVE"
PROVED='000/0 000/0 000/0 000/0'
CONNECT="init 0 0 connect $DISC 0"
CONNECTED='digests/0 000/2[0-9a-f]{4}'
FAILURE2='auth 00f0000001000101'
READ='command 2 0 0x72 0 0 4'

# Like "host", after authenticating and enabling.
live() {
	host "$CONNECTED $PROVED 000/0 $1" "$CONNECT $PROVE $ENABLE $2"
}

busy() {
	host 'digests/0 181/0 dnr/0' "$CONNECT dnr"
}

recovers() {
	await discover hostnqn $HOST secret host.key nqn $DISC
}

# Writes the scripts that stop and continue the AVE's verifier.
pausable() {
	echo "kill -STOP $(pids verifier)" >pause.sh
	echo "kill -CONT $(pids verifier)" >resume.sh
}

it delegation "with a delegated PSK and no secret, it still answers a host's challenge"
t_delegation() {
	guarded
	kill "$DISC_PID" && wait "$DISC_PID"
	describe 'authenticate psk own.psk'
	serve
	kept_out 'refused' secret host.key nqn $DISC controller-secret own.key
	await grep -q 'or a PSK that is delegated' disc.log
	ctl delegation add $DISC
	gets_in nqn $DISC controller-secret own.key
	ctl entity disable $HOST
	kept_out 'refused' secret host.key nqn $DISC
	await grep -q 'the host is disabled' disc.log
}

it authentication "every hash and group, one way and both ways, under both NQNs"
t_authentication() {
	guarded 'authenticate well-known secret known.key psk known.psk'
	for hash in sha256 sha384 sha512; do
		for group in null ffdhe2048 ffdhe3072 ffdhe4096 ffdhe6144 ffdhe8192; do
			gets_in hashes $hash groups $group
			gets_in hashes $hash groups $group nqn $DISC controller-secret own.key
			await grep -q "authenticated both ways with $hash and $group" disc.log
		done
	done
	gets_in controller-secret known.key digests
	same "$(ask .accepted status)" 37
	kept_out "controller's response is wrong" secret host.key controller-secret own.key
}

it refusals "a host is refused unless an AVE says yes"
t_refusals() {
	guarded 'dhchap hashes sha384:sha512' 'dhchap groups ffdhe2048'
	kept_out 'does not serve that NQN' secret host.key
	kept_out 'requires authentication' nqn $DISC
	set -- nqn $DISC secret host.key
	kept_out 'no hash in common' "$@" hashes sha256
	kept_out 'no group in common' "$@" groups null
	kept_out 'authentication failed' nqn $DISC secret array.key
	not discover nqn $DISC hostnqn $DISC secret own.key || atf_fail "got in as the controller"
	ctl entity disable $HOST
	kept_out 'authentication failed' "$@"
	ctl entity enable $HOST
	gets_in nqn $DISC
}

it unauthenticated "nothing else is served first, and no step can be skipped"
t_unauthenticated() {
	guarded 'dhchap groups null:ffdhe2048'
	begin="init 0 0 connect $DISC 0"
	hello='digests/0 000/2[0-9a-f]{4}'
	host "$hello 191/0 191/0 00c/0" "$begin $ENABLE command 2 0 0x72 0 0 4 $RECEIVE"
	host "$hello 000/0 000/0 000/0 191/0 000/0 closed" "$begin auth $(offer 0) $RECEIVE
	    auth 010400000100$(printf %020d 0) $ENABLE $RECEIVE save message hear"
	failure 07
	# A public value of 1 would make the shared value known.
	host "$hello 000/0 000/0 000/0 000/0 closed" "$begin auth $(offer 1) $RECEIVE
	    auth 01020000010020000000000100000000$(printf %0640d 1) $RECEIVE save message hear"
	failure 06
	same "$(ask '.accepted + .refused' status)" 0
}

it own_keys "two-way authentication needs a PSK, and each NQN its own key"
t_own_keys() {
	guarded
	ctl psk remove $DISC
	describe 'authenticate secret own.key'
	chmod 440 own.key
	sh reload.sh
	gets_in nqn $DISC
	kept_out 'authentication failed' nqn $DISC secret host.key controller-secret own.key
	has disc.log 'needs both a secret and a PSK'
	sh reload.sh 'authenticate well-known secret own.key'
	has disc.log 'keys of its own'
	gets_in nqn $DISC
	chmod 644 own.key
	fails 'others can read' avediscd -n -f disc.conf
}

it newly_guarded "a reload that requires authentication ends unauthenticated connections"
t_newly_guarded() {
	describe
	serve
	(umask 077 && gen psk >key)
	ready closed 'run sh|reload.sh|authenticate|well-known|psk|key hear'
}

it mirror "our own challenge is refused, even with an S2 of 0"
t_mirror() {
	guarded 'dhchap groups null'
	host "$CONNECTED $CHALLENGED 000/0 000/0 closed" "$CONNECT $CHALLENGE mirror host.key
	    $RECEIVE save message hear"
	failure 01
	has disc.log 'our own challenge'
}

it fetched "the messages may come by R2T"
t_fetched() {
	guarded 'dhchap groups null'
	host "$CONNECTED $PROVED 000/0 000/0" "r2t 32 $CONNECT $PROVE $ENABLE $READ"
}

it renewal "a host may authenticate again, and is served meanwhile"
t_renewal() {
	guarded 'dhchap groups null'
	pausable
	live "$PROVED 000/0 $CHALLENGED 000/0 000/0 000/0 000/0" "$PROVE $READ
	    $CHALLENGE run sh|pause.sh post reply host.key command 10 0 11 0 0 0 under 2000
	    run sh|resume.sh hear $RECEIVE save message $READ"
	same "$(hex_at 0 2 message)" 0103
	same "$(ask .accepted status)" 3
}

it renewal_unfinished "a host that does not finish authenticating again is kept"
t_renewal_unfinished() {
	guarded 'dhchap groups null'
	live "$CHALLENGED 000/0 $PROVED 000/0" "$CHALLENGE run sleep|11 $READ $PROVE $READ"
	same "$(ask .accepted status)" 2
}

it renewal_crowded "a crowd does not displace a host that is authenticating again"
t_renewal_crowded() {
	need_descriptors 1500
	guarded 'dhchap groups null'
	echo "flood $DISC_PORT silent 1500 $HOST $AVE own.psk \\
	    'avectl discover address 127.0.0.1:$DISC_PORT nqn $DISC hostnqn $HOST secret host.key' \\
	    >flood.out" >crowd.sh
	live "$CHALLENGED 000/0 000/0 000/0" "$CHALLENGE run sh|crowd.sh reply host.key
	    $RECEIVE $READ"
}

it renewal_refused "after the AVE's no, a host gets Failure1 and nothing else"
t_renewal_refused() {
	guarded 'dhchap groups null'
	live "000/20000000 $CHALLENGED 000/0 191/0 191/0 191/0 00c/0 000/0 closed" \
	    "command 9 0 11 0x20000000 0 0 event $CHALLENGE reply array.key
	    run sh|reload.sh|ave|$AVE|address|127.0.0.1|port|$(gen port)
	    $READ $ALIVE $ENABLE auth $(offer 0) $RECEIVE save message hear"
	failure 01
	live "$CHALLENGED 000/0 closed" "$CHALLENGE reply array.key hear"
}

it outage "without an AVE that admits us, Connect fails, and may be retried"
t_outage() {
	guarded
	gets_in nqn $DISC
	finish
	busy
	kept_out 'cannot reach an AVE' nqn $DISC secret host.key
	has disc.log "no AVE answers $DISC"
	kill "$DISC_PID"
	wait "$DISC_PID"
	serve
	busy
	FIXED_PORT=$PORT
	start
	recovers
	has disc.log 'an AVE answers .* again'
	ctl entity disable $DISC
	busy
	await grep "an AVE rejects the PSK of $DISC" disc.log
	ctl entity enable $DISC
	recovers
}

it causes "a host without a secret, and one that speaks TLS, are named and counted"
t_causes() {
	guarded 'control socket disc.sock'
	kept_out 'requires authentication' nqn $DISC
	await grep "$HOST.*left without authenticating" disc.log
	not openssl s_client -connect "127.0.0.1:$DISC_PORT" </dev/null || atf_fail "TLS worked"
	await grep 'began a TLS handshake' disc.log
	succeeds avectl -s disc.sock metrics
	has out '^avediscd_refusals_total.cause="unauthenticated". 1$'
	has out '^avediscd_refusals_total.cause="tls". 1$'
}

it silence "when the AVE falls silent, the transaction fails soon and without DNR"
t_silence() {
	guarded 'dhchap groups null'
	pausable
	again='again under 2000 dnr'
	host "$CONNECTED $CHALLENGED( 006/0 dnr/0){7} 000/0 closed" "init 0 0 connect $DISC 1000
	    $CHALLENGE run sh|pause.sh reply host.key under 3000 dnr
	    $again $again $again $again $again $RECEIVE dnr $FAILURE2 hear"
	busy
	sh resume.sh
	recovers
}

it renewal_in_outage "a host whose re-authentication meets an outage is still served"
t_renewal_in_outage() {
	guarded 'dhchap groups null'
	pausable
	cat >>resume.sh <<-END
	for _ in \$(seq 600); do
		avectl discover address 127.0.0.1:$DISC_PORT nqn $DISC hostnqn $HOST \\
		    secret host.key >/dev/null 2>&1 && break
		sleep 0.1
	done
	END
	live "$CHALLENGED 006/0 dnr/0 006/0 000/0 000/0 $PROVED 000/0" "$CHALLENGE
	    run sh|pause.sh reply host.key dnr again $FAILURE2 $READ
	    run sh|resume.sh $PROVE save message $READ"
	same "$(hex_at 0 2 message)" 0103
}

handshakes() {
	avectl -s sock metrics | awk '/^aved_handshakes_total/ { n += $2 } END { print n }'
}

handshakes_exceed() {
	[ "$(handshakes)" -gt "$1" ]
}

it no_outage "a reload, or the AVE's closing of an idle link, turns no host away"
t_no_outage() {
	guarded 'dhchap groups null'
	pausable
	gets_in nqn $DISC
	# The new link cannot open until the Connect is waiting for it.
	host "$CONNECTED $PROVED" "init 0 0 run sh|pause.sh run sh|reload.sh
	    post connect $DISC 0 run sh|resume.sh hear $PROVE"
	host "$CONNECTED $PROVED" "$CONNECT $CHALLENGE run sh|pause.sh post reply host.key
	    run sh|reload.sh run sh|resume.sh hear $RECEIVE save message"
	same "$(hex_at 0 2 message)" 0103
	configure 'idle timeout 1s'
	ctl reload
	for _ in 1 2; do
		gets_in nqn $DISC
		await handshakes_exceed "$(handshakes)"
	done
	lacks disc.log 'no AVE answers'
}
