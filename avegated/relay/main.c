/* avegated-relay: carries queues between hosts and targets, without keys. */
#include "avegated/relay/relay.h"

int
main(int argc, char **argv)
{
	static struct relay r;

	role_begin(argc, argv, &r.role, &relay_parent_role);
	relay_init(&r);
	relay_bufs_begin();
	role_confine(SANDBOX_RELAY);
	role_serve(&r.role);
	return 1;
}
