#!/usr/bin/env atf-sh
# Changes on all nodes at once, while things break. CHAOS_SEED picks the changes
# and the faults; CHAOS_CHANGES says how many changes must succeed.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"
# shellcheck source=regress/cluster/nodes.sh
. "$SOURCE/regress/cluster/nodes.sh"

SEED=${CHAOS_SEED:-1}
CHANGES=${CHAOS_CHANGES:-100}
# So many succeed between two faults.
LULL=$((5 + CHANGES / 200))
FAULTS='kill_node kill_verifier kill_replicator pause_node pause_replicator
    kill_member pause_member kill_quorum hold_link reset_link lose_answer delay_write
    fill_etcd restore_etcd large_import'

# draw N: sets DRAWN to a number below that.
draw() {
	state=$(((state * 1103515245 + 12345) % 2147483648))
	DRAWN=$((state / 65536 % $1))
}

# pick WORD ...: sets PICKED to one of them.
pick() {
	draw $#
	shift "$DRAWN"
	PICKED=$1
}

# Prints a reply's code and its lagging nodes. Starting jq costs more than a change.
read_outcome() {
	awk -v code=done '{ gsub(/[]" []/, "") } sub(/^code:/, "") { code = $0; sub(/,/, "", code) }
	    sub(/^lagging:/, "") { lagging = $0 } /^}/ { print code, lagging }'
}

# attempt ACTION NQN PEER COMMAND ...: records the outcome, and sets it and LAGGING.
attempt() {
	_what="$1 $2 $3"
	shift 3
	read -r outcome LAGGING <<-END
	$(avectl -j -s "$node/sock" "$@" 2>/dev/null | read_outcome)
	END
	echo "$node $_what ${outcome:-garbled}" >>outcomes
	[ "$outcome" != unavailable ] || sleep 0.1
	[ "$outcome" = 'done' ]
}

# probe NODE NQN: records the verdict, if the node gives one.
probe() {
	read -r _ _port <"$1/ids"
	echo "$1 $2 $(peer "$_port" as $ARRAY $AVE keys/array.psk shake ask "$2" keys/host.key 2>/dev/null)" >>probes
}

# Those that have confirmed a removal are asked at once, and again later.
remove() {
	attempt remove "$1" - entity remove "$1" || return
	for _witness in $NODES; do
		case ,$LAGGING, in *,$_witness,*) continue ;; esac
		probe "$_witness" "$1"
		echo "$_witness $1" >>"$node/removed"
	done
}

probe_again() {
	[ -s "$node/removed" ] || return 0
	draw 12
	# shellcheck disable=SC2046
	probe $(tail -n $((DRAWN + 1)) "$node/removed" | head -n 1)
}

work() {
	node=$1 state=$((SEED * 4 + $2)) n=0 races=0 added=
	while [ ! -e enough ]; do
		n=$((n + 1))
		pick add add remove remove race peer probe
		case $PICKED in
		add)
			! attempt add $OTHER-"$node$n" - entity add $OTHER-"$node$n" secret keys/host.key ||
			    added="$added $OTHER-$node$n"
			;;
		remove) [ -z "$added" ] || { remove "${added##* }"; added=${added% *}; } ;;
		race)
			races=$((races + 1))
			attempt add $OTHER-race$races - entity add $OTHER-race$races secret keys/array.key
			;;
		peer) attempt set $HOST $OTHER-"$node$n" secret set $HOST peer $OTHER-"$node$n" ;;
		probe) probe_again ;;
		esac
	done
}

# How long a fault lasts. Some outlast a lease.
endure() {
	pick 0.1 0.3 0.5 1 1 2 5
	sleep "$PICKED"
}

has_child() {
	[ -n "$(avectl -s "$1/sock" status | awk -v role="$2" '$1 == role && $2 > 0')" ]
}

# signal NODE ROLE SIGNAL: sets "struck" to its process.
signal() {
	await has_child "$1" "$2"
	struck=$(child "$1" "$2")
	kill "-$3" "$struck"
}

inflict() {
	pick a b c
	victim=$PICKED
	pick 1 2 3
	member=$PICKED
	echo "$1 $victim $member" >>faults
	case $1 in
	kill_node) await has_child "$victim" verifier && on "$victim" crash && endure && on "$victim" launch ;;
	kill_verifier) signal "$victim" verifier KILL && endure ;;
	kill_replicator) signal "$victim" replicator KILL && endure ;;
	pause_node) signal "$victim" verifier STOP && endure && kill -CONT "$struck" ;;
	pause_replicator) signal "$victim" replicator STOP && endure && kill -CONT "$struck" ;;
	kill_member) etcd_stop "$member" && endure && etcd_start "$member" ;;
	pause_member) etcd_pause "$member" && endure && etcd_resume "$member" ;;
	kill_quorum)
		etcd_stop "$member" $((member % 3 + 1)) && endure &&
		    etcd_start "$member" $((member % 3 + 1))
		;;
	hold_link) cut_link H ;;
	reset_link) cut_link X ;;
	lose_answer) cut_link D ;;
	delay_write) cut_link L ;;
	fill_etcd) fill_etcd ;;
	restore_etcd) restore_etcd ;;
	large_import) gen list 2000 "$state" >many && await import_ends && has imported '^done' ;;
	esac || atf_fail "could not inflict $1"
}

# The last fault may not be over yet, but losing every race is no excuse.
import_ends() {
	avectl -j -s "$victim/sock" import replace many | read_outcome >imported
	grep -Eq '^(done|busy)' imported
}

cut_link() {
	set_faultproxy "$victim" "$1"
	await grep '[HX]' "$victim/faultproxy"
	endure
	# What was held up is lost, or else arrives late.
	pick X -
	set_faultproxy "$victim" "$PICKED"
	sleep 0.1
	set_faultproxy "$victim" -
}

# Adds the entity MISSED on every node, and stops the victim. Sets "node" to another.
stop_victim() {
	MISSED=$OTHER-missed$(grep -c '' faults)
	[ "$victim" = a ] && node=b || node=a
	await has_child "$victim" verifier
	await make_sure exists add "$MISSED" - entity add "$MISSED" secret keys/host.key
	await avectl -s "$victim/sock" entity show "$MISSED"
	on "$victim" crash
}

# make_sure CODE ARGUMENT ...: an attempt, which may find that an earlier one did it.
make_sure() {
	_already=$1
	shift
	attempt "$@" || [ "$outcome" = "$_already" ]
}

# The victim starts when etcd is full, and must learn of a removal all the same.
fill_etcd() {
	stop_victim
	await make_sure not_found remove "$MISSED" - entity remove "$MISSED"
	etcd_fill
	on "$victim" launch
	await not avectl -s "$victim/sock" entity show "$MISSED"
	probe "$victim" "$MISSED"
	await tells false "$node" .etcd_healthy cluster status
	etcd_make_room
}

# etcd goes back to what the victim has, whose worker goes on trying changes.
restore_etcd() {
	stop_victim
	etcd_save earlier
	await make_sure not_found remove "$MISSED" - entity remove "$MISSED"
	others=$(echo "$NODES" | tr -d "$victim")
	for other in $others; do
		await not avectl -s "$other/sock" entity show "$MISSED"
	done
	etcd_roll_back earlier
	rm -r "$etcd_dir/earlier"
	await tells 2 "$node" '[.nodes[] | select(.state == "ahead")] | length' cluster status
	on "$victim" launch
	await tells true "$victim" '.advice | test("behind the node")' cluster status
	highest=$(for other in $NODES; do echo "$(say "$other" .generation status) $other"; done |
	    sort -n | tail -n 1 | cut -d ' ' -f 2)
	on "$highest" ctl cluster init replace
	await not avectl -s "$victim/sock" entity show "$MISSED"
	probe "$victim" "$MISSED"
}

acknowledged() {
	grep -c ' done$' outcomes
}

has_made() {
	[ "$(acknowledged)" -ge "$1" ]
}

# Prints each outcome that the audit trail belies, and each change that nobody made.
belied() {
	say a '.[] | select(.nqn // "" | startswith("'$OTHER'-") or . == "'$HOST'") |
	    "\(.node) \(.action | sub(".* "; "")) \(.nqn) \(.detail // "" | capture("peer (?<p>.*)").p // "-")"' audit >trail
	awk -v host=$HOST 'FILENAME == "trail" { made[$0]++; next }
	    { what = $1 " " $2 " " $3 " " $4; n = made[what] + 0; delete made[what] }
	    $5 == "done" ? n != 1 : $5 == "unknown" ? n > 1 : n != 0 { print $0 ", but made " n " times" }
	    END { for (what in made) if (what != "a add " host " -") print what ": nobody asked" }' trail outcomes
}

it chaos "the nodes agree, every outcome is true, and no removed key is admitted" $((450 + CHANGES))
t_chaos() {
	etcd_flags="--quota-backend-bytes $((3000000 + CHANGES * 5000))"
	prepare login
	for node in a b c; do
		lay_out $node
		use_faultproxy $node
		on $node launch
	done
	NODES='a b c'
	on a ctl cluster init
	on a ctl entity add $HOST secret host.key
	on a ctl entity add $ARRAY secret array.key psk array.psk
	settle
	: >outcomes
	workers='' number=0
	for node in $NODES; do
		number=$((number + 1))
		work "$node" $number &
		workers="$workers $!"
	done
	state=$((SEED * 4))
	until [ -e faults ] && has_made "$CHANGES"; do
		for fault in $(for name in $FAULTS; do draw 1000 && echo "$DRAWN $name"; done | sort -n | cut -d ' ' -f 2); do
			inflict "$fault"
			await has_made $(($(acknowledged) + LULL))
		done
	done
	touch enough
	# shellcheck disable=SC2086
	wait $workers
	settle
	# This takes the generation of any write that is still on its way.
	on a change entity disable $ARRAY
	alike

	echo "seed $SEED; $(grep -c '' faults) faults; $(grep -c ' 2 1$' probes) refusals;" \
	    "$(cut -d ' ' -f 5 outcomes | sort | uniq -c | xargs)"
	belied >lies || atf_fail "cannot compare"
	atf_check cat lies
	lacks outcomes garbled
	same "$(awk '$2 == "add" { print $3 }' trail | sort | uniq -d)" ''
	has outcomes ' exists$'
	has probes ' 2 1$'
	lacks probes ' 1 0$'
	awk '$2 == "add" { is[$3] } $2 == "remove" { delete is[$3] } $2 == "set" { print $3 " " $4 }
	    END { for (name in is) print name " null" }' trail | sort >expected
	for node in $NODES; do
		say "$node" '.[] | select(.nqn != "'$ARRAY'" and (.nqn | test(":uuid:") | not)) |
		    "\(.nqn) \(.peer)"' keys | sort >held
		atf_check diff expected held
		same "$(say "$node" '[.[] | select(.nqn | test(":uuid:"))] | length' keys)" 2000
	done
}
