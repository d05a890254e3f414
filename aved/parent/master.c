#include <sys/types.h>
#include <sys/wait.h>

#include <errno.h>

#include "aved/parent/master.h"
#include "common/daemon/subprocess.h"
#include "common/nvme/key.h"
#include "common/util/file.h"
#include "common/util/text.h"
#include "keystore/seal.h"

/*
 * Master key commands run one at a time, and the verifier starts only when all
 * have succeeded. So it never gets a key from a command that then failed.
 */
static struct {
	struct subprocess subprocess;
	struct child *verifier;
	char program[PATH_MAX]; /* the running command */
	int fds[MASTER_KEYS];
	size_t count; /* entries of fds that are filled in */
} supply;

static int
open_file(const struct config *c, size_t which, struct error *err)
{
	return file_open(master_name(which), c->master[which].path, true, err);
}

int
master_check(const struct config *c, struct error *err)
{
	int absent = 0, fd;

	for (size_t i = 0; i < MASTER_KEYS; i++) {
		const struct master_source *s = &c->master[i];

		if (s->path[0] == '\0' || s->is_command)
			continue;
		if (i == MASTER_CURRENT && access(s->path, F_OK) == -1 &&
		    errno == ENOENT)
			absent = 1;
		else if ((fd = open_file(c, i, err)) == -1)
			return -1;
		else
			close(fd);
	}
	return absent;
}

/* A short-lived child makes the key, to keep it out of the parent's memory. */
int
master_create(const struct config *c, struct error *err)
{
	const char *path = c->master[MASTER_CURRENT].path;
	uint8_t key[MASTER_LEN];
	char text[2 * MASTER_LEN + 1], folder[PATH_MAX];
	int status;
	pid_t pid;

	if ((pid = fork()) == 0) {
		arc4random_buf(key, sizeof(key));
		hex_encode(text, key, sizeof(key))[sizeof(text) - 1] = '\n';
		file_split(path, folder);
		if (file_mkdirs(folder, 0755, err) == -1 ||
		    file_replace(path, 0600, text, sizeof(text), err) == -1)
			fatal("master key %s: %s", path, err->text);
		_exit(0);
	}
	if (pid == -1 || waitpid(pid, &status, 0) != pid || status != 0)
		return fail(err, "cannot create the master key");
	log_info("created the master key %s; keep a copy apart from backups",
	    path);
	return 0;
}

static int
close_keys(void)
{
	while (supply.count > 0)
		if (supply.fds[--supply.count] != -1)
			close(supply.fds[supply.count]);
	return -1;
}

/* The arguments are left out, since they may hold a token. */
static int
command_failed(const char *why, struct error *err)
{
	return fail(err, "%s command %s: %s", master_name(supply.count),
	    supply.program, why);
}

static void
on_done(struct subprocess *e, int output, const char *why)
{
	struct error err;

	if (output != -1) {
		supply.fds[supply.count++] = output;
		supply.verifier->revive(supply.verifier);
		return;
	}
	command_failed(why, &err);
	log_error("%s", err.text);
	close_keys();
	child_failed(supply.verifier);
}

static int
run_command(const struct master_source *s, struct error *err)
{
	char words[sizeof(s->arguments)], *rest = words, *word;
	char *argv[sizeof(words) / 2 + 2] = { supply.program };
	size_t argc = 1;

	strlcpy(supply.program, s->path, sizeof(supply.program));
	strlcpy(words, s->arguments, sizeof(words));
	while ((word = strsep(&rest, COMMAND_BLANKS)) != NULL)
		if (*word != '\0')
			argv[argc++] = word;
	supply.subprocess.output_max = KEY_FILE_MAX;
	supply.subprocess.done = on_done;
	/* Keep retrying: a key service that is down may come back. */
	supply.verifier->persistent = true;
	if (subprocess_start(supply.verifier->daemon, &supply.subprocess, argv,
		err) == -1)
		return command_failed(err->text, err);
	return 0;
}

int
master_supply(struct child *verifier, const struct config *c, int *fds,
    struct error *err)
{
	if (supply.subprocess.pid != 0)
		return EQUIP_LATER;
	supply.verifier = verifier;
	for (; supply.count < MASTER_KEYS; supply.count++) {
		const struct master_source *s = &c->master[supply.count];
		int *fd = &supply.fds[supply.count];

		if (s->is_command)
			return run_command(s, err) == -1 ? close_keys() :
							   EQUIP_LATER;
		if (s->path[0] == '\0')
			*fd = -1;
		else if ((*fd = open_file(c, supply.count, err)) == -1)
			return close_keys();
	}
	memcpy(fds, supply.fds, sizeof(supply.fds));
	supply.count = 0;
	return 0;
}
