#include <sys/types.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>

#include "common/util/file.h"
#include "common/util/text.h"

static int
too_large(size_t limit, struct error *err)
{
	bool mib = limit >= 1 << 20;

	return fail_as(err, LIMIT, "larger than the limit of %zu %s",
	    limit >> (mib ? 20 : 10), mib ? "MiB" : "KiB");
}

/*
 * systemd and Kubernetes mount keys as 0440, for a group or for an ACL, whose
 * mask shows as the group's bits. A careless umask never gives that mode.
 */
static bool
exposed(mode_t mode)
{
	return (mode & (S_IRWXO | S_IWGRP | S_IXGRP)) ||
	    ((mode & S_IRGRP) && (mode & S_IWUSR));
}

int
file_open(const char *what, const char *path, bool guarded, struct error *err)
{
	struct stat st;
	const char *fault = NULL;
	int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);

	if (fd == -1)
		return fail_errno_as(err, IO, "%s %s", what, path);
	if (fstat(fd, &st) == -1 || !S_ISREG(st.st_mode))
		fault = "it is not a regular file";
	else if (guarded && exposed(st.st_mode))
		fault = "others can read or write it; run chmod 600 on it, or "
			"chmod 440 if its group must read it";
	else if (guarded && st.st_uid != 0 && st.st_uid != geteuid())
		fault = "it belongs to another user, who can read it";
	if (fault == NULL)
		return fd;
	close(fd);
	return fail_as(err, IO, "%s %s: %s", what, path, fault);
}

int
file_read(int fd, size_t limit, struct buf *b, struct error *err)
{
	struct stat st;
	size_t start = b->len;
	ssize_t n;

	if (fd_stat(fd, &st) == 0 && S_ISREG(st.st_mode)) {
		/* configfs reports a page, whatever an attribute holds. */
		if (st.st_blocks > 0 && (uintmax_t)st.st_size > limit)
			return too_large(limit, err);
		buf_reserve(b, MINIMUM((size_t)st.st_size, limit) + 1);
	}
	while (b->len - start <= limit) {
		if (buf_reserve(b, 1) == -1)
			return fail(err, "out of memory");
		if ((n = read(fd, b->data + b->len, b->cap - b->len)) == 0)
			return 0;
		if (n > 0)
			b->len += (size_t)n;
		else if (errno != EINTR)
			return fail_as(err, IO, "%s", strerror(errno));
	}
	return too_large(limit, err);
}

/*
 * Waits for a FIFO's writer, and makes its reads wait too. 0 or -1. On OpenBSD,
 * one that has left counts too, if another reader has kept the FIFO open since.
 */
static int
await_writer(int fd)
{
	struct pollfd p = { fd, POLLIN, 0 };

	while (poll(&p, 1, -1) == -1)
		if (errno != EINTR)
			return -1;
	return fcntl(fd, F_SETFL, 0);
}

int
file_open_any(const char *path, struct error *err)
{
	struct stat st;
	/* If open() waited, a signal could end it on OpenBSD, and lose data. */
	bool fifo = stat(path, &st) == 0 && S_ISFIFO(st.st_mode);
	int fd = open(path,
	    O_RDONLY | O_NOCTTY | O_CLOEXEC | (fifo ? O_NONBLOCK : 0));

	if (fd != -1 && (!fifo || await_writer(fd) == 0))
		return fd;
	fail_as(err, IO, "%s", strerror(errno));
	if (fd != -1)
		close(fd);
	return -1;
}

int
file_load(const char *path, size_t limit, struct buf *b, struct error *err)
{
	int fd, result;

	if ((fd = file_open_any(path, err)) == -1)
		return -1;
	result = file_read(fd, limit, b, err);
	close(fd);
	return result;
}

int
file_load_text(const char *path, size_t limit, struct buf *b, struct error *err)
{
	return file_load(path, limit, b, err) == -1 ? -1 : text_decode(b, err);
}

int
file_write(int fd, const void *data, size_t len)
{
	const uint8_t *p = data;
	ssize_t n;

	while (len > 0) {
		if ((n = write(fd, p, len)) == -1) {
			if (errno == EINTR)
				continue;
			return -1;
		}
		p += n;
		len -= (size_t)n;
	}
	return 0;
}

void
file_raise_limit(void)
{
	struct rlimit files;

	if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
		files.rlim_cur = files.rlim_max;
		setrlimit(RLIMIT_NOFILE, &files);
	}
}

const char *
file_split(const char *path, char *folder)
{
	const char *slash = strrchr(path, '/');

	if (slash == NULL) {
		strlcpy(folder, ".", PATH_MAX);
		return path;
	}
	snprintf(folder, PATH_MAX, "%.*s", (int)MAXIMUM(slash - path, 1), path);
	return slash + 1;
}

/* Makes one folder, whatever the umask, and makes its name durable. */
static int
make_folder(const char *path, mode_t mode)
{
	char parent[PATH_MAX];
	int fd, result;

	if (mkdir(path, mode) == -1)
		return errno == EEXIST || access(path, F_OK) == 0 ? 0 : -1;
	file_split(path, parent);
	if (chmod(path, mode) == -1 ||
	    (fd = open(parent, O_RDONLY | O_DIRECTORY | O_CLOEXEC)) == -1)
		return -1;
	result = fsync(fd);
	close(fd);
	return result;
}

int
file_mkdirs(const char *path, mode_t mode, struct error *err)
{
	char part[PATH_MAX];
	size_t len = strlen(path);

	while (len > 1 && path[len - 1] == '/')
		len--;
	if (len >= sizeof(part))
		return fail_as(err, IO, "the path is too long");
	for (size_t i = 1; i <= len; i++) {
		if (i < len && path[i] != '/')
			continue;
		snprintf(part, sizeof(part), "%.*s", (int)i, path);
		if (make_folder(part, i == len ? mode : 0755) == -1)
			return fail_errno_as(err, IO, "cannot create %s", part);
	}
	return 0;
}

int
file_may_replace(const char *path, file_judge *judge, const char *kind,
    struct error *err)
{
	uint8_t head[1024];
	struct stat st;
	ssize_t n = -1;
	bool ours;
	int fd;

	/* draft_open() refuses what is not a regular file. */
	if (lstat(path, &st) == -1 || !S_ISREG(st.st_mode) || st.st_size == 0)
		return 0;
	if ((fd = open(path, O_RDONLY | O_CLOEXEC)) != -1) {
		n = read(fd, head, sizeof(head));
		close(fd);
	}
	ours = n > 0 && judge(head, (size_t)n);
	explicit_bzero(head, sizeof(head));
	return ours ?
	    0 :
	    fail_as(err, EXISTS,
		"it exists and is not %s, so it is not replaced", kind);
}

int
draft_open(struct draft *d, const char *path, mode_t mode, struct error *err)
{
	char folder[PATH_MAX];
	const char *name = file_split(path, folder);
	struct stat st;

	if (*name == '\0' ||
	    strlcpy(d->name, name, sizeof(d->name)) >= sizeof(d->name))
		return fail_as(err, IO, "not a name for a file");
	/* Renaming over a device or a link would destroy it. */
	if (lstat(path, &st) == 0 && !S_ISREG(st.st_mode))
		return fail_as(err, EXISTS,
		    "exists, and is not a regular file");
	snprintf(d->temp, sizeof(d->temp), ".draft.%08x", arc4random());
	if ((d->dir = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC)) == -1)
		return fail_errno_as(err, IO, "%s", folder);
	d->fd = openat(d->dir, d->temp, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC,
	    mode);
	if (d->fd == -1) {
		fail_errno_as(err, IO, "cannot create a file in %s", folder);
		close(d->dir);
		return -1;
	}
	return 0;
}

int
draft_commit(struct draft *d, struct error *err)
{
	int result = 0;

	if (fsync(d->fd) == -1 ||
	    renameat(d->dir, d->temp, d->dir, d->name) == -1 ||
	    fsync(d->dir) == -1)
		result = fail_errno_as(err, IO, "cannot write");
	draft_discard(d);
	return result;
}

void
draft_discard(struct draft *d)
{
	unlinkat(d->dir, d->temp, 0);
	close(d->fd);
	close(d->dir);
}

int
file_replace(const char *path, mode_t mode, const void *data, size_t len,
    struct error *err)
{
	struct draft d;

	if (draft_open(&d, path, mode, err) == -1)
		return -1;
	if (fchmod(d.fd, mode) == -1 || file_write(d.fd, data, len) == -1) {
		fail_errno_as(err, IO, "cannot write");
		draft_discard(&d);
		return -1;
	}
	return draft_commit(&d, err);
}

int
file_create(const char *path, mode_t mode, const void *data, size_t len,
    struct error *err)
{
	char folder[PATH_MAX];
	const char *name = file_split(path, folder);
	int dir, fd, result = 0;

	if (*name == '\0')
		return fail_as(err, IO, "not a name for a file");
	if ((dir = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC)) == -1)
		return fail_errno_as(err, IO, "%s", folder);
	if ((fd = openat(dir, name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC,
		 mode)) == -1)
		result = errno == EEXIST ?
		    fail_as(err, EXISTS,
			"it exists, and is never overwritten") :
		    fail_errno_as(err, IO, "cannot create it");
	else {
		if (fchmod(fd, mode) == -1 || file_write(fd, data, len) == -1 ||
		    fsync(fd) == -1 || fsync(dir) == -1) {
			result = fail_errno_as(err, IO, "cannot write");
			unlinkat(dir, name, 0);
		}
		close(fd);
	}
	close(dir);
	return result;
}
