#!/usr/bin/env atf-sh
# avectl import: each secret goes to its owner, for its own peers, or nowhere.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

TROUBLE=$SOURCE/regress/samples/trouble
NODE=nqn.2026-01.org.example:node
POOL=nqn.2026-01.org.example:pool-1

# Starts aved with ARRAY as an authenticator, and keys a, b and c.
setup() {
	start
	gen psk >array.psk
	ctl entity add $ARRAY psk array.psk
	ctl backup empty
	for key in a b c; do
		gen secret >$key
	done
	A=$(cat a) B=$(cat b) C=$(cat c)
}

# Prints each stored secret as its owner, or as owner@peer, by their last parts.
stored() {
	for nqn in $(ask '.[].nqn' entity list | grep -vx $ARRAY); do
		ask ".keys[] | \"$nqn@\\(.peer // \"\")\"" entity show "$nqn"
	done | sed -e 's/nqn[^:@]*://g' -e 's/@$//' | paste -s -d ' ' -
}

# key_in FILE NUMBER: prints that one of the file's secrets.
key_in() {
	tr -c 'A-Za-z0-9+/=:-' '\n' <"$1" | grep '^DHHC' | sed -n "$2p"
}

# Each line is what gets stored, and a source. HOST's secret is a, OTHER's b.
imports() {
	while IFS='|' read -r expected text; do
		ctl restore empty
		printf '%b\n' "$text" >source
		ctl import "$@" source
		same "$(stored) from $text" "$expected from $text"
		case " $expected " in *' host '*) accepted $HOST a ;; esac
		case " $expected " in *' other '*) accepted $OTHER b ;; esac
	done
}

# Each line is the cause, and a source.
refusals() {
	while IFS='|' read -r pattern text; do
		printf '%b\n' "$text" >source
		ctl_fails "$pattern" import "$@" source
		lacks err '[A-Za-z0-9+/]{24}'
	done
	same "$(stored)" ''
}

it samples "the inputs that operators get wrong have the right results"
t_samples() {
	setup
	ctl_fails '-n names the subsystem, and no host is named' import "$TROUBLE/connect-line.txt"
	ctl_fails 'warning: skipped controller secrets' import "$TROUBLE/controller-column.csv"
	ctl_fails 'no format .*nvmetcli' import "$TROUBLE/settings.env"
	ctl import "$TROUBLE/peer-column.csv"
	same "$(stored)" node-a@pool-1
	for path in etc-nvme etc-nvme/nvme-fabrics.conf flat-hosts.json ownerless-controller.json; do
		ctl restore empty
		ctl import "$TROUBLE/$path"
		same "$(stored)" node-a
		key_in "$(find "$TROUBLE/$path" -type f ! -name hostnqn)" 1 >key
		accepted $NODE-a key
	done
	has err 'skipped controller secrets'
}

it headers "headings say whose each secret is, in any order and spelling"
t_headers() {
	setup
	imports <<-END
	host other|hostnqn,subsysnqn,dhchap_key,dhchap_ctrl_key\n$HOST,$OTHER,$A,$B
	host other|Controller Secret;Host Secret;Target;Initiator\n$B;$A;$OTHER;$HOST
	host other|nqn,hostnqn,dhchap-secret,dhchap-ctrl-secret\n$OTHER,$HOST,$A,$B
	host other|Host NQN  Subsystem NQN  Host key  Ctrl key\n$HOST $OTHER $A $B
	host other|# host subnqn key ckey\n$HOST $OTHER $A $B
	host other|Host,Secret\n$HOST,$A\nSubsystem,Secret\n$OTHER,$B
	host other|Host and subsystem secrets\n$HOST $A\n$OTHER $B
	host|nqn,secret,ctrl_key\n$HOST,$A,$B
	host|Hostname,NQN,Secret\nweb1,$HOST,$A
	host|$HOST = $A
	host|nqn,peer,secret\n$HOST,*,$A
	other|Subsystem NQN,Controller secret\n$OTHER,$B
	host@other|Secret,Peer NQN,Host\n$A,$OTHER,$HOST
	host@other|nqn peer secret\n$HOST $OTHER $A
	host host@other|nqn,peer,secret\n$HOST,,$A\n$HOST,$OTHER,$A
	END
	ctl restore empty
	refusals <<-END
	skipped controller|Host NQN Controller Secret\n$HOST $B
	skipped controller|Initiator,Bidirectional secret\n$HOST,$B
	no host's NQN|subsysnqn,dhchap_key\n$OTHER,$A
	no host's NQN|nqn,hostnqn,dhchap_key\n$OTHER,,$A
	headed as a controller's|nqn,ctrl_key\n$HOST,$B
	several NQNs|nqn,hostnqn,secret\n$OTHER,$HOST,$A
	may be the host's|Host,Subsystem NQN,Secret\nweb1,$OTHER,$A
	either side|nqn,peer,peer secret\n$HOST,$OTHER,$B
	do not match|hostnqn,note,dhchap_key,ctrl_key\n$HOST,a,b,,$A
	do not match|hostnqn,ctrl_key\n$HOST\t$B
	not headed as one|hostnqn,note,ctrl_key\n$HOST,$B
	other side's|hostnqn,type,key\n$HOST,controller,$B
	other side's|$HOST dhchap_ctrl_key $B
	holds several|nqn,peer,secret\n$HOST,$OTHER $ARRAY,$A
	command line|$HOST $A\nconnect -n $OTHER -S $B
	END
}

it command_lines "options say whose each secret is, in each of their forms"
t_command_lines() {
	setup
	imports <<-END
	host other|nvme connect -t tcp -n $OTHER -q $HOST -S $A -C $B
	host other|sudo nvme connect --dhchap-ctrl-secret=$B --hostnqn "$HOST" --nqn=$OTHER --dhchap-secret '$A'
	host other|modprobe nvme-tcp; /sbin/nvme connect -n$OTHER \0134\n  -hostnqn=$HOST -S$A -C $B # up
	host|nvme\0302\0240discover -q\0302\0240$HOST -S $A
	host|nvme connect-all -q $HOST -S $A -C $B
	host|--transport=tcp --hostnqn=$HOST --dhchap-secret=$A
	END
	imports per-peer <<-END
	host@other other@host|nvme connect -n $OTHER -q $HOST -S $A -C $B
	host|nvme discover -q $HOST -S $A
	END
	ctl restore empty
	refusals <<-END
	no host is named|nvme connect --nqn $OTHER --dhchap-secret $A
	no host is named|nvme discover -S $A
	not written out|nvme connect -n $OTHER -q \$(cat hostnqn) -S $A
	follows none|nvme connect -n $OTHER -q $HOST --secret $A
	given twice|nvme connect -q $OTHER -q $HOST -S $A
	END
}

it unknown "any other format gets one message, which lists those that are read"
t_unknown() {
	setup
	while read -r text; do
		printf '%b\n' "$text" >source
		ctl_fails 'configfs.*nvmetcli, nvme-cli 2 and SPDK' import source
		same "$(grep -c . err) for $text" "2 for $text"
	done <<-END
	---\nhosts:\n  - nqn: $HOST\n    secret: $A\n  - nqn: $OTHER\n    secret: "$B"
	$HOST: $A
	- {subsystem: $OTHER, secret: $A}
	$HOST:\n  - $A
	export NQN=$HOST KEY=$A
	PAIR="$OTHER $A"
	\$RPC add_host $OTHER $A
	#!/bin/sh\nadd_host $OTHER $A
	echo $B > /sys/kernel/config/nvmet/hosts/$HOST/dhchap_ctrl_key
	rpc.py nvmf_subsystem_add_host $OTHER $HOST --dhchap-key key0
	./scripts/rpc.py nvmf_subsystem_add_host $OTHER --dhchap-key $A
	nvmetcli /hosts/$HOST set dhchap key=$A
	nvme gen-dhchap-key -n $OTHER\n$A
	set -e\nconnect_volume $OTHER $A
	for i in 1 2; do\n  up $OTHER $A\ndone
	[ctrl_keys]\n$HOST = $B
	[controller secrets]\n$HOST $B
	ctl_keys:\n  $HOST $B
	[storage]\n$HOST = $B
	ctrl_keys:\n  - $HOST $B
	\0342\0200\0223n $OTHER \0342\0200\0223S $A
	\0342\0200\0224nqn $OTHER \0342\0200\0224dhchap-secret $A
	<host nqn="$HOST"><key>$A</key></host>
	[{"name": "$HOST", "secret": "$A"}, {"name": "$OTHER", "secret": "$B"}]
	END
	same "$(stored)" ''
}

it paths "several paths are one source, in any mix of formats"
t_paths() {
	setup
	all='node-a node-b node-c pool-1@node-a pool-1@node-b pool-1@node-c'
	ctl import "$TROUBLE"/per-host/*.json
	same "$(stored)" "$all"
	ctl restore empty
	echo "$HOST $A" >list
	ctl import "$TROUBLE/per-host" list
	same "$(stored)" "host $all"
	echo "$HOST $B" >rival
	ctl_fails 'rival:1: conflict: .* at list:1' import replace list rival
	for n in $(gen list 100 | awk '{ print NR }'); do
		gen list 1 1 "$n" >"part$n"
	done
	same "$(ask .added import part*)" 100
	atf_check -s exit:2 -e match:'must come before' avectl -s sock import list dry-run rival
	atf_check -s exit:2 -e match:'only one' avectl -s sock import - -
}

it one_by_one "per-peer lets files come one by one, and locks nobody out"
t_one_by_one() {
	setup
	ctl import "$TROUBLE/per-host/a.json"
	ctl_fails '"per-peer"' import "$TROUBLE/per-host/b.json"
	ctl import dry-run replace "$TROUBLE/per-host/b.json"
	has err "$POOL; this locks out"
	ctl import per-peer "$TROUBLE/per-host/b.json"
	same "$(stored)" 'node-a node-b pool-1 pool-1@node-b'
	ctl restore empty
	ctl import per-peer "$TROUBLE/per-host/a.json"
	ctl import per-peer "$TROUBLE/per-host/b.json"
	ctl import "$TROUBLE/per-host/c.json"
	same "$(stored)" 'node-a node-b node-c pool-1@node-a pool-1@node-b pool-1@node-c'
	for node in a b; do
		ctl psk set $NODE-$node psk array.psk
	done
	key_in "$TROUBLE/per-host/a.json" 2 >key
	accepted $POOL key $NODE-a array.psk
	refused $POOL key $NODE-b array.psk
	refused $POOL key
	imports per-peer <<-END
	host|[Host]\nhostnqn=$HOST\nkxchap-secret=$A\n[Subsystem]\nnqn=$OTHER
	END
	ctl restore empty
	refusals per-peer <<-END
	no NQN names that peer|[Subsystem]\nnqn=$OTHER\nkxchap-ctrl-secret=$B
	END
}

it no_copy "replace does not copy the main secret into a peer's row"
t_no_copy() {
	setup
	ctl entity add $HOST secret a
	printf 'host,subsystem,host key\n%s,%s,%s\n%s,%s,%s\n' \
	    $HOST $ARRAY "$A" $HOST $OTHER "$B" >list
	ctl import replace list
	same "$(stored)" 'host host@other'
	accepted $HOST a
	ctl secret set $HOST secret c
	refused $HOST a
}

it hostnqn_file "a hostnqn file names the host only where nothing else does"
t_hostnqn_file() {
	setup
	mkdir nvme-fabrics.conf.d
	echo $HOST >hostnqn
	printf '[Subsystem]\nnqn=%s\nkxchap-secret=%s\n' $OTHER "$A" >nvme-fabrics.conf.d/a.conf
	fails 'no NQN goes' sh -c 'avectl -s sock import - <nvme-fabrics.conf.d/a.conf'
	refusals <<-END
	host is not certain|[Subsystem]\nnqn=$OTHER\nhostnqn=$NODE\nkxchap-secret=$C
	host is not certain|[Hosts]\nhostnqn=$NODE\n[Subsystem]\nnqn=$OTHER\nkxchap-secret=$C
	NQN is empty|[Host]\nhostnqn=$HOST\n[Subsystem]\nnqn=\nkxchap-secret=$C
	END
	ctl import nvme-fabrics.conf.d
	accepted $HOST a
	imports <<-END
	other|[Host]\nhostnqn=$OTHER\nkxchap-secret=$B
	END
}

it later_headers "a row without a key replaces the header only if it plainly is one"
t_later_headers() {
	setup
	refusals <<-END
	skipped controller|name,hostnqn,ctrl_key\nhost7,no NQN yet,\nhost8,$HOST,$B
	skipped controller|Host NQN,Controller secret,Notes\nhost7,,NQN not known yet\n$HOST,$B,
	skipped controller|name,hostnqn,ctrl_key\nRack 1 hosts,,NQNs from CMDB\nhost8,$HOST,$B
	replaces the header of line 1|name,hostnqn,ctrl_key\nhost7,no NQN yet,no key yet\nhost8,$HOST,$B
	replaces the header of line 1|name,hostnqn,ctrl_key\nclient,no nqn,secret\nweb,$HOST,$B
	replaces the header of line 1|hostnqn ctrl_key\nnew host keys\n$HOST $B
	replaces the header of line 1|nqn,secret,peer\nNQN to come,key to come,\n$HOST,$A,array-1
	END
	imports <<-END
	host@other|name,nqn,secret,peer\nhost7,no NQN yet,,\nhost8,$HOST,$A,$OTHER
	host other|Subsystem,Controller secret\n$OTHER,$B\nHost NQN,Secret\n$HOST,$A
	host other|Host,,Controller,\nNQN,Secret,NQN,Secret\n$HOST,$A,$OTHER,$B
	host|Host list,May 2026\nNQN,Secret\n$HOST,$A
	END
}

it unnamed_peer "a secret for an unnamed peer never joins per-peer secrets as the main one"
t_unnamed_peer() {
	setup
	printf 'nqn,secret,peer\n%s,%s,%s\n%s,%s,%s\n' \
	    $OTHER "$B" $HOST $HOST "$A" $OTHER >peers
	ctl import peers
	while read -r text; do
		printf '%b\n' "$text" >source
		ctl_fails 'keystore has per-peer secrets' import source
		ctl_fails 'must name the peer' import replace source
		ctl_fails 'source:.*no NQN names this secret' import peers source
	done <<-END
	nvme connect -t tcp -n $OTHER -C $B
	nvme connect -q $HOST -S $C
	[Subsystem]\nnqn=$OTHER\nkxchap-ctrl-secret=$C
	hostnqn,target,secret\n$HOST,array-1,$A
	END
	same "$(stored)" 'host@other other@host'
	imports <<-END
	other|nvme connect -n $OTHER -C $B
	END
	echo "nvme connect -n $OTHER -C $C" >source
	ctl import replace source
	has err 'this locks out'
}

it second_nqn "no NQN or peer in a row is passed over"
t_second_nqn() {
	setup
	refusals <<-END
	several NQNs|nqn,secret,note,peer\n$HOST,$A,$OTHER
	several NQNs|nqn,secret,replaces,peer\n$HOST,$A,$OTHER
	several NQNs|nqn,secret,peer\n$HOST,$A,,$OTHER
	several NQNs|nqn,secret,storage nqn\n$HOST,$A,$OTHER
	several NQNs|nqn,secret,connects to\n$HOST,$A,$OTHER
	several NQNs|nqn,host,subsystem,host key\n$NODE,$HOST,$OTHER,$A
	stand alone|nqn,secret,connects to\n$HOST,$A,[$OTHER]
	stand alone|$HOST,$A,only for $OTHER
	not in the column|nqn,secret,connects to\n,$A,$OTHER
	names that peer|nqn,secret,peers\n$HOST,$A,array-1
	names that peer|nqn,secret,peer name\n$HOST,$A,array-1
	names that peer|nqn,secret,note,peer\n$HOST,$A,rack 1, row 2
	do not match|nqn,secret,note,peer\n$HOST,$A,rack 1, row 2,$OTHER
	END
	imports <<-END
	host|nqn,secret,old nqn\n$HOST,$A,$OTHER
	host|nqn,secret,notes\n$HOST,$A,took over from $OTHER
	host@other|nqn,peer,secret,note\n$HOST,$OTHER,$A,rack 1, row 2
	host@other|nqn,secret,peer name,peer nqn\n$HOST,$A,array-1,$OTHER
	END
}

it qualifiers "an unknown word on a secret's heading or label leaves its owner in doubt"
t_qualifiers() {
	setup
	for heading in ctl_key 'cntl secret' 'storage secret' 'server key' 'nvmet key' \
	    'CDC secret' 'two-way secret' 'remote key' 'host ctl key' key2 storage; do
		printf '%s\n' "does not say whose|hostnqn,$heading\\n$HOST,$B"
	done >cases
	refusals <cases
	refusals <<-END
	skipped controller|hostnqn,-C\n$HOST,$B
	skipped controller|Host,,Controller,\nNQN,Secret,NQN,Secret\n$HOST,,,$B
	skipped controller|NQN,Secret\nhost,controller\n$HOST,$B
	does not say whose|Left,,Right,\nNQN,Secret,NQN,Secret\n$HOST,,,$B
	do not match|hostnqn storage secret\n$HOST $B
	no host's NQN|nqn,traddr,trsvcid,dhchap-secret\n$OTHER,10.0.0.1,4420,$A
	may be the host's|subsystem nqn,host nqn,secret\n$OTHER,,$A
	other side's|$OTHER,dhchap_key,$A
	other side's|$OTHER,host key,$A
	other side's|$OTHER host key $A
	other side's|$HOST,ctrl,$B
	other side's|$HOST,storage secret,$B
	other side's|$HOST,$B,ctl_key
	no host's NQN|nqn,-S,-a\n$OTHER,$A,10.0.0.1
	skipped controller|Host  Controller\nNQN Secret\n$HOST $B
	a title speaks|# ctrl keys\n$HOST $B
	a title speaks|Target secrets\nhostnqn,secret\n$HOST,$B
	a title speaks|Controller secrets\n$HOST,$B
	END
	imports <<-END
	host|Server NQN,Server key\n$HOST,$A
	host|Host NQN,DH-HMAC-CHAP secret (DHHC-1)\n$HOST,$A
	host|nqn,dhchap_key,notes\n$HOST,$A,host key of May
	host other|nqn,type,secret\n$HOST,host,$A\n$OTHER,subsystem,$B
	other|Subsystem secrets\n$OTHER $B
	END
}

it odd_peer "a peer that is no NQN draws a warning, since no real peer can use the secret"
t_odd_peer() {
	start
	printf 'nqn,peer,secret\n%s,n/a,%s\n%s,%s,%s\n' $HOST "$(gen secret)" \
	    $OTHER $ARRAY "$(gen secret)" >list
	ctl import list
	has err "$HOST serves only the peer n/a"
	lacks err "only the peer $ARRAY"
	ctl secret set $OTHER peer array
	has err "$OTHER serves only the peer array"
}

it short_names "every reader takes a name that lacks the form of an NQN, with a warning"
t_short_names() {
	setup
	echo host1 >hostnqn
	while read -r text; do
		ctl restore empty
		printf '%b\n' "$text" >source
		ctl import per-peer source
		has err 'host1 has odd syntax'
		has err 'testsub1 has odd syntax'
		same "$(stored) from $text" "host1@testsub1 testsub1@host1 from $text"
	done <<-END
	[{"hostnqn": "host1", "subsystems": [{"nqn": "testsub1", "ports": [{"dhchap_key": "$A", "dhchap_ctrl_key": "$B"}]}]}]
	nvme connect -n testsub1 -q host1 -S $A -C $B
	nvme connect -ntestsub1 -qhost1 -nr-io-queues=4 -queue-size 64 -quiet -S $A -C $B
	[Subsystem]\nnqn=testsub1\nkxchap-secret=$A\nkxchap-ctrl-secret=$B
	hostnqn,subsysnqn,dhchap_key,dhchap_ctrl_key\nhost1,testsub1,$A,$B
	nqn,hostnqn,dhchap_key,dhchap_ctrl_key\ntestsub1,host1,$A,$B
	END
	imports per-peer <<-END
	host@testsub1|nvme connect -n testsub1 -q $HOST -S $A
	host@testsub1|nqn,hostnqn,dhchap_key\ntestsub1,$HOST,$A
	host@testsub1|hostnqn,subnqn,dhchap_key\n$HOST,testsub1,$A
	host1@other|hostnqn,subsystem,host key\nhost1,$OTHER,$A
	END
	imports <<-END
	host|hostnqn,subsysnqn,secret\n$HOST,testsub1,$A
	END
	echo "nvme connect -q 'host 2' -S $A" >source
	ctl import source
	accepted 'host 2' a
}

it not_names "an option, a placeholder or a key is not taken for a short name"
t_not_names() {
	setup
	echo "hostnqn=$HOST" >hostnqn
	refusals <<-END
	not written out|nvme connect -n -t tcp -q $HOST -S $A
	not written out|nvme connect -q %HOST% -S $A
	not written out|nvme connect -q \0342\0200\0234host1\0342\0200\0235 -S $A
	not written out|nvme connect -q=$HOST -S $A
	not written out|nvme connect -n $A -q $HOST
	not written out|nvme connect -S $A -q
	expected one NQN|[Subsystem]\nnqn=$OTHER\nkxchap-secret=$A
	skipped controller|hostnqn,subsysnqn,ctrl_key\n$HOST,n/a,$B
	skipped controller|hostnqn,subsysnqn,ctrl_key\n$HOST,none,$B
	no NQN|nqn,hostnqn,ctrl_key\nn/a,$HOST,$B
	several NQNs|hostnqn,hostname,secret\nweb1,$HOST,$A
	needs a column headed|nqn,name,secret\nweb1,$HOST,$A
	needs a column headed|host1,$A
	END
}
