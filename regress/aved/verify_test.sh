#!/usr/bin/env atf-sh
# The wire: handshakes, requests and verdicts.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

SHA256=TLS_AES_128_GCM_SHA256
SHA384=TLS_AES_256_GCM_SHA384

rows() {
	tail -n +2 "$VECTORS/$1"
}

# put NQN KEY: makes that the entity's key, enrolling it if need be.
put() {
	echo "$2" >key
	avectl -s sock entity add "$1" >/dev/null 2>&1
	case $2 in
	DHHC*) avectl -s sock secret set "$1" secret key ;;
	*) avectl -s sock psk set "$1" psk key ;;
	esac 2>/dev/null || atf_fail "cannot set the key of $1"
}

it kernel "each captured Linux exchange gets the kernel's verdict"
t_kernel() {
	start
	gen psk >psk
	rows linux-dhchap.tsv >table
	while IFS=$TAB read -r _ role _ id sc sequence challenge response \
	    responder authenticator secret expected; do
		put "$responder" "$secret"
		put "$authenticator" "$(cat psk)"
		[ "$role" = H ] && role=host || role=controller
		avectl -s sock verify "$authenticator" psk psk responder "$responder" \
		    role "$role" challenge "$challenge" response "$response" \
		    sequence "$sequence" transaction "$id" concatenation "$sc" >out 2>&1
		case $expected,$? in
		ok,0) has out 'verdict: +accepted' ;;
		fail,1) has out 'verdict: +refused' ;;
		*) atf_fail "$responder, $sequence: $(cat out)" ;;
		esac
	done <table
	same "$(ask '.accepted + .refused' status)" $(($(wc -l <table)))
}

it connections "each identity and TLS PSK of connection.tsv opens a connection"
t_connections() {
	start
	rows connection.tsv >table
	while IFS=$TAB read -r nqn _ key _ _ identity psk; do
		avectl -s sock entity remove "$nqn" 2>/dev/null
		put "$nqn" "$key"
		succeeds peer "$PORT" identity "$identity" "$psk" shake ask $OTHER key
		same "$(cat out)" "2 1"
	done <table
}

# Enrols the entities of pdu.tsv, and sets REQUESTS and RESULTS to its sound rows.
pdu_setup() {
	start
	gen psk >array.psk
	put $ARRAY "$(cat array.psk)"
	put $HOST "$(rows pdu.tsv | head -n 1 | cut -f 3)"
	REQUESTS=$(rows pdu.tsv | awk -F '\t' '$6 ~ /^af/ { printf "%s", $5 }')
	RESULTS=$(rows pdu.tsv | awk -F '\t' '$6 ~ /^af/ { printf "%s", $6 }')
}

array() {
	succeeds peer "$PORT" as $ARRAY $AVE array.psk shake "$@"
}

it pdus "each row of pdu.tsv gets its result, or what is owed and then the end"
t_pdus() {
	pdu_setup
	rows pdu.tsv | cut -f 5,6 >table
	while read -r request result; do
		case $result in
		af*) array send "$request" expect "$result" ;;
		*) array send "$REQUESTS$request" expect "$RESULTS" closed ;;
		esac
	done <table
}

it splits "however a stream of requests is cut, the results are the same and in order"
t_splits() {
	pdu_setup
	for size in 1 2 7 8 27 28 119 121 1000 16384; do
		array split $size "$REQUESTS$REQUESTS" expect "$RESULTS$RESULTS"
	done
}

it bad_names "an overlong or unprintable responder is answered, and stays text in the log"
t_bad_names() {
	pdu_setup
	zeros=$(printf '%0128d' 0)
	head=010000000000000020010000004
	array send "ae0008003c010000${head}8e00001000000$zeros$(printf '%0448d' 0 | tr 0 6)" \
	    expect af00080014000000010000000000000002000000
	array send "ae00080062000000${head}8060001000000${zeros}610a1b5b22ff" \
	    expect af00080014000000010000000000000002010000
	logged '"a\x0a\x1b[\x22\xff"'
}

# Sets IDENTITY and PSK from a SHA-256 row, and writes one request for its entity.
outside_setup() {
	start
	IFS=$TAB read -r nqn _ key _ _ IDENTITY PSK <<-END
	$(rows connection.tsv | head -n 1)
	END
	put "$nqn" "$key"
	rows pdu.tsv | head -n 1 | cut -f 5 | bytes unhex >request
	# The AVE hangs up at what is not a request, and so the client ends.
	printf 'notapdu.' >>request
	REFUSAL=$(rows pdu.tsv | head -n 1 | cut -f 6 | sed 's/01000000$/02010000/')
}

# LibreSSL's program has no PSKs. Where it is the system's, OpenSSL's has another name.
OPENSSL=$(find /usr/local/bin -name 'eopenssl3*' 2>/dev/null | sort | tail -n 1)
OPENSSL=${OPENSSL:-openssl}

s_client() {
	"$OPENSSL" s_client -quiet -connect "127.0.0.1:$PORT" "$@" <request 2>err | bytes hex
}

it openssl "openssl s_client gets a result"
t_openssl() {
	outside_setup
	same "$(s_client -psk_identity "$IDENTITY" -psk "$PSK")" "$REFUSAL"
}

it gnutls "gnutls-cli gets a result, though it offers heartbeats"
t_gnutls() {
	atf_require_prog gnutls-cli
	outside_setup
	gnutls-cli --logfile=err --heartbeat --pskusername "$IDENTITY" --pskkey "$PSK" \
	    --priority NORMAL:-VERS-ALL:+VERS-TLS1.3:+ECDHE-PSK:+DHE-PSK \
	    -p "$PORT" 127.0.0.1 <request >reply
	same "$(bytes hex <reply)" "$REFUSAL"
}

it strangers "a wrong key, an unknown entity, TLS 1.2, no PSK and plain TCP get no verdict"
t_strangers() {
	outside_setup
	same "$(s_client -psk_identity "$IDENTITY" -psk "$(echo "$PSK" | tr 0-9 1-90)")" ""
	has err 'alert decrypt error'
	same "$(s_client -psk_identity "NVMe0R01 $OTHER $AVE" -psk "$PSK")" ""
	has err 'alert decrypt error'
	same "$(s_client -psk_identity "$(echo "$IDENTITY" | sed s/0R/0G/)" -psk "$PSK")" ""
	same "$(s_client -tls1_2 -cipher PSK -psk_identity "$IDENTITY" -psk "$PSK")" ""
	has err 'alert protocol version'
	same "$(s_client)" ""
	logged 'no PSK offered'
	succeeds peer "$PORT" send "$(bytes hex <request)" rest
	lacks out '^af'
	same "$(ask '.accepted + .refused' status)" 0
}

it two_identities "the identity that checks out wins, and picks the suite"
t_two_identities() {
	outside_setup
	IFS=$TAB read -r _ _ _ _ _ identity psk <<-END
	$(rows connection.tsv | sed -n 2p)
	END
	succeeds peer "$PORT" suites $SHA256:$SHA384 decoy "$IDENTITY" \
	    identity "$identity" "$psk" shake ask $OTHER key \
	    run "avectl -s sock connections"
	has out $SHA384
	# That the first was offered shows when it is the one complained of.
	fails 'alert 51' peer "$PORT" decoy "NVMe0R01 $OTHER $AVE" \
	    identity "$IDENTITY" "$(echo "$PSK" | tr 0-9 1-90)" shake
	logged "handshake of \"$OTHER\""
}

it groups "each group works alone, and after a HelloRetryRequest"
t_groups() {
	start
	enrol
	for group in X25519 P-256 P-384 ffdhe3072 X448:ffdhe3072; do
		succeeds peer "$PORT" groups $group as $ARRAY $AVE array.psk shake \
		    ask $HOST host.key run "avectl -s sock connections"
		has out '^1 0'
		has out " ${group#*:} "
	done
}

it choices "suites, groups and formulas can be turned off"
t_choices() {
	start "tls ciphers \"$SHA384\"" 'tls groups "P-384"' 'psk derivation tp8019'
	enrol
	set -- probe $HOST secret host.key
	ctl "$@" formula tp8019
	ctl "$@" formula tp8019 identity 0 hash sha512 role controller
	ctl_fails 'rejected the key' "$@"
	ctl_fails 'shares no suite' "$@" formula tp8019 ciphers $SHA256
	ctl_fails 'no verdict' "$@" formula tp8019 groups X25519
}

it psk_only "a handshake without a key exchange needs tls psk-only"
t_psk_only() {
	start
	enrol
	set -- pskonly groups X448 as $ARRAY $AVE array.psk shake ask $HOST host.key
	fails alert peer "$PORT" "$@"
	configure 'tls psk-only'
	ctl reload
	succeeds peer "$PORT" "$@"
	same "$(cat out)" "1 0"
}

it identities "an identity may end in a NUL, hold a space, or be as long as can be"
t_identities() {
	AVE=nqn.2026-01.org.example:$(printf '%0199d' 0)
	long=nqn.2026-01.org.example:$(printf '%0199d' 1)
	start
	enrol
	succeeds peer "$PORT" as $ARRAY "$AVE" array.psk nul shake
	ctl entity add "$HOST two" secret host.key
	ctl probe "$HOST two" secret host.key
	ctl entity add "$long" secret host.key
	has err 'too long for identity version 0'
	ctl probe "$long" secret host.key ciphers $SHA384
	ctl_fails 'too long for identity version 0' probe "$long" secret host.key identity 0
}

it ipv6 "it listens on IPv6"
t_ipv6() {
	ip -6 address show dev lo 2>/dev/null | grep -q ::1 ||
	    grep -qs ' lo$' /proc/net/if_inet6 || ifconfig lo0 inet6 ||
	    atf_skip "no IPv6 on loopback"
	start 'listen on ::1 port auto'
	enrol
	ctl probe $HOST secret host.key address "[::1]:$(ask '.listeners[1].port' status)"
	has out '\[::1\]'
}

it idle "an idle connection is closed, unless it sends KeyUpdates"
t_idle() {
	start 'idle timeout 2s'
	enrol
	array closed
	await answers 0 .connections status
	same "$(metric 'aved_disconnects_total{cause="idle"}')" 1
	set -- keyupdate pause 300
	array "$@" "$@" "$@" "$@" "$@" "$@" "$@" "$@" "$@" "$@" ask $HOST host.key
}

it name_lengths "responders of every length get right verdicts with every hash, round after round"
t_name_lengths() {
	start
	enrol
	gen list 199 | awk -F , '{ name = name "x"; print "nqn.2026-01.org.example:" name "," $2 }' >list
	ctl import list
	for hash in sha256 sha384 sha512; do
		ctl -j bench $ARRAY psk array.psk entities list requests 10000 hash $hash wrong 50 timeout 60s
		same "$(jq -c '[.verdicts, .wrong, .lost]' out)" '[10000,0,0]'
	done
	same "$(metric 'aved_verdicts_total{cause="unknown_entity"}')" 0
	below 10000 "$(metric 'aved_verdicts_total{cause="ok"}')" successes
	below 10000 "$(metric 'aved_verdicts_total{cause="wrong_response"}')" refusals
}
