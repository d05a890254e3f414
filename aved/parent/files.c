#include <sys/types.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>

#include "aved/parent/files.h"
#include "common/util/file.h"
#include "common/util/text.h"
#include "keystore/store.h"

#define OTHERS (S_IRWXG | S_IRWXO)

int
master_key_open(const struct config *c, struct error *err)
{
	return file_open("master key", c->master_key, true, err);
}

int
tls_file_open(const struct config *c, size_t which, struct error *err)
{
	static const char *const what[TLS_FILES] = { "certificate", "key",
		"ca" };

	return file_open(what[which], c->tls_files[which], which == 1, err);
}

/* A passing child makes the key, so that it is never in the parent's memory. */
static int
create_master_key(const char *path, struct error *err)
{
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

/* True if the folder holds nothing of anyone else's. */
static bool
vacant(const char *path)
{
	static const char *const ours[] = { ".", "..", "lost+found",
		STORE_DRAFT_FILE };
	const struct dirent *entry;
	DIR *dir = opendir(path);
	bool known = dir != NULL;

	while (known && (entry = readdir(dir)) != NULL) {
		known = false;
		for (size_t i = 0; i < nitems(ours); i++)
			known |= strcmp(entry->d_name, ours[i]) == 0;
	}
	if (dir != NULL)
		closedir(dir);
	return known;
}

/* Returns 1 if the file is there and private, 0 if it is absent, or -1. */
static int
check_private(int dir, const char *name, const struct account *owner,
    struct error *err)
{
	bool folder = strcmp(name, ".") == 0;
	const char *what = folder ? "the folder" : name;
	struct stat st;

	if (fstatat(dir, name, &st, AT_SYMLINK_NOFOLLOW) == -1)
		return errno == ENOENT ? 0 : fail_errno(err, "%s", what);
	if (st.st_uid != owner->uid)
		return fail(err, "%s does not belong to %s; run chown on it",
		    what, owner->name);
	if (st.st_mode & OTHERS)
		return fail(err,
		    "others can read or write %s; run chmod %d on it", what,
		    folder ? 700 : 600);
	return 1;
}

/* Returns how many of the store's files there are, or -1. */
static int
claim_folder(int dir, const char *path, const struct account *owner,
    struct error *err)
{
	int store, log;

	if (flock(dir, LOCK_EX | LOCK_NB) == -1)
		return errno == EWOULDBLOCK ?
		    fail(err, "it is in use: another aved is running") :
		    fail_errno(err, "cannot lock it");
	if (vacant(path) &&
	    (fchown(dir, owner->uid, (gid_t)-1) == -1 ||
		fchmod(dir, 0700) == -1))
		return fail_errno(err, "cannot give it to %s", owner->name);
	if (check_private(dir, ".", owner, err) == -1 ||
	    (store = check_private(dir, STORE_FILE, owner, err)) == -1 ||
	    (log = check_private(dir, STORE_LOG_FILE, owner, err)) == -1)
		return -1;
	return store + log;
}

int
keystore_prepare(const struct config *c, const struct account *verifier,
    struct error *err)
{
	bool has_key = access(c->master_key, F_OK) == 0 || errno != ENOENT;
	int dir, fd, files;

	if (has_key) {
		if ((fd = master_key_open(c, err)) == -1)
			return -1;
		close(fd);
	}
	if (file_mkdirs(c->keystore, 0700, err) == -1)
		return fail(err, "keystore: %s", err->text);
	/* The descriptor holds the lock, so it is never closed. */
	if ((dir = open(c->keystore, O_RDONLY | O_DIRECTORY | O_CLOEXEC)) == -1)
		return fail_errno(err, "keystore %s", c->keystore);
	if ((files = claim_folder(dir, c->keystore, verifier, err)) == -1)
		return fail(err, "keystore %s: %s", c->keystore, err->text);
	if (has_key)
		return 0;
	if (files > 0)
		return fail(err,
		    "master key %s is missing; the keystore in %s cannot be "
		    "opened without it",
		    c->master_key, c->keystore);
	return create_master_key(c->master_key, err);
}
