#include "aved/verifier/verifier.h"
#include "common/daemon/role.h"
#include "common/util/crypto.h"

static struct verifier verifier;

static void
confine_thread(void)
{
	role_confine(SANDBOX_VERIFIER);
}

static void
open_store(void *folder)
{
	struct error err;
	uint8_t *master;

	/* As the vault's first block, it is the first to be locked. */
	if (folder == NULL || (master = vault_alloc(MASTER_LEN)) == NULL)
		fatal("no keystore, or out of memory");
	if (master_read(ROLE_EXTRA_FD, master, &err) == -1)
		fatal("master key: %s", err.text);
	close(ROLE_EXTRA_FD);
	verifier_open(&verifier, master, NULL, folder);
	vault_free(master, MASTER_LEN);
}

int
main(int argc, char **argv)
{
	if (crypto_begin() == -1)
		fatal("cannot start libcrypto");
	role_begin(argc, argv, &verifier.role, &verifier_parent_role);
	vault_begin();
	role_patiently(open_store, argv[3]);
	worker_start(&verifier, confine_thread);
	role_confine(SANDBOX_VERIFIER);
	verifier_load(&verifier);
	role_serve(&verifier.role);
	return 1;
}
