/* avediscd-worker: the sandboxed process that serves hosts. */
#include "avediscd/worker/worker.h"
#include "common/ave/tlsgroups.h"
#include "common/daemon/role.h"

int
main(int argc, char **argv)
{
	static struct disc_worker w;

	if (tls_library_begin() == -1)
		fatal("cannot start the TLS library");
	role_begin(argc, argv, &w.role, &worker_parent_role);
	worker_init(&w);
	role_confine(SANDBOX_DISCOVERY);
	role_serve(&w.role);
	return 1;
}
