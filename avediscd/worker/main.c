#include "avediscd/worker/worker.h"
#include "common/ave/tlsgroups.h"
#include "common/daemon/role.h"

int
main(int argc, char **argv)
{
	static struct disc_worker w;
	struct buf ready = { 0 };

	if (tls_library_begin() == -1)
		fatal("cannot start the TLS library");
	role_begin(argc, argv, &w.parent, &worker_parent_role, &w);
	controllers_init(&w);
	buf_str(&ready, role_confine(SANDBOX_DISCOVERY));
	chan_send_buf(&w.parent, DISC_READY, -1, &ready);
	loop_run();
	return 1;
}
