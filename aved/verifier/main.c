#include "aved/verifier/verifier.h"
#include "common/crypto.h"
#include "common/role.h"

static void
confine_thread(void)
{
	role_confine(SANDBOX_VERIFIER);
}

int
main(int argc, char **argv)
{
	static struct verifier v;
	struct buf ready = { 0 };
	struct error err;
	uint8_t *master;

	if (crypto_begin() == -1)
		fatal("cannot start libcrypto");
	role_begin(argc, argv, &v.parent, &verifier_parent_role, &v);
	vault_begin();
	/* As the vault's first block, it is the first to be locked. */
	if (argv[3] == NULL || (master = vault_alloc(MASTER_LEN)) == NULL)
		fatal("no keystore, or out of memory");
	if (master_read(ROLE_EXTRA_FD, master, &err) == -1)
		fatal("master key: %s", err.text);
	close(ROLE_EXTRA_FD);
	verifier_open(&v, master, argv[3]);
	vault_free(master, MASTER_LEN);

	worker_start(&v, confine_thread);
	buf_str(&ready, role_confine(SANDBOX_VERIFIER));
	verifier_load(&v);
	chan_send_buf(&v.parent, MSG_READY, -1, &ready);
	loop_run();
	return 1;
}
