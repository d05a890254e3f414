/* avegated-authenticator: holds the keys, and decides on each queue. */
#include "avegated/authenticator/authenticator.h"
#include "common/ave/tlsgroups.h"

int
main(int argc, char **argv)
{
	static struct authenticator a;

	if (tls_library_begin() == -1)
		fatal("cannot start the TLS library");
	role_begin(argc, argv, &a.role, &authenticator_parent_role);
	authenticator_init(&a);
	role_confine(SANDBOX_DISCOVERY);
	role_serve(&a.role);
	return 1;
}
