#include <sys/types.h>
#include <sys/file.h>
#include <sys/stat.h>

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>

#include "common/daemon/lockfile.h"
#include "common/util/file.h"

/* A holder that was just killed needs a moment to go. */
#define TRIES 10
#define PAUSE_MS 30
#define PID_TEXT_MAX 16

static bool
holds_only_a_pid(int fd, const struct stat *st)
{
	char text[PID_TEXT_MAX + 1] = "";

	return S_ISREG(st->st_mode) && st->st_nlink <= 1 &&
	    st->st_uid == geteuid() && st->st_size <= PID_TEXT_MAX &&
	    pread(fd, text, PID_TEXT_MAX, 0) == st->st_size &&
	    strspn(text, "0123456789\n") == (size_t)st->st_size;
}

/* 1 if it is ours now, 0 to try again, or -1. */
static int
claim(int fd, const char *path, struct error *err)
{
	char text[PID_TEXT_MAX];
	struct stat st, named;
	int len = snprintf(text, sizeof(text), "%ld\n", (long)getpid());

	if (flock(fd, LOCK_EX | LOCK_NB) == -1)
		return errno == EWOULDBLOCK ? 0 : fail_errno(err, "%s", path);
	if (fstat(fd, &st) == -1)
		return fail_errno(err, "%s", path);
	/* The last holder may have removed it after we opened it. */
	if (lstat(path, &named) == -1 || named.st_ino != st.st_ino)
		return 0;
	if (!holds_only_a_pid(fd, &st)) {
		errno = EEXIST;
		return fail(err, "%s exists, and is not a lock file of ours",
		    path);
	}
	if (ftruncate(fd, 0) == -1 || file_write(fd, text, (size_t)len) == -1)
		return fail_errno(err, "%s", path);
	return 1;
}

int
lockfile_take(struct lockfile *l, const char *path, struct error *err)
{
	int fd, result, error;

	if (strlen(path) >= sizeof(l->path))
		return fail(err, "%s: the path is too long", path);
	for (int i = 0; i < TRIES; i++) {
		if ((fd = open(path,
			 O_RDWR | O_CREAT | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC,
			 0600)) == -1)
			return fail_errno(err, "%s", path);
		if ((result = claim(fd, path, err)) == 1) {
			strlcpy(l->path, path, sizeof(l->path));
			l->fd = fd;
			return 0;
		}
		error = errno;
		close(fd);
		errno = error;
		if (result == -1)
			return -1;
		poll(NULL, 0, PAUSE_MS);
	}
	errno = EWOULDBLOCK;
	return fail(err, "%s is locked by a running daemon", path);
}

void
lockfile_release(struct lockfile *l)
{
	if (l->path[0] == '\0')
		return;
	unlink(l->path);
	close(l->fd);
	l->path[0] = '\0';
}
