#include <sys/types.h>
#include <sys/stat.h>

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>

#include "aved/parent/accesslog.h"
#include "common/util/file.h"
#include "keystore/store.h"

static bool
is_same_file(const struct stat *st, const char *path)
{
	struct stat other;

	return stat(path, &other) == 0 && other.st_dev == st->st_dev &&
	    other.st_ino == st->st_ino;
}

/* True for aved's own files, which an appended log line would corrupt. */
static bool
is_aved_file(const struct config *c, const struct stat *st)
{
	static const char *const names[] = { STORE_FILE, STORE_LOG_FILE };
	char path[PATH_MAX + 32];
	bool found = (c->base.path != NULL && is_same_file(st, c->base.path)) ||
	    is_same_file(st, c->cluster.login.password);

	for (size_t i = 0; i < MASTER_KEYS; i++)
		found |= is_same_file(st, c->master[i].path);
	for (size_t i = 0; i < TLS_FILES; i++)
		found |= is_same_file(st, c->tls_files[i]);
	for (size_t i = 0; i < nitems(c->cluster.tls); i++)
		found |= is_same_file(st, c->cluster.tls[i]);
	for (size_t i = 0; i < nitems(names); i++) {
		snprintf(path, sizeof(path), "%s/%s", c->keystore, names[i]);
		found |= is_same_file(st, path);
	}
	return found;
}

static int
check_file(const struct config *c, const struct stat *st, struct error *err)
{
	const char *fault = NULL;

	if (!S_ISREG(st->st_mode) && !S_ISFIFO(st->st_mode) &&
	    !S_ISCHR(st->st_mode))
		fault = "it is not a file, a FIFO or a character device";
	else if (is_aved_file(c, st))
		fault =
		    "it is one of aved's configuration, key or keystore files";
	return fault == NULL ?
	    0 :
	    fail(err, "access log %s: %s", c->access_log, fault);
}

/* Checks the access log's path, and chooses the flags for open(2). */
static int
check_path(const struct config *c, int *flags, struct error *err)
{
	const char *path = c->access_log;
	char folder[PATH_MAX];
	struct stat st;

	/* O_RDWR, to find a torn last line and open a FIFO with no reader. */
	*flags = O_RDWR | O_NOFOLLOW;
	if (strcmp(path, c->master[MASTER_CURRENT].path) == 0)
		return fail(err, "access log %s: it is the master key", path);
	if (lstat(path, &st) == -1) {
		file_split(path, folder);
		if (errno != ENOENT || stat(folder, &st) == -1)
			return fail_errno(err, "access log %s", path);
		*flags |= O_CREAT;
		return 0;
	}
	if (S_ISLNK(st.st_mode)) {
		/* Whoever owns the folder could have us write to any file. */
		if (st.st_uid != 0 && st.st_uid != geteuid())
			return fail(err,
			    "access log %s: it is another user's link", path);
		if (stat(path, &st) == -1)
			return fail_errno(err, "access log %s", path);
		*flags &= ~O_NOFOLLOW;
	}
	if (S_ISCHR(st.st_mode))
		*flags = (*flags & ~O_ACCMODE) | O_WRONLY;
	return check_file(c, &st, err);
}

int
access_log_check(const struct config *c, struct error *err)
{
	int flags;

	return c->access_log[0] == '\0' ? 0 : check_path(c, &flags, err);
}

int
access_log_open(void *config, struct error *err)
{
	struct config *c = config;
	struct stat st;
	int flags;

	if (c->access_log[0] == '\0')
		return 0;
	if (check_path(c, &flags, err) == -1)
		return -1;
	c->access_fd = open(c->access_log,
	    flags | O_APPEND | O_NONBLOCK | O_NOCTTY | O_CLOEXEC, 0600);
	if (c->access_fd == -1 || fstat(c->access_fd, &st) == -1)
		return fail_errno(err, "access log %s", c->access_log);
	return check_file(c, &st, err);
}

int
access_log_stage(struct chan *to, const struct config *c, struct error *err)
{
	int fd;

	if (c->access_fd == -1)
		return 0;
	if ((fd = fcntl(c->access_fd, F_DUPFD_CLOEXEC, 0)) == -1)
		return fail_errno(err, "access log %s", c->access_log);
	chan_send(to, MSG_FILE, fd, NULL, 0);
	return 0;
}

void
access_log_close(void *config)
{
	const struct config *c = config;

	if (c->access_fd != -1)
		close(c->access_fd);
}
