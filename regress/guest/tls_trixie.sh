#!/bin/sh
# Runs in a guest with Debian 13's kernel and tools, which cannot concatenate, and
# derive keys in the dialect of libnvme 1.15.
# shellcheck source=regress/guest/tls.sh
. /tls.sh

check 'a plain host' connect -S "$(cat host.key)"
check 'the guide: TLS is permitted' undisturbed permit
check 'the guide: a configured key, under writes' eval 'sh /guide/key.sh && moves psk'
check 'the guide: connections' shows configured
check 'the guide: TLS is required' undisturbed require
check 'a controller reset' eval 'was_reset && disconnect'
check 'a plain host is refused' plain_is_refused
check '--concat stays plain, and is refused' kept_out --concat -S "$(cat host.key)"
check 'connect-all under "tls required"' connects_all configured libnvme-1.15
check 'connect-all under "tls concat"' under concat connects_all configured libnvme-1.15
check '--tls, with digests' by_key libnvme-1.15
check 'cut off when its key is removed' cut_off no_tls_key avectl tls remove $HOST
[ $failures = 0 ]
