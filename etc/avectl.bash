# Bash completion for avectl, which itself says what may come next.
# shellcheck shell=bash

_avectl() {
	local -a words options=()
	local word next i=1 current=

	# Bash's own splitting would cut NQNs at their colons.
	read -ra words <<<"${COMP_LINE:0:COMP_POINT}"
	if [[ ${COMP_LINE:COMP_POINT-1:1} != ' ' ]]; then
		current=${words[-1]}
		unset 'words[-1]'
	fi
	while [[ ${words[i]:-} == -* ]]; do
		[[ ${words[i]} != -s ]] || options=(-s "${words[++i]:-}")
		((i++))
	done
	if ((i > ${#words[@]})); then
		next=FILE
	else
		next=$("${words[0]}" -C "${words[@]:i}")
	fi

	COMPREPLY=()
	while IFS= read -r word; do
		[[ $word != "$current"* ]] || COMPREPLY+=("${word#"${current%"${current##*:}"}"}")
	done < <(for word in $next; do
		case $word in
		FILE | FOLDER | PATH | SOURCE) compgen -f -- "$current" ;;
		NQN)
			# Only names that need no quoting: they are others' text.
			"${words[0]}" "${options[@]}" entity list "$current*" 2>/dev/null |
			    awk 'NR > 1 && $1 ~ /^[A-Za-z0-9._:-]+$/ { print $1 } NR > 500 { exit }'
			;;
		PREFIX)
			"${words[0]}" "${options[@]}" family list 2>/dev/null |
			    awk 'NR > 1 && $1 ~ /^[A-Za-z0-9._:-]+$/ { print $1 }'
			;;
		[a-z]*) echo "$word" ;;
		esac
	done)
	[[ ! $next =~ FILE|FOLDER|PATH|SOURCE ]] || compopt -o filenames 2>/dev/null
	return 0
}

complete -F _avectl avectl
