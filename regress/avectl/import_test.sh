#!/usr/bin/env atf-sh
# avectl import.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

SAMPLES=$SOURCE/regress/samples

# Starts aved with an authenticator, and keys a, b and c as files and as A, B, C.
setup() {
	start
	gen psk >array.psk
	ctl entity add $ARRAY psk array.psk
	for key in a b c; do
		gen secret >$key
	done
	A=$(cat a) B=$(cat b) C=$(cat c)
}

counts() {
	ask '"\(.added) \(.updated) \(.unchanged) \(.skipped)"' import "$@" 2>err
}

# sample PATH COUNTS: it gives exactly the expected secrets, and only once.
sample() {
	ctl restore empty
	same "$(counts "$1")" "$2"
	has err 'give each authenticator a PSK'
	ask '.[].nqn' entity list | grep -vx $ARRAY >names
	while read -r nqn; do
		grep -F "$nqn$TAB" "$SAMPLES/expected.tsv" | cut -f 2 >key
		accepted "$nqn" key
	done <names
	changes=$(ask length audit)
	same "$(counts "$1")" "0 0 ${2%% *} ${2##* }"
	same "$(ask length audit)" "$changes"
}

it sources "each tool's file gives the expected secrets"
t_sources() {
	setup
	ctl backup empty
	tar -xf "$SAMPLES/nvmet-configfs.tar"
	sample nvmet-configfs '4 0 0 1'
	sample "$SAMPLES/nvmetcli/config.json" '4 0 0 1'
	for file in config config-hosts-object config-escaped-slashes; do
		sample "$SAMPLES/nvme-cli/$file.json" '4 0 0 2'
	done
	has err 'skipped TLS keys'
	sample "$SAMPLES/nvme-cli/nvme-fabrics.conf" '4 0 0 1'
	sample "$SAMPLES/spdk/target-config.json" '4 0 0 2'
	sample "$SAMPLES/spdk/initiator-config.json" '2 0 0 0'
	sample "$SAMPLES/expected.tsv" '4 0 0 0'
	same "$(ask '.cannot_connect_without_psk[].nqn' import - <"$SAMPLES/expected.tsv")" \
	    nqn.2026-01.com.example:host-b
	ctl import "$SAMPLES/expected.tsv"
	has out '^cannot connect without psk:$'
	has out '^nqn.2026-01.com.example:host-b$'
	same "$(tail -n 6 out | cut -d : -f 1 | paste -s -d , -)" \
	    'dry run,added,updated,unchanged,skipped,connections closed'
}

it no_secrets "a source without secrets says why"
t_no_secrets() {
	start
	ctl_fails 'nvmetcli 0.8 .* configfs' import "$SAMPLES/nvmetcli/config-v0.8-no-secrets.json"
	ctl_fails 'skipped TLS keys, .*: 3' import "$SAMPLES/nvme-cli/tls-keys"
	printf 'PK\3\4' >book.xlsx
	ctl_fails 'save the sheet as CSV' import book.xlsx
	echo '{"a": 1}' >other.json
	ctl_fails 'not from nvmetcli' import other.json
	ctl_fails 'No such file' import absent
	same "$(ask length entity list)" 0
}

it lists "lists as spreadsheets and Windows save them give the same result"
t_lists() {
	setup
	printf '%s,%s\n%s,%s,%s\n' $HOST "$A" $OTHER "$B" "$(gen psk | tee other.psk)" >clean
	same "$(counts clean)" '2 0 0 0'
	accepted $HOST a $OTHER other.psk
	tr , ';' <clean >l1
	tr , '\t' <clean | crlf | bytes utf16 le bom >l2
	sed 's/,/   /g' clean >l3
	tr '\n' '\r' <clean >l4
	printf '\357\273\277' | cat - clean >l5
	sed 's/[^,]*/"&"/g' clean >l6
	printf 'Keys of hall 2,,\n\nNQN,Secret,PSK\n,,\n' | cat - clean >l7
	printf 'sep=;\n"a ""5"" disk;\nrack";%s; %s ;M\374ller\n%s\n' "$A" $HOST "$(tail -n 1 l1)" >l8
	printf 'NQN,Secret,Replaces\n%s,%s,%s\n%s\n' $HOST "$A" $ARRAY "$(tail -n 1 clean)" >l9
	bytes utf16 be <clean >l10
	for list in l?*; do
		[ "$list" = log ] || same "$list $(counts "$list")" "$list 0 0 2 0"
	done
	printf 'secret,nqn\n%s,plainname\n' "$C" >odd
	ctl import odd
	accepted plainname c
}

it bad_rows "every bad row is named in one run, no key is quoted, and nothing changes"
t_bad_rows() {
	setup
	cat >list <<-END
	$HOST,$A
	$OTHER,
	,$B
	$HOST-4,$(sed 's/^\(.\{12\}\)..../\1AAAA/' c)
	$HOST-5,$OTHER,$B
	$HOST-6,$B,$C
	$HOST,$B
	#$HOST-8,$B
	$HOST-9,key=$B
	$HOST-10,"$B
	END
	ctl_fails 'nothing was imported' import list
	for expected in '2: .*no secret' '3: .*no NQN' '4: .*CRC' '5: .*several NQNs' \
	    '6: .*two keys' '7: conflict: .* at list:1' '8: a comment' '9: .*alone' '10: .*quote'; do
		has err "list:$expected"
	done
	lacks err '[A-Za-z0-9+/]{24}'
	same "$(ask length entity list)" 1
}

port() {
	printf '{"nqn": "%s", "ports": [{"dhchap_key": "%s"}]}' "$1" "$2"
}

it doubtful "what could be read two ways is an error, never a guess"
t_doubtful() {
	setup
	printf 'peer,nqn,secret\n# NQNs of rack 2, keys of May\n%s,%s,%s\n' $ARRAY $HOST "$A" >list
	same "$(counts list)" '1 0 0 0'
	accepted $HOST a
	same "$(ask '[.keys[].peer] | join(" ")' entity show $HOST)" $ARRAY
	printf 'NQN inventory,2026\nweb1,%s,%s\n' $HOST "$A" >list
	same "$(counts list)" '0 1 0 0'
	admitted $HOST a
	while IFS='|' read -r pattern text; do
		printf '%b' "$text" >source
		ctl_fails "$pattern" import source
	done <<-END
	several NQNs|Host,Subsystem NQN,Secret\n$HOST,$OTHER,$B
	:2: .*no secret|$B,$OTHER\n#N/A,$HOST
	:3: .*no secret|nqn,secret\nname,$B\nother,
	no NQN|nqn,secret\n="$OTHER",$B
	mixes separators|$OTHER,\t$B
	comment needs|[Host]\nhostnqn = $OTHER # web\nkxchap-secret = $B
	no subsystem: 1|[Host]\nhostnqn = $OTHER\nkxchap-ctrl-secret = $B
	spare_key: .*whose|[{"hostnqn": "$OTHER", "dhchap_key": "$B", "spare_key": "$C"}]
	END
	cp -R "$SAMPLES/nvme-cli" folder
	ctl_fails 'config.json: .*import this file separately' import folder
	rm folder/config.json
	same "$(counts folder)" '4 0 0 1'
}

it per_peer "different secrets for different peers become per-peer secrets"
t_per_peer() {
	setup
	echo "[{\"hostnqn\": \"$HOST\", \"subsystems\": [$(port $ARRAY "$A"), $(port $OTHER "$B")]}]" >json
	same "$(counts json)" '1 0 0 0'
	same "$(ask '[.keys[].peer] | join(" ")' entity show $HOST)" "$ARRAY $OTHER"
	accepted $HOST a
	refused $HOST b
	same "$(counts json)" '0 0 1 0'
	ctl entity remove $HOST
	printf '[Subsystem]\nnqn=%s\ndhchap-secret=%s\n[Host]\nhostnqn=%s\nkxchap-secret=%s\n' \
	    $ARRAY "$B" $HOST "$A" >ini
	same "$(counts ini)" '1 0 0 0'
	accepted $HOST b
	admitted $HOST a
	printf 'nqn;peer;secret\n%s;%s;%s\n%s;;%s\n' $HOST $ARRAY "$B" $HOST "$A" >list
	same "$(counts list)" '0 0 1 0'
}

it bad_documents "faults in JSON and INI are named by path or line"
t_bad_documents() {
	setup
	echo "[{\"hostnqn\": \"$HOST\", \"subsystems\": [$(port $ARRAY "$A"), $(port $ARRAY "$B")]}]" >json
	ctl_fails 'subsystems\[1\].ports\[0\].dhchap_key: conflict' import replace json
	printf '[\n{"hostnqn": "%s", "dhchap_key": "%s", "dhchap_key": "%s"}]' $HOST "$A" "$B" >json
	ctl_fails 'json:2: conflict' import json
	echo "[{\"dhchap_key\": \"$A\"}, {\"hostnqn\": \"$HOST\", \"dhchap_key\": 5}]" >json
	ctl_fails '\$\[0\].dhchap_key: no NQN' import json
	has err '\$\[1\].dhchap_key: expected a JSON string'
	printf '{"hosts":\n[\n' >json
	ctl_fails 'json:3: bad JSON' import json
	printf '%040d' 0 | tr 0 '[' >json
	ctl_fails 'limit of 32' import json
	sed 's|keys/host-a|keys/absent|' "$SAMPLES/spdk/initiator-config.json" >json
	ctl_fails 'params.dhchap_key: .*absent.key: No such file' import json
	printf '[Host]\nhostnqn=%s\nkxchap-secret=%s\nkxchap-secret=%s\nnote=%s\n' $HOST "$A" "$B" "$C" >ini
	ctl_fails 'ini:4: conflict' import ini
	has err 'ini:5: .*whose key'
	dd of=huge bs=1 seek=536870913 if=a 2>/dev/null
	ctl_fails 'limit of 512 MiB' import huge
}

it conflicts "a conflict with the store needs replace; dry-run changes nothing"
t_conflicts() {
	setup
	ctl entity add $HOST secret a
	printf '%s,%s\n%s,%s\n' $OTHER "$C" $HOST "$B" >list
	ctl_fails "list:2: conflict: the keystore has a different secret for $HOST" import list
	ctl_fails conflict import dry-run list
	same "$(counts dry-run replace list)" '1 1 0 0'
	refused $OTHER c
	same "$(ask length audit)" 2
	cp a host.key
	cuts_off $HOST a import replace list
	accepted $HOST b
	accepted $OTHER c
}

it progress "a terminal gets a progress bar, and a pipe does not"
t_progress() {
	start
	gen list 5000 >list
	within terminal avectl -s sock import dry-run list >screen </dev/null
	has screen '\[#+ *\] +[0-9]+%'
	ctl import list
	lacks err '%'
}

it summaries "many like faults and warnings fit a screen, with the outcome last"
t_summaries() {
	start
	gen list 500 >list
	awk -F , '{ print "name" NR, $2 }' list >nameless
	ctl_fails 'nameless:21: .*no NQN .*479 more like it, at lines 22-500' import nameless
	below "$(wc -l <err)" 40 lines
	tail -n 1 err >last
	has last '500 errors; nothing was imported'
	same "$(ask '.faults | length' import nameless)" 500
	awk -v key="$(gen secret 00)" '{ print "nqn.odd" NR, key }' list >odd
	for word in dry-run replace; do
		avectl -s sock import $word odd >all 2>&1
		below "$(wc -l <all)" 40 lines
		tail -n 5 all >last
		has last '^added: +500$'
	done
	same "$(ask '.cannot_connect_without_psk | length' import odd)" 500
	ctl import list
	awk -F , -v key="$(gen secret)" '{ print $1, key }' list >rivals
	ctl_fails '500 conflicts' import rivals
	below "$(wc -l <err)" 40 lines
}

it dry_run "a dry run names what it would add and change"
t_dry_run() {
	setup
	ctl entity add $HOST secret a
	printf 'nqn,peer,secret\n%s,,%s\n%s,%s,%s\n%s,,%s\n' \
	    $HOST "$B" $HOST $ARRAY "$C" $OTHER "$A" >list
	ctl import dry-run replace list
	has out "^$HOST +replace key +secret +-"
	has out "^$HOST +add key +secret +$ARRAY"
	has out "^$OTHER +add entity"
	gen list 500 >list
	same "$(ask '.changes | length' import dry-run list)" 500
}

# repeat COUNT TEXT
repeat() {
	awk -v count="$1" -v text="$2" 'BEGIN { while (count-- > 0) printf "%s", text }'
}

it sizes "large, endless and self-multiplying sources are read or refused"
t_sizes() {
	setup
	gen list 100000 |
	    awk -F , '{ printf "%s{\"hostnqn\": \"%s\", \"dhchap_key\": \"%s\"}\n",
	        (NR == 1 ? "[" : ","), $1, $2 } END { print "]" }' >json
	same "$(counts dry-run json)" '100000 0 0 0'
	echo "[$(repeat 1700000 '{},'){}]" >json
	ctl_fails 'not from nvmetcli' import json
	echo "[{\"hostnqn\": \"$(repeat 100000 x)\", \"dhchap_key\": \"$A\"}]" >json
	ctl_fails 'hostnqn: .*limit of 4 KiB' import json
	cat >json <<-END
	{"hosts": [$(repeat 2000 "{\"nqn\": \"h\", \"dhchap_ctrl_key\": \"$A\"},"){}],
	"subsystems": [{"nqn": "$ARRAY", "allowed_hosts": [$(repeat 2000 '"h",')"h"]}]}
	END
	ctl_fails 'memory limit of 4 times its size' import json
	ctl_fails 'this is a device' import /dev/zero
	mkdir folder
	mkfifo folder/a.conf pipe
	ctl_fails 'a.conf: not a regular file' import folder
	echo "$HOST $A" >pipe &
	same "$(counts pipe)" '1 0 0 0'
}

it utf8_and_escape "a JSON string may have both UTF-8 and an escape"
t_utf8_and_escape() {
	setup
	name=$(printf '%s:k\303\266ln' $HOST)
	printf '[{"hostnqn": "%s\\/1", "dhchap_key": "%s"}]\n' "$name" "$(gen secret)" >source
	ctl import source
	ctl entity show "$name/1"
}

it spdk_batches "SPDK's calls are read from batches, of which some are empty"
t_spdk_batches() {
	setup
	ctl backup empty
	cp -R "$SAMPLES/spdk/keys" .
	jq '.subsystems[].config |= [[], .[0], .[1:], []]' "$SAMPLES/spdk/target-config.json" >json
	sample json '4 0 0 2'
	jq '.subsystems[].config |= [., []]' "$SAMPLES/spdk/initiator-config.json" >json
	sample json '2 0 0 0'
}

it faults_once "a fault is reported once, however often the reader passes it"
t_faults_once() {
	setup
	echo '{"subsystems": [1, {"config": 2}, {"config": [3, [[]], [{"method": 4, "params": 5}]]}]}' >json
	ctl_fails ' 6 errors' import json
	has err 'config\[1\]\[0\]: expected a JSON object'
	same "$(sort err | uniq -d)" ''
	printf '[{"hostnqn": "", "dhchap_key": "%s", "subsystems": [%s]}]' "$A" "$(port $ARRAY none)" >json
	ctl_fails ' 1 error;' import json
	printf '[Host]\nkxchap-ctrl-secret=%s\n[Subsystem]\n[Subsystem]\n' "$A" >ini
	ctl_fails ' 1 error;' import ini
}

it port_key "a port's key that is not the host's own may be the controller's, and draws a warning"
t_port_key() {
	setup
	form='[{"hostnqn": "%s", "dhchap_key": "%s", "subsystems": [%s, %s]}]'
	for keys in "$A $A" "none $B" "$A $B"; do
		# shellcheck disable=SC2059
		printf "$form" $HOST "${keys% *}" "$(port $OTHER "$A")" "$(port $ARRAY "${keys#* }")" >json
		ctl import dry-run json
		[ "$keys" = "$A $B" ] || lacks err libnvme
	done
	has err 'warning: .*: 1, .*subsystems\[1\].ports\[0\].dhchap_key; .*libnvme 1.0 .*dhchap_ctrl_key'
	lacks err '[A-Za-z0-9+/]{24}'
	ctl import json
	accepted $HOST b
}

it skipped_hosts "every reader names the hosts that have no secret, and says what a gateway does"
t_skipped_hosts() {
	setup
	echo "$HOST $A" >list
	mkdir -p configfs/hosts/$OTHER
	printf '{"hosts": [{"nqn": "%s"}]}' $OTHER >nvmetcli
	printf '[{"hostnqn": "%s"}, {"hostnqn": "%s"}]' $OTHER $HOST >nvme-cli
	printf '{"subsystems": [{"config": [{"method": "nvmf_subsystem_add_host",
	    "params": {"host": "%s"}}]}]}' $OTHER >spdk
	printf '[Host]\nhostnqn=%s\n' $OTHER >ini
	printf 'nvme discover -q %s\n' "$HOST -S $A" $OTHER $OTHER >commands
	for path in configfs nvmetcli nvme-cli spdk ini commands; do
		same "$path $(counts dry-run list $path)" "$path 1 0 0 1"
		has err "gateway refuses .*\"pass host NQN\" for it: $OTHER\$"
	done
	jq -n --arg key "$A" '[($key, "a\u001b", "a\u202e", "h\(range(50))") | {hostnqn: .}]' >json
	ctl_fails 'hosts that have no secret: 53' import json
	has err ', h0, h1, h10, h11 and more; -j'
	lacks err "DHHC|$(printf '\033|\342\200\256')"
	same "$(ask '.hosts_without_secret | "\(length) \(.[-1].nqn)"' import json list)" '51 h9'
	same "$(ask '"\(.hosts_without_secret | length) \(.code)"' import json)" '51 bad_input'
}

it causes "JSON among other text, and a list that lacks a column, are refused with the cause"
t_causes() {
	setup
	json="[\n{\"hostnqn\": \"$HOST\",\n\"dhchap_key\": \"$A\"}\n]"
	fence='```'
	while IFS='|' read -r pattern text; do
		printf '%b\n' "$text" >source
		ctl_fails "$pattern" import source
		lacks err 'no format|[A-Za-z0-9+/]{24}'
	done <<-END
	source:1: bad JSON: a comment|# rack 2\n$json
	source:2: bad JSON: a comment|\n// rack 2\n$json
	source:1: bad JSON: a comment|/*\n * rack 2\n */\n$json
	source:2: bad JSON: a comment|[\n// rack 2\n${json#?}
	source:2: bad JSON: .*a comment|{\n// rack 2\n"hosts": $json}
	source:5: bad JSON: .*a comment|$json\n# rack 2
	source:1: bad JSON: a Markdown fence|${fence}json\n$json\n$fence
	source:2: bad JSON: a Markdown fence|Our file:\n~~~\n$json\n~~~
	source:5: bad JSON: .*a Markdown fence|$json\n$fence
	source:1: bad JSON: other text|\$ cat config.json\n$json
	source:2: .*no NQN; that column is empty or missing|secret\n$A
	source:2: .*no NQN; that column is empty or missing|nqn\tsecret\n\t$A
	source:1: .*no NQN; that column is empty or missing|"$A"
	source:2: .*no secret|nqn\n$HOST
	source:2: no host's NQN .*its cell is empty|hostnqn,subsysnqn,dhchap_key\n,$OTHER,$A
	source:1: bad JSON: a comma|[{"hostnqn": "$HOST",\n}]
	source:1: bad JSON: a comma|[{"hostnqn": "$HOST"},]
	no line or column holds a DHHC-1 key.* each NQN$|nqn,secret\nhost1,
	END
	same "$(ask length entity list)" 1
}
