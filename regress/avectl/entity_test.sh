#!/usr/bin/env atf-sh
# Managing entities, and avectl's manners.
# shellcheck source=regress/lib.sh
. "$(atf_get_srcdir)/source/regress/lib.sh"

it lifecycle "add, disable, enable and remove take effect at once"
t_lifecycle() {
	start
	enrol
	accepted $HOST host.key
	refused $HOST array.key
	ctl entity disable $HOST
	refused $HOST host.key
	rejected $HOST host.key
	same "$(ask .state entity show $HOST)" disabled
	ctl entity enable $HOST
	accepted $HOST host.key
	ctl entity remove $HOST
	refused $HOST host.key
	ctl_fails 'no such entity' entity show $HOST
	same "$(ask '.[].nqn' entity list)" $ARRAY
}

it generated "a generated key is printed once, alone"
t_generated() {
	start
	ctl entity add $HOST
	cp out host.key
	has host.key '^DHHC-1:01:[A-Za-z0-9+/]{48}:$'
	same $(($(wc -l <out))) 1
	ctl probe $HOST secret host.key
	ask .psk psk set $HOST >psk
	has psk '^NVMeTLSkey-1:00:'
	ctl probe $HOST secret host.key psk psk
	ctl_fails 'was not printed|already exists' entity add $HOST
	same "$(cat out)" ""
}

it duplicate "adding an NQN that exists fails and changes nothing"
t_duplicate() {
	start
	enrol
	ctl_fails 'already exists' entity add $HOST secret array.key
	accepted $HOST host.key
	same "$(ask length audit)" 2
}

it cut_off "a change closes the connections of the old key before it returns"
t_cut_off() {
	start
	enrol
	gen secret >new.key
	gen psk >new.psk
	cuts_off $HOST host.key entity disable $HOST
	ctl entity enable $HOST
	cuts_off $HOST host.key secret set $HOST secret new.key
	cuts_off $HOST new.key psk set $HOST psk new.psk
	rejected $HOST new.key
	cuts_off $HOST new.psk psk remove $HOST
	cuts_off $HOST new.key entity remove $HOST
	# A new secret is no reason to close what the PSK opened.
	succeeds peer "$PORT" as $ARRAY $AVE array.psk shake \
	    run "avectl -s sock secret set $ARRAY secret new.key" ask $ARRAY new.key
	same "$(cat out)" "1 0"
}

it key_files "key files load as people save them"
t_key_files() {
	start
	enrol
	key=$(cat host.key)
	printf '%s' "$key" >bare
	printf '%s\r\n\r\n' "$key" >crlf
	printf '\357\273\277  "%s"\t\n' "$key" >marked
	printf "'%s'\n" "$key" >single
	bytes utf16 le bom <crlf >utf16
	bytes utf16 be <crlf >utf16be
	echo "${key%:}" >colonless
	for file in bare crlf marked single utf16 utf16be colonless; do
		ctl secret set $HOST
		ctl secret set $HOST secret $file
		[ $file != colonless ] || has err 'last colon'
		accepted $HOST host.key
	done
	ctl secret set $HOST secret - <array.key
	accepted $HOST array.key
}

bad_key() {
	ctl_fails "$1" entity add $OTHER secret bad
	lacks err '[A-Za-z0-9+/]{24}'
}

it bad_keys "each kind of bad key has its own message, which does not quote it"
t_bad_keys() {
	start
	gen secret >good
	sed 's/^\(.\{12\}\)..../\1AAAA/' good >bad && bad_key CRC
	sed 's/:01:/:04:/' good >bad && bad_key 'bad hash field'
	gen secret 1 40 >bad && bad_key 'bad length'
	gen psk >bad && bad_key 'this is a PSK'
	cat good good >bad && bad_key 'more than one key'
	: >bad && bad_key empty
	echo hello >bad && bad_key 'not a key'
	sed 's/^\(.\{12\}\)./\1*/' good >bad && bad_key base64
	sed 's/$/ spare/' good >bad && bad_key 'other text'
	printf '%5000s' '' | cat good - >bad && bad_key 'limit of 4 KiB'
	rm bad && bad_key 'No such file'
	ctl_fails 'this is a DH-HMAC-CHAP secret' entity add $OTHER psk good
	same "$(ask length entity list)" 0
}

it prompt "a terminal is asked for the key, and does not show it"
t_prompt() {
	start
	gen secret >host.key
	{
		await grep Secret: screen
		cat host.key
	} | within terminal avectl -s sock entity add $HOST secret - >screen
	ctl probe $HOST secret host.key
	lacks screen DHHC
}

it warnings "enrolment warns of what will surprise"
t_warnings() {
	start
	enrol
	same "$(cat err)" ""
	ctl entity add plainname
	has err 'warning: plainname'
	ctl entity add nqn.2014-08.org.nvmexpress:uuid:0A1B2C3D-1111-4222-8333-444455556666
	has err 'upper'
	ctl entity add $OTHER secret host.key
	has err "same secret as $HOST"
	ctl entity add ${HOST%host}HOST
	has err 'letter case'
	gen secret 0 >zero.key
	ctl -j entity add $HOST-0 secret zero.key
	same "$(jq '.warnings[0] | test("cannot connect")' out)" true
	accepted $HOST-0 zero.key
	ctl_fails 'needs a PSK' probe $HOST-0 secret zero.key
}

it names "names are checked, and odd ones stay text in tables, JSON and SQL"
t_names() {
	start
	ctl_fails 'is empty' entity add ''
	ctl_fails 'limit is 223' entity add "$(printf '%0224d' 0)"
	ctl_fails 'UTF-8' entity add "$(printf 'a\377')"
	ctl_fails 'control character' entity add "$(printf 'a\033[2J')"
	odd=$(printf '%s"\\%%n'\''; DROP TABLE key;--\342\200\256' $HOST)
	ctl entity add "$odd"
	finish
	launch
	same "$(ask '.[0].nqn' entity list)" "$odd"
	ctl entity list
	has out '\\xe2\\x80\\xae'
}

it listing "entity list takes a pattern, and is in order across pages"
t_listing() {
	start
	gen list 2500 >list
	ctl import list
	enrol
	ask '.[].nqn' entity list >names
	same $(($(wc -l <names))) 2502
	LC_ALL=C sort -cu names || atf_fail "out of order"
	same "$(ask '.[].nqn' entity list '*:h?st')" $HOST
	same "$(ask length entity list org.example)" 2
	same "$(avectl -j -s sock entity list nothing)" "[]"
	same "$(avectl -s sock entity list | awk '{ print index($0, $2) }' | sort -u)" 71
}

misused() {
	pattern=$1
	shift
	atf_check -s exit:2 -e match:"$pattern" avectl -s sock "$@"
}

it grammar "words can be cut short, and a wrong one is answered with the valid ones"
t_grammar() {
	start
	enrol
	ctl en sh $HOST
	ctl sec s $HOST s array.key g 1h
	misused 'valid words: entity secret psk' frobnicate
	misused 'valid words: add list show remove disable enable' entity
	misused 'ambiguous: secret status' s
	misused 'valid words: secret psk peer' entity add $OTHER key x
	misused 'NQN is missing' entity show
	misused 'FILE must follow' entity add $OTHER secret
	misused 'given twice' psk set $HOST grace 1h grace 2h
	misused 'not a time' psk set $HOST grace soon
	misused '"peer NQN" is missing' secret remove $HOST
	misused 'PATH is missing' import dry-run
	misused 'valid words: sha256' probe $HOST secret host.key hash md5
	misused 'usage' -x
	misused 'given as an argument' entity add $OTHER secret "$(cat host.key)"
	atf_check -s exit:2 -e not-match:DHHC avectl "$(cat host.key)"
	fails 'is aved running' avectl -s absent status
	atf_check -o match:'secret retire NQN' avectl -h
}

it keyword_files "a file may have a later keyword's name, where no other word can be the file"
t_keyword_files() {
	start
	misused 'PATH is missing' import per-peer
	misused 'FILE is missing' restore dry-run
	gen list 3 >per-peer
	ctl import dry-run per-peer
	ctl -j entity list
	same "$(jq length out)" 0
	ctl backup dry-run
	misused 'PATH is missing' import replace dry-run
	ctl import replace per-peer
	misused 'must come before' import per-peer.csv dry-run
	ctl restore dry-run dry-run
	ctl -j entity list
	same "$(jq length out)" 3
	ctl restore dry-run
	ctl -j entity list
	same "$(jq length out)" 0
}

it json "every command prints JSON with -j, failures too"
t_json() {
	start
	enrol
	gen list 2 >list
	while read -r command; do
		# shellcheck disable=SC2086
		avectl -j -s sock $command 2>/dev/null </dev/null >out
		same "$command $(jq -s 'length' out)" "$command 1"
	done <<-END
	entity add $OTHER
	entity list
	entity show $HOST
	entity disable $OTHER
	entity enable $OTHER
	secret set $OTHER grace 1h
	secret retire $OTHER
	psk set $OTHER
	psk remove $OTHER
	entity remove $OTHER
	import list
	backup copy
	restore copy
	status
	connections
	metrics
	audit
	reload
	log verbose
	probe $HOST secret host.key
	probe $HOST secret array.key
	nonsense
	END
	same "$(ask .error entity show $OTHER)" "$OTHER: no such entity"
}

complete_words() {
	bash -c '. "$1"; shift; COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
	    COMP_LINE=$* COMP_POINT=${#COMP_LINE}; _avectl; echo "${COMPREPLY[*]}"' \
	    - "$SOURCE/etc/avectl.bash" avectl -s sock "$@"
}

it completion "bash completes commands, keywords, names and files"
t_completion() {
	atf_require_prog bash
	start
	enrol
	same "$(complete_words re)" "retire restore reload"
	same "$(complete_words entity d)" disable
	same "$(complete_words psk set $HOST '')" "psk grace"
	same "$(complete_words psk set $HOST psk array.p)" array.psk
	same "$(complete_words entity show "${HOST%st}")" host
}

# Reads a release's "avectl -h", and prints each abbreviation that it took: a part
# of the error that shows how it was understood, a bar, and the arguments.
abbreviations() {
	awk 'function each(set, word, before, after, shown,   n, other, rivals) {
		for (n = 1; n < length(word); n++) {
			rivals = 0
			for (other in set)
				rivals += index(other, before substr(word, 1, n)) == 1
			if (rivals == 1)
				print shown "|" lead before substr(word, 1, n) after
		}
	    }
	    /^CLIENT is/ { client = substr($0, 11) }
	    /^  / { lines[++count] = substr($0, 3) }
	    END {
		for (i = 1; i <= count; i++) {
			match(lines[i], /^[a-z][a-z -]*/)
			verbs[i] = substr(lines[i], 1, RLENGTH)
			sub(/ $/, "", verbs[i])
			firsts[substr(verbs[i], 1, index(verbs[i] " ", " ") - 1)]
			if (verbs[i] ~ / /)
				seconds[verbs[i]]
		}
		for (i = 1; i <= count; i++) {
			lead = ""
			n = split(verbs[i], word)
			shown = "usage: avectl " verbs[i] " "
			extra = verbs[i] == "import" ? "" : " 1 2 3"
			each(firsts, word[1], "", " " word[2] extra, shown)
			if (n == 2)
				each(seconds, word[2], word[1] " ", extra, shown)
			syntax = substr(lines[i], length(verbs[i]) + 2)
			sub(/CLIENT/, client, syntax)
			lead = verbs[i] (syntax ~ /^\[?[A-Z]/ ? " 1 " : " ")
			last = syntax ~ /^\[[a-z].*\] [A-Z.]*$/ ? " 1" : ""
			split("", keywords)
			for (n = split(syntax, word); n > 0; n--) {
				value = word[n] ~ /\]$/ ? "" : " 1"
				gsub(/[][]/, "", word[n])
				if (word[n] ~ /^[a-z]/ && word[n] != "address")
					keywords[word[n]] = value
				else if (word[n] == "address")
					keywords[word[n]] = "repeats"
			}
			for (k in keywords)
				if (keywords[k] == "repeats")
					each(keywords, k, "", "", "must follow \"" k "\"")
				else
					each(keywords, k, "", keywords[k] " " k keywords[k] last,
					    "\"" k "\" is given twice")
		}
	    }' "$1"
}

it abbreviations "every abbreviation that a released avectl took keeps its meaning"
t_abbreviations() {
	for help in "$SOURCE"/regress/avectl/released/*; do
		abbreviations "$help"
	done | sort -u >all
	has all '^usage: avectl discover \|disc '
	has all '^"controller-secret" is given twice\|discover c '
	while IFS='|' read -r shown arguments; do
		# shellcheck disable=SC2086
		case $(avectl -s absent $arguments 2>&1) in
		*"$shown"*) ;;
		*) atf_fail "avectl $arguments does not say: $shown" ;;
		esac
	done <all
}
