#!/usr/bin/env atf-sh
# avegated between a test host and a test target. The scenarios are in C.
# shellcheck source=regress/avegated/gateway.sh
. "$(atf_get_srcdir)/source/regress/avegated/gateway.sh"

scenario_case every_suite "admin and I/O queues, with every hash and group, one way and both ways"
scenario_case short_share "a DH value may lack its leading zero"
scenario_case exponents "an exponent is reused, but not for long"
scenario_case refusals "a host is refused unless the AVE says yes"
scenario_case peer_secrets "a subsystem may have a secret for each host"
scenario_case wrong_controller "a host that refuses the subsystem is heard out, and never joins"
scenario_case renewal "a live queue authenticates again, and is closed if it is refused"
scenario_case recheck "a revoked host is cut off, but not by an outage or a finished rotation"
scenario_case recheck_retry "a recheck that meets an outage is asked again when an AVE is back"
scenario_case disconnect "disconnect closes one host's queues"
scenario_case reload "a reload closes only what is no longer allowed"
scenario_case families "a member's link is opened once the target accepts, bounded, and closed when idle"
scenario_case deadlines "ten seconds to authenticate run from Connect"

it crowd "unfinished queues are bounded for each address, unless it is known"
t_crowd() {
	need_descriptors 2400
	RELAYS=1
	play crowd
}

it known_crowd "a known address's idle connections cannot keep the next queue out"
t_known_crowd() {
	need_descriptors 1000
	export GATE_FILES=1000
	RELAYS=1
	play known_crowd
}

it descriptors "more subsystems than descriptors take turns, whatever avectl holds"
t_descriptors() {
	export GATE_FILES=200
	play descriptors 'control socket look.sock read-only'
}

scenario_case no_secrets "under a delegation, one PSK serves two-way hosts, per-peer secrets and families"
scenario_case mixed_pair "old and new pairs of secrets connect, and a live queue survives a mixed one"
scenario_case notice "a revocation closes queues at once, even one that no link could hear of"
scenario_case family_notice "links that queues depend on stay open, and volumes without one are rechecked too"
scenario_case why_verdicts "why names each cause that lies with the host, newest first"
scenario_case why_outages "and each that lies with the target, the configuration or the AVE"
scenario_case why_bounds "its memory is bounded, and strangers push out only strangers"

scenario_case before_proof "only an admin Connect reaches the target before authentication"
scenario_case pipelined "nor does it help to send everything at once"
scenario_case fresh_connect "the target gets a Connect that the gateway has encoded"
scenario_case one_connect "a connection carries one Connect at most, and nothing after a refusal"
scenario_case target_with_secrets "a target that asks for authentication is refused, if its listener has no secret"
scenario_case lengths "a PDU whose lengths disagree ends its queue alone, unforwarded"
scenario_case stranger_lengths "a discovery queue can hide nothing in its data"
scenario_case large_capsule "a capsule that the target says it takes may hold any bytes"
scenario_case small_capsule "one that it may not take cannot begin like a PDU, however small"
scenario_case slipped_digest "nor can a PDU's length, where a target may read a digest too many"
scenario_case padding "the target gets only the padding that it asked for"
scenario_case foreign_controller "an I/O queue joins only its own host's authenticated controller"
scenario_case admin_ends "I/O queues end with their admin queue, held ones too"
scenario_case reused_number "a CNTLID that the target has given to another cannot be joined"
scenario_case bad_headers "a bad header ends its queue alone, and the log says why"

scenario_case target_secret "the gateway answers the target with its own secret, for any hash and group"
scenario_case unproved_host "it does so for no host that the AVE has not accepted"
scenario_case restored_queue "nor on a relay's word to a new authenticator"
scenario_case changed_secret "the target's refusal of that secret is never final, and a reload mends it"
scenario_case open_target "a target that does not ask for that secret is served, logged and counted"

scenario_case pass_host "a passed host is left to the target, and needs no AVE"
scenario_case pass_joins "a passed queue never joins a proved controller, nor another host's"
scenario_case pass_secret "if the target asks for its secret, nothing else passes until the target's yes"
scenario_case pass_share "passed queues have a bounded share of the connections"

it pass_descriptors "that share, and discovery's, are of what the descriptors allow"
t_pass_descriptors() {
	export GATE_FILES=200
	RELAYS=1
	play pass_descriptors
}

it pass_pressure "a passed host cannot have other hosts' Connects held"
t_pass_pressure() {
	need_descriptors 1200
	RELAYS=4
	play pass_pressure
}

scenario_case no_ave "without an AVE, Connect is busy and I/O goes on"
scenario_case silent_ave "an AVE that stays silent fails the command, and each one after it"
scenario_case held_replies "one that is back within the verdict timeout fails none"
scenario_case one_link "volumes wait for a link, and none is refused"
scenario_case paused_links "links that were down and paused all come back"
scenario_case no_authenticator "killing the authenticator interrupts no I/O"
scenario_case no_relay "a relay that dies is replaced, and its queues forgotten"
scenario_case no_target "a target that goes is no reason for a host to give up"

it no_memory "an authenticator that runs out of memory does not blame the relay"
t_no_memory() {
	[ -z "${SANITIZED:-}" ] || atf_skip "the sanitizers have a malloc of their own"
	PRLIMIT=$(command -v prlimit) || atf_skip "only Linux can limit a running process"
	export PRLIMIT
	need_descriptors 2000
	play no_memory
}

scenario_case negotiation "digests and alignment are what the target agrees to"
scenario_case heads "SQHD counts the commands that end at the gateway"
scenario_case between_pdus "the gateway's completions wait for the end of the target's PDU"
scenario_case damage "damage never gets a good digest"
scenario_case slow_side "a slow side pauses the other"
scenario_case many_commands "a deep admin queue loses no command"
scenario_case property "streams cut at random carry every byte and completion"

scenario_case tls_page "page 70h asks for TLS as the listener does"
scenario_case log_page "page 70h names the gateway, however it is read and cut"
scenario_case spellings "an entry is rewritten however it spells the target's address, and may name one beyond a NAT"
scenario_case offers "an entry with the gateway's address offers only what the gateway serves"
scenario_case damaged_page "a damaged page is passed on unchanged"
scenario_case identify "Identify loses TBKAS, and names the well-known NQN in discovery"

it strangers "discovery queues are bounded in number and in memory"
t_strangers() {
	RELAYS=1
	play strangers
}
