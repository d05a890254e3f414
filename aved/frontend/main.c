#include "aved/frontend/frontend.h"
#include "common/daemon/role.h"
#include "common/util/log.h"

int
main(int argc, char **argv)
{
	static struct frontend fe;
	struct buf ready = { 0 };

	if (transport_init() == -1)
		fatal("cannot start the TLS library");
	role_begin(argc, argv, &fe.parent, &frontend_parent_role, &fe);
	events_init(&fe);
	buf_str(&ready, role_confine(SANDBOX_FRONTEND));
	chan_send_buf(&fe.parent, MSG_READY, -1, &ready);
	loop_run();
	return 1;
}
