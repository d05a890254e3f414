#!/usr/bin/env atf-sh
# avediscd and avectl discover, without a kernel.
# shellcheck source=regress/avediscd/discovery.sh
. "$(atf_get_srcdir)/source/regress/avediscd/discovery.sh"

it page "the page lists the AVEs, merged by NQN, over the wire and in a file"
t_page() {
	describe "ave $OTHER address 2001:db8::1 port 258" "ave $AVE address 192.0.2.7"
	for i in $(seq 254); do
		echo "ave $OTHER address 192.0.2.$i"
	done >>disc.conf
	serve
	discover nqn $DISC digests save fetched || atf_fail "$(cat err)"
	same "$(jq -c '[.entries, (.aves | length), .aves[1].address, .aves[2].port]' out)" \
	    '[2,257,"192.0.2.7",258]'
	atf_check avediscd -f disc.conf -w written
	atf_check cmp fetched written
	same "$(hex_at 0 24 written)" 0000000000000000020000000000000000000000e4190000
	same "$(hex_at 1252 44 written)" \
	    "020000000100531f7f000001$(printf %024d 0)0100531fc0000207$(printf %024d 0)"
	same "$(hex_at 1528 8 written)" 0200020120010db8
	atf_check -o match:"$OTHER +2001:db8::1 +258" avectl discover file written
	bytes slice 0 2000 <written >short
	fails TADLPL avectl discover file short
	echo "ave $OTHER address 192.0.2.255" >>disc.conf
	fails 'disc.conf:262: more than 255' avediscd -n -f disc.conf
	not discover nqn $OTHER || atf_fail "a stranger's NQN was served"
	has err 'does not serve that NQN'
}

it moving_page "a page that changes while it is being read is read again"
t_moving_page() {
	describe
	serve
	# ICReq, Connect, two properties and the header's Get Log Page come first.
	relay "$DISC_PORT" $((128 + 1096 + 3 * 72)) "sh reload.sh ave $AVE address ::1" >port &
	await test -s port
	DISC_PORT=$(cat port)
	discover || atf_fail "$(cat err)"
	same "$(jq -c '[.generation, (.aves | length)]' out)" '[1,2]'
}

it page_to_libave "libave finds the AVE through a page"
t_page_to_libave() {
	start
	enrol
	describe "ave $AVE address 127.0.0.1 port $(gen port)"
	atf_check avediscd -f disc.conf -w page
	succeeds avectl probe $HOST secret host.key page page
}

it commands "properties, Identify, features and log pages"
t_commands() {
	describe "subsystem $ARRAY address 192.0.2.10"
	serve
	ready '000/f01007f 000/1 000/0' 'command 0x7f 4 1 0 0 0 command 0x7f 4 0 0x1c 0 0
	    command 6 0 1 0 0 4096 save identify'
	same "$(hex_at 92 4 identify) $(hex_at 111 1 identify)" '000000a0 02'
	ready '000/a0000000 000/a0000000 002/0 002/0 000/0' 'command 9 0 11 0xa0000000 0 0
	    command 10 0 11 0 0 0 command 9 0 11 1 0 0 command 10 0 1 0 0 0 command 24 0 0 0 0 0'
	host 'digests/3 000/3 000/0 000/0' "init 3 31 connect $DISC 0 $ENABLE
	    command 2 0 0x0fff0070 0 1024 16384 save entry"
	same "$(bytes slice 0 1024 <entry | tr -cd 'a-z0-9.:-')" "4420${ARRAY}192.0.2.10"
	same "$(tail -c +1025 entry | tr -d '\0')" ''
	ready '000/0 000/9' 'command 0x7f 0 0 0x14 0x464001 0 command 0x7f 4 0 0x1c 0 0'
}

it control "the control socket shows status, connections and metrics, and reloads"
t_control() {
	guarded 'control socket "disc.sock"' 'control socket "monitor" read-only'
	gets_in nqn $DISC
	kept_out 'authentication failed' nqn $DISC secret array.key
	succeeds avectl -j -s monitor status
	same "$(jq -c '[.nqn, .accepted, .refused, .ave_reachable, .processes[1].role, .listeners[0].port]' out)" \
	    "[\"$DISC\",1,1,true,\"worker\",$DISC_PORT]"
	succeeds avectl -s monitor metrics
	has out '^avediscd_authentications_total.result="refused". 1$'
	has out '^avediscd_connections_limit [1-9]'
	fails read-only avectl -s monitor reload
	fails 'no such command' avectl -s disc.sock entity list
	echo frob >>disc.conf
	fails 'unknown statement' avectl -s disc.sock reload
	describe 'control socket "disc.sock"' 'control socket "monitor" read-only'
	succeeds avectl -s disc.sock reload
	ready 000/0 "run avectl|-j|-s|disc.sock|connections|>json $ALIVE"
	same "$(jq -r '.[] | "\(.nqn) \(.authenticated)"' json)" "$HOST false"
}

it statuses "anything else gets the proper status"
t_statuses() {
	describe
	serve
	host 'digests/0 00c/0 00c/0 000/1 00c/0 00c/0' "init 0 0 command 24 0 0 0 0 0 $ENABLE
	    connect $KNOWN 0 connect $KNOWN 0 command 6 0 1 0 0 4096"
	host 'digests/0 182/10100' "init 0 0 connect $OTHER 0"
	ready '001/0 002/0 001/0 002/0 109/0 002/0 002/0 00f/0 002/0 002/0' "command 0x80 0 0 0 0 0
	    command 0x7f 9 0 0 0 0 $RECEIVE command 6 0 2 0 0 4096 command 2 0 2 0 0 4
	    command 2 0 0x72 0 2 4 command 2 0 0x72 0 4096 4 command 2 0 0x72 0 0 8
	    command 2 0 0x72 0x100 0 0x4000004 command 0x7f 4 0 0x20 0 0"
	ready 105/0 'event event event event event hear'
	ready '002/0 185/0 001/0' 'command 0x7f 2 0 0 0 0 command 0x7f 8 0 0 0 0
	    command 0x7f 0xc0 0 0 0 0'
}

it psdt "PSDT may be 00b, but not reserved, and no command is fused"
t_psdt() {
	describe
	serve
	host 'digests/0 000/1 000/0 000/0 000/0 000/1 002/0 002/0' "flags 0 init 0 0
	    connect $KNOWN 0 $ENABLE $ALIVE command 2 0 0x72 0 0 4
	    flags 0x80 command 0x7f 4 0 0x1c 0 0 flags 0xc0 $ALIVE flags 0x41 $ALIVE"
}

it supported_logs "log page 00h lists the three pages"
t_supported_logs() {
	describe
	serve
	ready '000/0 000/0 002/0' 'command 2 0 0xff0000 0 0 1024 save all
	    command 2 0 0x20000 0 448 12 save part command 2 0 0 0 1028 4'
	same "$(bytes hex <all)" \
	    "01$(printf %0894d 0)010000000000000001$(printf %01134d 0)"
	same "$(bytes hex <part)" 010000000000000001000000
}

# host_data FLAGS CCCID-AND-TTAG DATAO DATAL: a step that sends four bytes.
host_data() {
	echo "raw 06${1}18181c000000$2$3${4}0000000000000000"
}

it r2t "a command's data is fetched with an R2T, and every field is checked"
t_r2t() {
	describe
	serve
	host 'digests/0 000/1 000/0' "init 0 0 r2t 1024 connect $KNOWN 0 $ENABLE"
	host 'digests/3 000/2 000/0' "init 3 7 r2t 100 connect $KNOWN 0 $ENABLE"
	host 'digests/2 r2t/1024 022/0' "init 2 0 r2t 0 connect $KNOWN 0 connect $KNOWN 0"
	host 'digests/2 022/0 000/3' "init 2 0 r2t 100 post connect $KNOWN 0 damage 1 hear
	    connect $KNOWN 0"
	host 'digests/0 term/2/0 closed' "init 0 0 $(host_data 04 1a100100 00000000 04000000) hear"
	while read -r fault fields; do
		# shellcheck disable=SC2086
		host "digests/0 r2t/1024 term/$fault closed" \
		    "init 0 0 r2t 0 connect $KNOWN 0 $(host_data $fields) hear"
	done <<-END
	1/1 04 1a100100 00000000 04000000
	1/8 00 1b100100 00000000 04000000
	1/10 00 1a100200 00000000 04000000
	1/16 00 1a100100 00000000 08000000
	2/0 00 1a100100 04000000 04000000
	4/0 00 1a100100 00040000 04000000
	END
}

it termination "a broken PDU gets a termination PDU, and then the end"
t_termination() {
	describe
	serve
	host 'term/2/0 closed' 'command 24 0 0 0 0 0 hear'
	host 'digests/0 term/2/0 closed' 'init 0 0 init 0 0 hear'
	host 'term/1/10 closed' 'init 0 32 hear'
	host 'term/1/0 closed' 'raw 474554202f20485454502f31 hear'
	host 'term/1/2 closed' 'raw 0000400080000000 hear'
	host 'digests/0 term/5/0 closed' "init 0 0 raw 04004848ffffff7f$(printf %0128d 0) hear"
	host "digests/1 term/3/$((0x12345678)) closed" \
	    "init 1 0 raw 040148004c000000$(printf %0128d 0)78563412 hear"
	host 'term/6/8 closed' "raw 000080008000000001$(printf %0238d 0) hear"
	# The first of several wrong fields is named.
	host 'digests/0 term/1/1 closed' 'init 0 0 raw 0401400048000000 hear'
	host 'digests/2 term/1/4 closed' 'init 2 0 raw 0402480008000000 hear'
	host 'digests/2 term/1/4 closed' "init 2 0 raw 040248484a000000$(printf %0132d 0) hear"
	host 'digests/0 term/1/3 closed' "init 0 0 raw 040048404c000000$(printf %0136d 0) hear"
	host 'digests/0 term/1/0 closed' "init 0 0 raw 0500180018000000$(printf %032d 0) hear"
	host 'digests/0 closed' 'init 0 0 raw 0200180004000000'
	host 'digests/2 022/0 000/1' "init 2 0 damage 1 connect $KNOWN 0 connect $KNOWN 0"
}

it timeouts "the keep alive timeout, the idle timeout and max connections hold"
t_timeouts() {
	describe 'idle timeout 2s' 'max connections 1'
	serve
	host 'digests/0 000/1 closed' "init 0 0 connect $KNOWN 200 hear"
	await grep -q 'keep alive timeout' disc.log
	ready closed "run !|avectl|discover|address|127.0.0.1:$DISC_PORT hear"
	has err 'controller is full'
	await grep -q 'idle timeout' disc.log
}

it keep_alive "with TBKAS, a command pays for the timer's next period too"
t_keep_alive() {
	describe
	serve
	host 'digests/0 000/1 000/0 000/0 closed' "init 0 0 connect $KNOWN 3000 $ENABLE
	    run sleep|4 $ALIVE hear under 9000"
	has disc.log 'keep alive timeout'
}

it crowd "a crowd of silent hosts keeps nobody out"
t_crowd() {
	need_descriptors 1500
	describe 'idle timeout 2s' 'max connections 1'
	serve
	gen psk >key
	succeeds flood "$DISC_PORT" silent 1500 $HOST $AVE key \
	    "avectl discover address 127.0.0.1:$DISC_PORT"
}

it events "a changed page sends one notice, to hosts that asked, until it is read"
t_events() {
	describe
	serve
	change="run sh|reload.sh|ave|$AVE|address|192.0.2"
	alive='command 24 0 0 0 0 0'
	ready '000/80000000 000/0' "command 9 0 11 0x80000000 0 0 event $change.1 $alive"
	ready '000/20000000 000/0 000/72f202 000/0 000/0 000/0 000/0 000/72f202' \
	    "command 9 0 11 0x20000000 0 0 event run sh|reload.sh $alive $change.2 hear
	    event $change.3 $alive command 2 0 0x8072 0 0 4 $change.4 $alive
	    command 2 0 0x72 0 0 4 $change.5 hear"
	ready '000/a0000000 000/70f002' "command 9 0 11 0xa0000000 0 0
	    run sh|reload.sh|subsystem|$ARRAY|address|::1 event hear"
	same "$(generation)" 5
}

it persistent "a keep alive timeout in Connect enables the notice F0h, even after a reset"
t_persistent() {
	describe
	serve
	mask='command 10 0 11 0 0 0'
	ready 000/0 "$mask"
	host 'digests/0 000/2 000/0 000/0 000/80000000 000/70f002 000/0 000/0' "init 0 0
	    connect $KNOWN 60000 command 0x7f 0 0 0x14 0x460000 0 $ENABLE $mask event
	    run sh|reload.sh|subsystem|$ARRAY|address|::1 hear command 9 0 11 0 0 0 $mask"
}

restart() {
	kill -9 "$DISC_PID"
	wait "$DISC_PID"
	serve
}

it generations "GENCTR moves by one with a change, and never repeats across restarts"
t_generations() {
	describe
	serve
	same "$(generation)" 0
	sh reload.sh 'frob'
	has disc.log 'disc.conf:6: unknown statement'
	describe "ave $AVE address 192.0.2.1"
	sh reload.sh
	same "$(generation)" 1
	restart
	same "$(generation)" 1
	describe
	restart
	same "$(generation)" 2
	kill -9 "$(pgrep -P "$DISC_PID")"
	same "$(generation)" 2
	echo junk >state/of/it/generations
	fails damaged avediscd -d -f disc.conf
}

it descriptors "hosts and avectl together leave descriptors for a reload"
t_descriptors() {
	umask 077
	gen psk >any.psk
	describe 'control socket disc.sock' 'control socket look.sock read-only'
	within files=200 avediscd -dv -f disc.conf 2>disc.log &
	await grep -q 'ready as' disc.log
	port=$(sed -n 's/.*listening on 127.0.0.1://p' disc.log)
	set -- $DISC $AVE any.psk
	succeeds flood "$port" silent 200 "$@" \
	    "flood look.sock stalled 64 $* 'flood disc.sock stalled 64 $* \"avectl -s disc.sock reload\"'"
	same "$(avectl -j -s disc.sock status | jq .children_died)" 0
}
