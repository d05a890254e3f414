/* avediscd: the discovery controller's privileged parent. */
#include "avediscd/parent/config.h"
#include "common/daemon/parent.h"
#include "common/util/crypto.h"

int
main(int argc, char **argv)
{
	if (crypto_begin() == -1)
		fatal("cannot start libcrypto");
	return parent_main(&avediscd_spec, argc, argv);
}
