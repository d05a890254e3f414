#!/usr/bin/env atf-sh
# What one process cannot get from another.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

# Runs aved with the impostor in place of that front end.
subvert() {
	cp -R "$BUILD/sbin" "$BUILD/libexec" .
	cp "$BUILD/regress/tools/impostor" "libexec/aved/aved-$1"
	AVED=sbin/aved
	export IMPOSTOR="$PWD"
	shift
	start 'prefork 1' "$@"
	enrol
	cp array.psk key
	VERIFIER=$(pids verifier)
	expelled=0
}

says() {
	: >heard
	echo "$@" >steps.new
	mv steps.new steps
}

hears() {
	await grep -qx "$1" heard
}

expulsions() {
	[ "$(grep -c 'died of signal 9' log)" = "$1" ]
}

# Those steps end the front end, get it no verdict, and leave the verifier be.
ends_it() {
	says "$@" hear
	expelled=$((expelled + 1))
	await expulsions $expelled
	lacks heard result
	same "$(pids verifier)" "$VERIFIER"
}

it honest "with a valid binder, the impostor is served as that entity and no other"
t_honest() {
	subvert frontend
	says hello hear open ask hear ask-as-host hear
	hears 'result 2'
	same "$(tr '\n' , <heard)" 'admitted with 32 bytes of PSK,result 1,result 2,'
}

it no_binder "without a valid binder there is no PSK and no verdict"
t_no_binder() {
	subvert frontend
	ends_it forge hear open
	same "$(cat heard)" 'denied in 9 bytes'
	ends_it pose hear ask
	same "$(cat heard)" 'denied in 9 bytes'
	ends_it ask
	ends_it hello hear ask
}

it overreach "it cannot change a connection's entity, claim a pin or run a command"
t_overreach() {
	subvert frontend
	ends_it hello hear open pose
	ends_it "pin=$(printf '%064d' 0)"
	ends_it command
	ctl entity show $HOST
}

it delegation "it gets a response only on a session of the delegated entity, for a host's right response"
t_delegation() {
	subvert frontend
	ctl delegation add $HOST
	says hello hear open-alpn two-way hear
	hears 'result 1 with 0 bytes'
	ctl delegation add $ARRAY
	says hear two-way hear two-way-as-host hear
	hears 'result 2 with 0 bytes'
	same "$(tr '\n' , <heard)" 'notice,result 1 with 32 bytes,result 2 with 0 bytes,'
	ends_it next two-way
	ends_it hello hear two-way
	ends_it forge hear two-way
}

it malformed "malformed messages end that front end, not the verifier"
t_malformed() {
	subvert frontend
	ends_it short
	ends_it garbage
	ends_it open
}

it stubborn "one that keeps a revoked connection gets no verdict, and is ended"
t_stubborn() {
	subvert frontend
	says hello hear open hear ask hear
	await answers 1 .connections status
	ctl entity disable $ARRAY
	hears 'result 0'
	await expulsions 1
}

it dawdler "nor can it gain time by closing revoked connections one by one"
t_dawdler() {
	subvert frontend
	set -- hello hear open next
	says "$@" "$@" "$@" "$@" hear dawdle dawdle dawdle dawdle
	await answers 4 .connections status
	ctl entity disable $ARRAY
	await expulsions 1
}

it chatter "nor can it fill the log"
t_chatter() {
	subvert frontend
	says chatter
	logged 'more lines of a child'
	below "$(wc -l <log)" 1000 'log lines'
}

it locked "the verifier locks its heap, where libcrypto keeps the sealing keys"
t_locked() {
	need_root
	[ -z "${SANITIZED:-}" ] || atf_skip "the sanitizers have a heap of their own"
	start
	gen list 2000 >list
	ctl import list
	same "$(ask .keys_locked status)" true
	lacks log swap
	below 100 "$(memscan "$(pids verifier)")" 'KiB locked'
	# This time the keys come from the store, after the sandbox has closed.
	finish
	launch
	same "$(ask '[.keys_locked, .entities] | @text' status)" '[true,2000]'
	lacks log swap
	below 500 "$(memscan "$(pids verifier)")" 'KiB locked after a restart'
}

it certificates "the certificate front end speaks only for pinned entities, and gets no PSK"
t_certificates() {
	certificate ca
	subvert certfront 'listen on 127.0.0.1 port auto certificate ca.pem key ca.key ca ca.pem'
	ctl cert set $ARRAY cert ca.pem
	ends_it hello
	same "$(cat heard)" ''
	ends_it "pin=$(printf '%064d' 0)" hear open
	same "$(cat heard)" 'denied in 9 bytes'
	says "pin=$(openssl x509 -in ca.pem -outform DER | openssl sha256 -r | cut -c 1-64)" \
	    hear open ask hear
	hears 'result 1'
	has heard 'admitted with 0 bytes'
}

it stranger "a stranger's uid is refused, even if the socket lets it in"
t_stranger() {
	need_root
	start 'control socket "monitor" read-only'
	cp "$BUILD/sbin/avectl" .
	chmod 755 . avectl
	set -- within uid=12345 ./avectl
	fails 'Permission denied; only root and the user' "$@" -s sock status
	fails 'Permission denied; a folder' "$@" -s store/sock status
	chmod 666 sock
	fails 'permission denied to uid 12345' "$@" -s sock entity add $HOST
	succeeds "$@" -s monitor metrics
	same "$(ask .entities status)" 0
	finish
	start 'control socket "monitor" read-only group daemon'
	fails 'Permission denied; it is for the group' "$@" -s monitor metrics
}

it memory "no secret, Ke or PSKea is in the parent, a front end, the files or the log"
t_memory() {
	need_root
	start
	ctl log verbose
	enrol
	IFS=$TAB read -r nqn _ key _ retained _ <<-END
	$(sed -n 2p "$VECTORS/connection.tsv")
	END
	echo "$key" >vector.key
	ctl entity add "$nqn" secret vector.key
	ctl probe "$nqn" secret vector.key
	accepted $HOST host.key
	refused $HOST array.key
	rejected $HOST array.key
	ctl reload
	{
		echo "$retained"
		cat master.key
		printf %s "${nqn}NVMe-over-Fabrics" |
		    openssl sha256 -mac HMAC -macopt "hexkey:$(gen hex vector.key)" -binary | bytes hex
		for file in vector.key host.key array.key array.psk; do
			gen hex $file
			cut -d : -f 3 $file | bytes slice 0 40 | bytes hex
			gen hex $file | bytes slice 0 64 | bytes hex
		done
	} >needles
	memscan "$(pids verifier)" needles >found
	case $? in
	0) ;;
	2) atf_skip "may not read another process" ;;
	*) atf_fail "memscan failed" ;;
	esac
	has found "$(gen hex host.key)"
	for pid in "$PID" $(pids frontend); do
		atf_check memscan "$pid" needles
	done
	cat store/* log | bytes hex >files
	not grep -qFf needles files || atf_fail "a key is in the store or the log"
}
