#!/usr/bin/env atf-sh
# avectl discover, against a scripted controller that behaves as SPDK does.
# shellcheck source=regress/avediscd/discovery.sh
. "$(atf_get_srcdir)/source/regress/avediscd/discovery.sh"

# target QUIRK: starts the controller, which writes what it hears to "heard".
target() {
	if [ ! -f page ]; then
		describe
		atf_check avediscd -f disc.conf -w page
		gen secret >host.key
		gen secret >own.key
	fi
	rm -f port
	nvmetarget page host.key own.key "$1" >port 2>heard &
	TARGET_PID=$!
	await test -s port
	DISC_PORT=$(cat port)
}

heard() {
	wait "$TARGET_PID" || atf_fail "$(cat heard)"
	same "$(xargs <heard)" "$1"
}

it spdk "messages come without padding, and data without a completion"
t_spdk() {
	target none
	gets_in save fetched
	heard 'negotiate reply'
	atf_check cmp fetched page
	target none
	gets_in controller-secret own.key digests
	heard 'negotiate reply success2'
	target none
	kept_out 'refused us: authentication failed' secret own.key
	heard 'negotiate reply'
}

it objections "whatever is wrong with a message, Failure2 says so"
t_objections() {
	while read -r quirk messages; do
		target "$quirk"
		kept_out 'unusable|wrong' secret host.key controller-secret own.key \
		    hashes sha256 groups null:ffdhe2048
		heard "negotiate $messages"
	done <<-END
	sequence failure2/6
	length failure2/6
	share failure2/6
	cut failure2/6
	transaction failure2/6
	hash failure2/4
	group failure2/5
	order failure2/7
	proof reply failure2/1
	END
}

it short_page "a log page must come whole"
t_short_page() {
	target page
	kept_out 'data is incomplete' secret host.key
}

it trailer "what follows TADLPL is ignored"
t_trailer() {
	describe
	atf_check avediscd -f disc.conf -w page
	echo 'left over' >>page
	atf_check -o match:"$AVE +127.0.0.1 +8019" avectl discover file page
}

it closed_port "a closed port is called that"
t_closed_port() {
	fails 'Connection refused' avectl discover address "127.0.0.1:$(gen port)"
}
