#!/usr/bin/env atf-sh
# The certificate listener.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

LISTEN='listen on 127.0.0.1 port auto certificate server.pem key server.key ca ca.pem'

setup() {
	certificate ca
	certificate server ca
	certificate client ca
	start "$LISTEN" "$@"
	enrol
	ctl cert set $ARRAY cert client.pem
	CERT_PORT=$(ask '.listeners[1].port' status)
}

probe() {
	avectl -s sock probe $ARRAY secret array.key cert "$1.pem" key "$1.key" ca "${2:-ca}.pem" \
	    >out 2>err
}

turned_away() {
	not probe "$1" || atf_fail "$1 was served"
	has err 'rejected the certificate'
}

# Only "openssl ca" takes dates in the past in every version.
expired_certificate() {
	certificate "$1" ca
	: >index
	echo 02 >serial
	printf '%s\n' '[ca]' default_ca=ours '[ours]' database=index serial=serial policy=any \
	    '[any]' commonName=supplied >ca.cnf
	succeeds openssl ca -batch -notext -config ca.cnf -md sha256 -outdir . -cert ca.pem \
	    -keyfile ca.key -startdate 200101000000Z -enddate 200102000000Z -in request -out "$1.pem"
}

client() {
	succeeds peer "$CERT_PORT" certificate $ARRAY client.pem client.key shake "$@"
}

it pinned "a pinned certificate's entity is the authenticator"
t_pinned() {
	setup
	probe client || atf_fail "$(cat err)"
	client ask $HOST host.key ask $HOST array.key run 'avectl -s sock connections'
	same "$(head -n 2 out | xargs)" '1 0 2 1'
	has out "$ARRAY .* cert "
	succeeds peer "$CERT_PORT" certificate $HOST client.pem client.key shake ask $HOST host.key
	same "$(cat out)" '2 1'
	same "$(ask '.processes[] | select(.role == "certfront").sandbox' status)" \
	    "$(ask '.processes[] | select(.role == "verifier").sandbox' status)"
	ctl_fails 'already pinned' cert set $HOST cert client.pem
	ctl_fails 'no certificate' cert set $HOST cert client.key
	gen list 100 >list
	ctl import list
	ctl bench $ARRAY cert client.pem key client.key ca ca.pem entities list \
	    requests 50000 depth 2000 timeout 60s
}

it s_client "openssl s_client gets a result, however the request is cut"
t_s_client() {
	setup
	IFS=$TAB read -r _ _ secret _ request result <<-END
	$(sed -n 2p "$VECTORS/pdu.tsv")
	END
	echo "$secret" >host.key
	ctl secret set $HOST secret host.key
	echo "${request}0000000000000000" | bytes unhex >request
	set -- openssl s_client -quiet -connect "127.0.0.1:$CERT_PORT" -CAfile ca.pem -verify_return_error
	same "$("$@" -cert client.pem -key client.key <request 2>err | bytes hex)" "$result"
	same "$("$@" <request 2>err)" ''
	same "$("$@" -tls1_2 -cert client.pem -key client.key <request 2>err)" ''
	client split 1 "$request" expect "$result" keyupdate send "$request" expect "$result"
}

it tickets "neither listener sends a session ticket"
t_tickets() {
	setup
	client ask $HOST host.key noticket
	ctl reload
	client ask $HOST host.key noticket
	succeeds peer "$PORT" as $ARRAY $AVE array.psk shake ask $HOST host.key noticket
}

it burst "on either listener, a request behind many records in one write is answered"
t_burst() {
	setup
	IFS=$TAB read -r _ _ secret _ request result <<-END
	$(sed -n 2p "$VECTORS/pdu.tsv")
	END
	echo "$secret" >host.key
	ctl secret set $HOST secret host.key
	client burst 30 "$request" expect "$result"
	succeeds peer "$PORT" as $ARRAY $AVE array.psk shake burst 2000 "$request" expect "$result"
}

it others "unpinned, expired and foreign certificates get nothing"
t_others() {
	setup
	certificate unpinned ca
	turned_away unpinned
	logged 'is not pinned'
	expired_certificate expired
	ctl cert set $ARRAY cert expired.pem
	turned_away expired
	certificate other-ca
	certificate foreign other-ca
	ctl cert set $ARRAY cert foreign.pem
	turned_away foreign
	fails alert peer "$CERT_PORT" as $ARRAY $AVE array.psk suites TLS_AES_128_CCM_SHA256 shake
	same "$(ask '.accepted + .refused' status)" 0
	ctl cert set $ARRAY cert client.pem
	not probe client other-ca || atf_fail "a server of another CA was trusted"
	has err "server's certificate"
	ctl_fails 'mismatch' probe $ARRAY secret array.key cert client.pem key client.key \
	    ca ca.pem name elsewhere.example
}

it revoked "unpinning or disabling closes live connections; a pin can be rotated"
t_revoked() {
	setup
	client ask $HOST host.key run "avectl -s sock entity disable $ARRAY" gone
	turned_away client
	ctl entity enable $ARRAY
	client ask $HOST host.key run "avectl -s sock cert remove $ARRAY" gone
	ctl cert set $ARRAY cert client.pem
	certificate next ca
	openssl x509 -in next.pem -outform DER -out next.der
	ctl cert set $ARRAY cert next.der grace 1h
	probe next || atf_fail "$(cat err)"
	client ask $HOST host.key run "avectl -s sock cert retire $ARRAY" gone
}

it idle "an idle close that crosses a request is not taken for a rejection"
t_idle() {
	setup 'idle timeout 1s'
	succeeds lateverify "$CERT_PORT" client.pem client.key ca.pem \
	    'until avectl -s sock metrics | grep -q "idle.*1$"; do sleep 0.1; done'
	same "$(cat out)" 'refused by the AVE'
}

it upgraded "first started after an upgrade, it is of its parent's release"
t_upgraded() {
	certificate ca
	certificate server ca
	cp -R "$BUILD/sbin" "$BUILD/libexec" .
	AVED=sbin/aved
	program=libexec/aved/aved-certfront
	# The parent cannot keep a program that it lacks, so it restarts.
	mv $program .
	start
	mv aved-certfront $program
	configure "$LISTEN"
	kill -HUP "$PID"
	logged 'aved-certfront has been replaced; restarting'
	await answers true 'any(.processes[]; .role == "certfront")' status
	finish
	[ "$(uname)" != OpenBSD ] || return 0
	start
	rm $program
	cp sbin/avectl $program
	configure "$LISTEN"
	ctl reload
	answers true 'any(.processes[]; .role == "certfront")' status || atf_fail "no certfront"
}

it reload "it starts only when configured, and a reload checks its files"
t_reload() {
	certificate ca
	certificate server ca
	certificate client ca
	start
	enrol
	ctl cert set $ARRAY cert client.pem
	same "$(pids certfront)" ''
	configure "$LISTEN"
	ctl reload
	probe client || atf_fail "$(cat err)"
	CERT_PORT=$(ask '.listeners[1].port' status)
	certificate server ca
	client run 'avectl -s sock reload' ask $HOST host.key
	cp client.key server.key
	ctl_fails 'certificate, key or ca' reload
	probe client || atf_fail "$(cat err)"
	# A restarted front end meets the bad file too; the others must go on.
	kill -9 "$(pids verifier)"
	logged 'not serving until a reload'
	accepted $HOST host.key
	finish
	fails 'certificate, key or ca' aved -d -f aved.conf
	chmod 440 server.key
	succeeds aved -n -f aved.conf
	chmod 644 server.key
	fails 'others can read' aved -n -f aved.conf
}
