/* avegated-relay: carries queues between hosts and targets, without stored
 * keys. */
#include "avegated/relay/relay.h"
#include "common/tls/transport.h"

int
main(int argc, char **argv)
{
	static struct relay r;

	if (WITH_PSK && transport_init() == -1)
		fatal("cannot start the TLS library");
	role_begin(argc, argv, &r.role, &relay_parent_role);
	relay_init(&r);
	relay_bufs_begin();
	role_confine(SANDBOX_RELAY);
	role_serve(&r.role);
	return 1;
}
