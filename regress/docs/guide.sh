# Running the operating guide's examples. It follows lib.sh.
# shellcheck shell=sh disable=SC2034

export AVED_SOCKET=sock

# example HEADING N: writes that block of the guide to task.sh, with our own
# paths and ports. EDITS may have further commands for sed.
example() {
	guide_block "$1" "$2" |
	    sed -e "${EDITS:-}" -e 's|/etc/aved.key|master.key|; s|/etc/||g; s|/run/|../|' \
		-e 's|"\.\./aved-monitor|"aved-monitor|; s|/var/lib/prometheus/||' \
		-e 's|/sys/kernel/config/nvmet|nvmet-configfs|' \
		-e "s|/mnt/safe/|$TOP/safe-|; s|/var/backups/|$TOP/|" \
		-e 's|/var/log/aved|logs|g' \
		-e 's|/data/||; s|/keys/|keys/|; s|0.0.0.0 port 8019|127.0.0.1 port auto|' \
		-e "s|192.0.2.1:8019|127.0.0.1:${FIRST:-}|; s|192.0.2.2:8019|127.0.0.1:${PORT:-}|" \
		-e "s|port 8009|port ${DISCOVERY:-}|" >task.sh
	[ -s task.sh ] || atf_fail "there is no block $2 under \"$1\""
	# An example that has changed must not reach the real system.
	sed "s|$TOP/||g" task.sh >relative
	lacks relative '(^|[ ">])/[a-z]|192\.0\.2|0\.0\.0\.0'
}

task() {
	example "$@"
	succeeds sh -e task.sh
}
