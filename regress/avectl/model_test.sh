#!/usr/bin/env atf-sh
# Random commands, checked against a model in which an entity is a few files.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

# Does to the model what the command should do, and fails if that should.
model() {
	entity=model/$2
	[ "$1" = add ] || [ -d "$entity" ] || return 1
	case $1 in
	add) mkdir "$entity" 2>/dev/null && cp "key$3" "$entity/secret" ;;
	remove) rm -r "$entity" ;;
	disable) : >"$entity/disabled" ;;
	enable) rm -f "$entity/disabled" ;;
	set) rm -f "$entity/old" && cp "key$3" "$entity/secret" ;;
	rotate)
		cmp -s "key$3" "$entity/secret" && return
		[ ! -e "$entity/old" ] || cmp -s "key$3" "$entity/old" || return 1
		mv "$entity/secret" "$entity/old" && cp "key$3" "$entity/secret"
		;;
	retire) rm "$entity/old" 2>/dev/null ;;
	peer) cp "key$3" "$entity/peer" ;;
	unpeer) rm "$entity/peer" 2>/dev/null ;;
	esac
}

real() {
	case $1 in
	add) set -- entity add "$HOST$2" secret "key$3" ;;
	remove | disable | enable) set -- entity "$1" "$HOST$2" ;;
	set) set -- secret set "$HOST$2" secret "key$3" ;;
	rotate) set -- secret set "$HOST$2" secret "key$3" grace 1h ;;
	retire) set -- secret retire "$HOST$2" ;;
	peer) set -- secret set "$HOST$2" peer $ARRAY secret "key$3" ;;
	unpeer) set -- secret remove "$HOST$2" peer $ARRAY ;;
	esac
	avectl -s sock "$@" 2>/dev/null
}

expected() {
	files="model/$1/secret model/$1/old"
	[ ! -e "model/$1/peer" ] || files=model/$1/peer
	# shellcheck disable=SC2086
	if [ ! -e "model/$1/disabled" ] && cat $files 2>/dev/null | grep -qxFf "key$2"; then
		echo 1 0
	else
		echo 2 1
	fi
}

compare() {
	for e; do
		same "$(peer "$PORT" as $ARRAY $AVE array.psk shake ask "$HOST$e" key0 \
		    ask "$HOST$e" key1 ask "$HOST$e" key2)" \
		    "$(for k in 0 1 2; do expected "$e" $k; done)"
	done
}

it sequences "random commands match the model, across restarts and restores"
t_sequences() {
	start
	enrol
	for k in 0 1 2; do
		gen secret >key$k
	done
	mkdir model saved
	ctl backup copy
	awk 'BEGIN {
		srand(2)
		n = split("add add add remove disable enable enable set rotate rotate " \
		    "rotate retire peer unpeer unpeer restart backup restore", verbs)
		for (i = 0; i < 300; i++)
			print verbs[int(rand() * n) + 1], int(rand() * 3), int(rand() * 3)
	}' >plan
	while read -r verb entity_number key; do
		echo "$verb $entity_number $key"
		case $verb in
		restart)
			finish
			launch
			compare 0 1 2
			;;
		backup) ctl backup copy && rm -r saved && cp -R model saved ;;
		restore) ctl restore copy && rm -r model && cp -R saved model && compare 0 1 2 ;;
		*)
			model "$verb" "$entity_number" "$key"
			should=$?
			real "$verb" "$entity_number" "$key"
			same $? $should
			compare "$entity_number"
			;;
		esac
	done <plan
}
