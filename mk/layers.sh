#!/bin/sh
# Fails on an include that points the wrong way. docs/design.md has the map.
# usage: layers.sh
set -eu

# What each folder may include, besides itself.
allowed() {
	base='common/compat common/util'
	protocols="$base common/nvme common/ave"
	all="$protocols common/sandbox common/tls common/daemon"
	case $1 in
	common/compat) ;;
	common/util) echo common/compat ;;
	common/sandbox | common/nvme) echo "$base" ;;
	common/ave) echo "$base common/nvme" ;;
	common/daemon) echo "$protocols common/sandbox" ;;
	common/tls | host | keystore | libave) echo "$protocols" ;;
	controller) echo "$all libave/ave.h" ;;
	resolver) echo "$all" ;;
	aved) echo "$all keystore" ;;
	avectl) echo "$all host keystore libave/ave.h" ;;
	avediscd | avegated) echo "$all controller host libave/ave.h" ;;
	esac
}

role() {
	set -- "${1#*/}"
	echo "${1%%/*}"
}

# verifier_may FILE HEADER, both within aved/verifier/
verifier_may() {
	case $1,$2 in
	cluster/*,*) ;;
	*,cluster/*) return 1 ;;
	# What runs in the store's thread sees its job and the table, and no more.
	job/worker.*,job/* | job/worker.*,auth/*) ;;
	command/*,command/* | command/*,job/job.h | job/*,job/job.h) ;;
	auth/*,auth/* | auth/*,log/* | log/*,log/* | *,table/*) ;;
	auth/* | command/* | job/* | log/* | table/*) return 1 ;;
	esac
}

# may FILE HEADER
may() {
	case $1 in
	common/*) layer=${1%/*} ;;
	*) layer=${1%%/*} ;;
	esac
	case $1,$2 in
	avectl/*,avectl/*) return 0 ;;
	aved/verifier/*,aved/verifier/*) verifier_may "${1#*/*/}" "${2#*/*/}" && return 0 || return 1 ;;
	# A role sees its own folder and what its daemon's roles share.
	ave*/*/*,"$layer"/*/*) [ "$(role "$1")" = "$(role "$2")" ] && return 0 || return 1 ;;
	# Of controller/, only the login does I/O.
	controller/login.*,*) ;;
	controller/*,common/daemon/* | controller/*,common/tls/*) return 1 ;;
	esac
	for place in "$layer" $(allowed "$layer"); do
		case $2 in
		"$place" | "$place"/*) return 0 ;;
		esac
	done
	return 1
}

if may common/nvme/x.c common/daemon/chan.h || may aved/frontend/x.c aved/verifier/job/job.h ||
    may aved/verifier/job/worker.c aved/verifier/cluster.h; then
	echo "$0: the rules catch nothing"
	exit 1
fi
find ave* common controller host keystore libave resolver -name '*.[ch]' | sort |
    xargs grep '^#include "' | tr ':"' '  ' | {
	status=0
	while read -r file _ header _; do
		may "$file" "$header" || { echo "$file may not include $header" && status=1; }
	done
	exit $status
}
