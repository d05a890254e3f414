/* The replicator process. */

#include "aved/replicator/replicator.h"

int
main(int argc, char **argv)
{
	static struct replicator r;

	http_begin();
	role_begin(argc, argv, &r.role, &replicator_parent_role);
	replicator_init(&r);
	role_confine(SANDBOX_REPLICATOR);
	role_serve(&r.role);
	return 1;
}
