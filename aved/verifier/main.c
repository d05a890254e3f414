/* aved-verifier: reads the master key, opens the store, enters the sandbox. */
#include <sys/stat.h>

#include <fcntl.h>
#include <signal.h>

#include "aved/verifier/verifier.h"
#include "common/daemon/role.h"
#include "common/util/crypto.h"

static struct verifier verifier;
static bool has_previous;

static void
confine_thread(void)
{
	role_confine(SANDBOX_VERIFIER);
}

/* The master key command has exited, so one read takes all that it printed. */
static int
read_output(int fd, uint8_t *key, struct error *err)
{
	char text[KEY_FILE_MAX];
	ssize_t n = read(fd, text, sizeof(text));
	int result = n > 0 ? master_parse(text, (size_t)n, key, err) :
			     fail(err, "it is empty");

	if (result == -1)
		fail(err, "it printed no key on standard output: %s",
		    err->text);
	explicit_bzero(text, sizeof(text));
	return result;
}

static uint8_t *
take_key(size_t which)
{
	int fd = ROLE_EXTRA_FD + (int)which;
	uint8_t *key = vault_alloc(MASTER_LEN);
	struct error err;
	struct stat st;
	bool piped = fd_stat(fd, &st) == 0 && S_ISFIFO(st.st_mode);

	if (key == NULL)
		fatal("out of memory");
	if ((piped ? read_output : master_read)(fd, key, &err) == -1)
		fatal("%s%s: %s", master_name(which), piped ? " command" : "",
		    err.text);
	close(fd);
	return key;
}

static void
open_store(void *folder)
{
	/* As the vault's first blocks, they are the first to be locked. */
	uint8_t *master = take_key(MASTER_CURRENT);
	uint8_t *previous = has_previous ? take_key(MASTER_PREVIOUS) : NULL;

	if (folder == NULL)
		fatal("no keystore");
	verifier_open(&verifier, master, previous, folder);
	vault_free(master, MASTER_LEN);
	if (previous != NULL)
		vault_free(previous, MASTER_LEN);
}

static void
on_term(int number, short what, void *arg)
{
	log_info("stopping on SIGTERM");
	verifier_parent_role.closed(&verifier, NULL);
}

/* A service manager may signal every process, and the last uses need saving. */
static void
catch_term(void)
{
	static struct event term;

	signal_set(&term, SIGTERM, on_term, NULL);
	if (signal_add(&term, NULL) == -1)
		fatal("cannot catch signals");
}

int
main(int argc, char **argv)
{
	/* Check before any other file can be opened as that descriptor. */
	has_previous = fcntl(ROLE_EXTRA_FD + MASTER_PREVIOUS, F_GETFD) != -1;
	if (crypto_begin() == -1)
		fatal("cannot start libcrypto");
	role_begin(argc, argv, &verifier.role, &verifier_parent_role);
	vault_begin();
	role_patiently(open_store, argv[3]);
	catch_term();
	/*
	 * On the BSDs the first thread to enter the sandbox confines them all.
	 * So the worker, which needs sockets and a clock, starts first.
	 */
	worker_start(&verifier.worker, confine_thread);
	access_start(&verifier.auth.access, confine_thread);
	role_confine(SANDBOX_VERIFIER);
	verifier_load(&verifier);
	role_serve(&verifier.role);
	return 1;
}
