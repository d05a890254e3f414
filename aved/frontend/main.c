/* The front end process, linked with either psk.c or cert.c. */

#include "aved/frontend/frontend.h"
#include "common/util/log.h"

int
main(int argc, char **argv)
{
	static struct frontend fe;

	if (transport_init() == -1)
		fatal("cannot start the TLS library");
	role_begin(argc, argv, &fe.role, &frontend_parent_role);
	frontend_init(&fe);
	role_confine(SANDBOX_FRONTEND);
	role_serve(&fe.role);
	return 1;
}
