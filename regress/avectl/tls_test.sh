#!/usr/bin/env atf-sh
# Hosts' TLS keys: avectl tls set, retire, remove and import.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

SAMPLES=$SOURCE/regress/samples
HOST_A=nqn.2014-08.org.nvmexpress:uuid:0a1b2c3d-1111-4222-8333-444455556666
EXAMPLE=nqn.2026-01.com.example
IDENTITY="NVMe1R01 $HOST $ARRAY digest"

# Starts aved, and makes keys a, b and c as files and as A, B, C.
setup() {
	start
	for key in a b c; do
		gen psk 01 >$key
	done
	A=$(cat a) B=$(cat b) C=$(cat c) SECRET=$(gen secret)
}

counts() {
	ask '"\(.added) \(.updated) \(.unchanged) \(.skipped)"' tls import "$@" 2>err
}

# Prints a host's keys as KIND/PEER, with "-" before an outgoing one.
rows() {
	ask '[.keys[] | (if .state == "outgoing" then "-" else "" end) + .kind + "/" +
	    (.peer // "" | sub(".*:"; ""))] | join(" ")' entity show "${1:-$HOST}"
}

# holds NQN FILE [peer NQN]: no command reads a key back, but setting the
# current one changes nothing.
holds() {
	_nqn=$1 _file=$2
	shift 2
	same "$(ask .changed tls set "$_nqn" psk "$_file" grace 1h "$@")" false
}

# line SUBSYSTEM KEY [OPTION ...]
line() {
	_subsystem=$1 _key=$2
	shift 2
	echo "nvme connect -t tcp -q $HOST -n $_subsystem --tls --tls-key=$_key $*"
}

# port MEMBERS: a config.json with one port.
port() {
	echo "[{\"hostnqn\": \"$HOST\", \"subsystems\": [{\"nqn\": \"$ARRAY\", \"ports\": [{$1}]}]}]"
}

# Each line is PATTERN|TEXT. The text imports nothing, and the error shows no key.
refusals() {
	while IFS='|' read -r pattern text; do
		printf '%b\n' "$text" >source
		ctl_fails "$pattern" tls import source
		lacks err "$(cut -d : -f 3 a | tr + .)"
	done
	same "$(ask length entity list)" 0
}

it set "TLS keys are set, retired and removed, for all subsystems or one"
t_set() {
	setup
	ctl_fails 'no such entity' tls set $HOST psk a
	enrol
	ctl_fails 'where a PSK is needed' tls set $HOST psk host.key
	ctl tls set $HOST
	has out '^NVMeTLSkey-1:01:'
	holds $HOST out
	ctl tls set $HOST psk a grace 1h
	ctl_fails 'end it with "tls retire"' tls set $HOST psk b grace 1h
	ctl tls set $HOST peer $ARRAY psk b grace 1h
	same "$(rows)" 'secret/ tls/ -tls/ tls/array -tls/array'
	same "$(ask '.keys[-1].form' entity show $HOST)" 'the main TLS key'
	same "$(ask '[.[].kind] | join(" ")' keys outgoing)" 'tls tls'
	same "$(ask '.[] | "\(.tls) \(.psk) \(.peer_secrets) \(.rotating)"' entity list host)" \
	    'true false 0 true'
	finish
	launch
	ctl tls retire $HOST peer $ARRAY
	same "$(rows)" 'secret/ tls/ -tls/ tls/array'
	ctl_fails 'that TLS key has no grace period' tls retire $HOST peer $ARRAY
	ctl tls remove $HOST
	ctl_fails "$HOST has no TLS key$" tls remove $HOST
	ctl tls set $HOST peer $ARRAY psk c grace 1s
	await answers 0 length keys outgoing
	holds $HOST c peer $ARRAY
	ctl tls remove $HOST peer $ARRAY
	same "$(rows) $(ask '.[].tls' entity list host)" 'secret/ false'
	accepted $HOST host.key
	ctl audit
	has out "tls set .*$HOST .*grace 3600s, peer $ARRAY"
	has out "tls retire .*peer $ARRAY"
	has out 'tls remove '
	lacks log NVMeTLSkey
}

it not_for_ave "a TLS key never opens a connection to the AVE, or proves a response"
t_not_for_ave() {
	setup
	enrol
	ctl tls set $ARRAY psk a
	ctl tls set $ARRAY peer $AVE psk b
	rejected $ARRAY a
	rejected $ARRAY b
	admitted $ARRAY array.psk
	ctl tls set $HOST psk c grace 1h
	admitted $HOST host.key
	printf 'host nqn,tls key\n%s,%s\n' $OTHER "$C" >list
	ctl tls import list
	rejected $OTHER c
	sed 's/^NVMeTLSkey/DHHC/' c >c.key
	refused $OTHER c.key
	same "$(ask '.[] | "\(.tls) \(.secret) \(.can_connect)"' entity list other)" 'true false false'
	ctl secret set $OTHER secret c.key
	accepted $OTHER c.key
}

it backup "a backup with TLS keys has format 3, and restores them"
t_backup() {
	setup
	enrol
	ctl backup without
	ctl tls set $HOST psk a
	ctl tls set $HOST peer $ARRAY psk b grace 1h
	printf 'host nqn,tls key\n%s,%s\n' $OTHER "$C" >list
	ctl tls import list
	ctl backup with
	same "$(hex_at 12 4 without) $(hex_at 12 4 with)" '01000000 03000000'
	ctl tls remove $HOST peer $ARRAY
	ctl restore with
	has out "$HOST +tls +$ARRAY"
	ctl restore without
	same "$(rows) $(ask length entity list)" 'secret/ 2'
	ctl restore with
	same "$(rows), $(rows $OTHER)" 'secret/ tls/ tls/array -tls/array, tls/'
	holds $HOST a
	holds $HOST b peer $ARRAY
	holds $OTHER c
}

it duplicates "a TLS key with the bytes of any other key draws a warning"
t_duplicates() {
	setup
	enrol
	ctl tls set $HOST psk a
	ctl tls set $HOST peer $ARRAY psk a
	lacks err .
	ctl tls set $HOST psk b
	has err "replaced TLS key of $HOST stays in force as the TLS key of $HOST for peer $ARRAY"
	ctl tls set $ARRAY psk b
	has err "$ARRAY has the same TLS key as $HOST"
	ctl tls set $HOST psk array.psk
	has err "PSK of $ARRAY has the same bytes as a TLS key of $HOST"
	ctl psk set $HOST psk a
	has err "PSK of $HOST has the same bytes as a TLS key of $HOST"
	sed 's/^DHHC-1:../NVMeTLSkey-1:01/' array.key >twin
	line $ARRAY "$(cat twin)" >source
	ctl tls import per-peer replace source
	has err "a TLS key of $HOST has the same bytes as a secret of $ARRAY"
}

it sources "each tool's file gives its configured PSKs, and nothing else"
t_sources() {
	start
	ctl backup empty
	while read -r file expected; do
		ctl restore empty
		same "$(counts "$SAMPLES/$file")" "$expected"
		lacks err 'authenticator|cannot connect|no secret'
		same "$(ask '[.[].kind] | unique | join(" ")' keys) $(rows $HOST_A)" 'tls tls/'
		holds $HOST_A "$SAMPLES/spdk/keys/psk-a-1.key"
		same "$(counts "$SAMPLES/$file")" "0 0 ${expected%% *} ${expected##* }"
		[ "${expected%% *}" = 2 ] || continue
		same "$(rows $EXAMPLE:host-b)" 'tls/subsys-1 tls/subsys-2'
		tail -n 1 "$SAMPLES/tls/keys.csv" | cut -d , -f 3 >key
		holds $EXAMPLE:host-b key peer $EXAMPLE:subsys-2
	done <<-END
	nvme-cli/config.json 1 0 0 7
	nvme-cli/config-hosts-object.json 1 0 0 7
	nvme-cli/config-escaped-slashes.json 1 0 0 7
	nvme-cli/nvme-fabrics.conf 1 0 0 4
	spdk/target-config.json 1 0 0 4
	spdk/initiator-tls-config.json 1 0 0 1
	tls/connect-lines.txt 2 0 0 0
	tls/keys.csv 2 0 0 0
	END
	tar -xf "$SAMPLES/nvmet-configfs.tar"
	for path in nvmet-configfs "$SAMPLES/nvmetcli/config.json" "$SAMPLES/expected.tsv"; do
		ctl_fails 'no configured TLS keys found' tls import "$path"
	done
	ctl restore empty
	ctl import "$SAMPLES/nvme-cli/config.json"
	has err 'skipped TLS keys, .*"tls import": 2'
	same "$(rows $HOST_A)" secret/
	same "$(counts "$SAMPLES/nvme-cli/config.json")" '0 1 0 7'
	same "$(rows $HOST_A) $(ask length entity list)" 'secret/ tls/ 4'
}

it finished "a finished TLS PSK is never imported, and a doubtful one not silently"
t_finished() {
	setup
	ctl_fails 'skipped finished TLS PSKs.*: 3' tls import "$SAMPLES/nvme-cli/tls-keys"
	has err 'tls-keys:1: .* cannot be imported: .* cannot be recovered'
	ini="[Host]\nhostnqn = $HOST" section="[Subsystem]\nnqn = $ARRAY"
	refusals <<-END
	finished|$(port "\"tls_key\": \"$A\", \"tls_key_identity\": \"$IDENTITY\"")
	finished|$(port "\"tls_key\": \"$IDENTITY\"")
	finished|$(port "\"tls_key_identity\": \"$IDENTITY\"")
	finished|$ini\n$section\ntls-key = $A\ntls-key-identity = $IDENTITY
	finished|$ini\ntls-key = $A\n$section\ntls-key-identity = $IDENTITY
	finished|$ini\ntls-key-identity = $IDENTITY\n$section\ntls-key = $A
	finished|$ini\n$section\ntls-key = 0x1234
	finished|$(line $ARRAY "$A" "--tls-key-identity '$IDENTITY'")
	finished|$(line $ARRAY "$A" "--tls-key-id \$ID")
	finished|$(line $ARRAY 1234 -S "$SECRET")
	finished|host nqn,subsystem nqn,key,identity\n$HOST,$ARRAY,$A,$IDENTITY
	another key than a configured|host nqn,derived psk\n$HOST,$A
	END
	port "\"tls_key\": \"$A\"" >source
	ctl tls import dry-run source
	has err 'may be finished ones: 1, such as source: .*tls_key; .*libnvme 1.9'
	port "\"tls_key\": \"$(gen psk 00)\", \"tls_key_identity\": \"$IDENTITY\"" >source
	same "$(counts source)" '1 0 0 0'
	lacks err finished
}

it owners "a key whose host or purpose is not certain is refused"
t_owners() {
	setup
	refusals <<-END
	no host is named|nvme connect -n $ARRAY --tls-key $A
	not written out in full|$(line $ARRAY "$A")\n$(line $OTHER "\$KEY")
	where a PSK is needed|$(line $ARRAY "$SECRET")
	source:2: conflict: .* different TLS key|$(line $ARRAY "$A")\n$(line $ARRAY "$B")
	not clear whose key|[{"hostnqn": "$HOST", "tls_key": "$A"}]
	no NQN goes with|[Subsystem]\nnqn = $ARRAY\ntls-key = $A
	belongs to a host|$HOST,$A
	belongs to a host|$HOST,$ARRAY,$A
	belongs to a host|subsystem nqn,tls key\n$ARRAY,$A
	skipped secrets and PSKs for the AVE.*: 2|host nqn,secret,psk\n$HOST,$SECRET,$A
	may be one for the AVE|host nqn,secret,psk\n$HOST,,$A
	source:3: .* no TLS key|host nqn,psk\n$HOST,$A\n$OTHER,
	END
	while IFS='|' read -r expected text; do
		printf '%b\n' "$text" >source
		ctl tls import source
		same "$(rows)" "$expected"
		ctl entity remove $HOST
	done <<-END
	tls/|hostnqn;subsysnqn;dhchap_key;tls_key\n$HOST;$ARRAY;$SECRET;$A
	tls/|Host,TLS configured PSK\n$HOST,$A
	tls/ tls/array|nqn,peer,psk\n$HOST,,$A\n$HOST,$ARRAY,$B
	tls/ tls/other|[Host]\nhostnqn=$HOST\ntls-key=$A\n[Subsystem]\nnqn=$ARRAY\n[Subsystem]\nnqn=$OTHER\ntls-key=$B
	END
}

it merge "conflicts, replace, per-peer and grace work as for secrets"
t_merge() {
	setup
	enrol
	ctl secret set $HOST peer $OTHER
	line $ARRAY "$A" >first
	line $OTHER "$B" >second
	same "$(ask '.changes[] | "\(.change) \(.kind)"' tls import dry-run first)" 'add key tls'
	same "$(rows)" 'secret/ secret/other'
	ctl secret remove $HOST peer $OTHER
	ctl tls import first
	ctl_fails 'second:1: conflict: the keystore has a different TLS key' tls import second
	has err '"per-peer" stores a key'
	ctl tls import replace grace 1h second
	has err 'main TLS keys replaced'
	same "$(rows)" 'secret/ tls/ -tls/'
	holds $HOST b
	line $ARRAY "$C" >third
	ctl_fails 'grace period running' tls import replace grace 1h third
	ctl tls import per-peer grace 1h first
	same "$(rows)" 'secret/ tls/ -tls/ tls/array -tls/array'
	ctl_fails 'different TLS key for that peer' tls import per-peer third
	ctl tls import per-peer replace third
	holds $HOST c peer $ARRAY
	ctl retire '*'
	echo "nvme connect -q $HOST --tls-key $A" >unnamed
	ctl_fails 'has per-peer TLS keys' tls import replace unnamed
	ctl_fails 'this TLS key is for one peer' tls import per-peer unnamed
	ctl tls remove $HOST
	ctl tls import second
	same "$(rows)" 'secret/ tls/array tls/other'
	echo "$HOST,$SECRET,$A" >list
	ctl import replace list
	same "$(rows)" 'secret/ psk/ tls/array tls/other'
	ctl audit
	has out "import .*$HOST .*keys replaced"
}

it older_aved "an aved without TLS keys refuses the import, and avectl says why"
t_older_aved() {
	{
		echo 'host nqn,tls key'
		gen list 20000 | sed 's/DHHC-1:../NVMeTLSkey-1:01/'
	} >list
	oldaved old >ready &
	await test -s ready
	fails 'malformed command; the running aved is older' avectl -s old tls import list
	AVED=$BUILD/released/build/sbin/aved
	[ -x "$AVED" ] || return 0
	start
	ctl_fails 'malformed command; the running aved is older' tls import list
	same "$(ask length entity list)" 0
}
