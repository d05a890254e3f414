#include <sys/types.h>
#include <sys/file.h>
#include <sys/stat.h>

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>

#include "aved/parent/files.h"
#include "aved/parent/master.h"
#include "common/util/file.h"
#include "keystore/store.h"

#define OTHERS (S_IRWXG | S_IRWXO)

int
tls_file_open(const struct config *c, size_t which, struct error *err)
{
	static const char *const what[TLS_FILES] = { "certificate", "key",
		"ca" };

	return file_open(what[which], c->tls_files[which], which == 1, err);
}

/* True if the folder is empty, but for lost+found or an unfinished store. */
static bool
is_unused_folder(const char *path)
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
lock_folder(int dir, const char *path, const struct account *owner,
    struct error *err)
{
	int store, log;

	if (flock(dir, LOCK_EX | LOCK_NB) == -1)
		return errno == EWOULDBLOCK ?
		    fail(err, "it is in use: another aved is running") :
		    fail_errno(err, "cannot lock it");
	if (is_unused_folder(path) &&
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
	int absent, dir, files;

	if ((absent = master_check(c, err)) == -1)
		return -1;
	if (file_mkdirs(c->keystore, 0700, err) == -1)
		return fail(err, "keystore: %s", err->text);
	/* The descriptor holds the lock, so it is never closed. */
	if ((dir = open(c->keystore, O_RDONLY | O_DIRECTORY | O_CLOEXEC)) == -1)
		return fail_errno(err, "keystore %s", c->keystore);
	if ((files = lock_folder(dir, c->keystore, verifier, err)) == -1)
		return fail(err, "keystore %s: %s", c->keystore, err->text);
	if (!absent)
		return 0;
	if (files > 0)
		return fail(err,
		    "master key %s is missing; the keystore in %s cannot be "
		    "opened without it",
		    c->master[MASTER_CURRENT].path, c->keystore);
	return master_create(c, err);
}
