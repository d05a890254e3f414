/* Appending to the access log, and repairing lines that a short write tore. */
#include <sys/stat.h>

#include <errno.h>
#include <limits.h>

#include "aved/verifier/log/accessfile.h"

/* Returns how much was written; if not all, errno says why. */
static size_t
write_some(int fd, const char *text, size_t len)
{
	size_t done = 0;
	ssize_t n;

	while (done < len) {
		if ((n = write(fd, text + done, len - done)) > 0)
			done += (size_t)n;
		else if (n == 0 || errno != EINTR) {
			errno = n == 0 ? EIO : errno;
			break;
		}
	}
	return done;
}

/* How many bytes follow the last newline. */
static size_t
unfinished(const char *text, size_t len)
{
	size_t n = 0;

	while (n < len && text[len - n - 1] != '\n')
		n++;
	return n;
}

/* A write of up to PIPE_BUF bytes is atomic, even among other writers. */
static size_t
write_piecewise(int fd, const char *text, size_t len)
{
	size_t done = 0, piece, torn, n;

	do {
		piece = MINIMUM(len - done, PIPE_BUF);
		if ((torn = unfinished(text + done, piece)) < piece)
			piece -= torn;
		done += n = write_some(fd, text + done, piece);
	} while (n == piece && done < len);
	return done;
}

/* It fails on a pipe, and on a file that is flagged append-only. */
static bool
truncate_by(int fd, size_t len)
{
	struct stat st;

	return fd_stat(fd, &st) == 0 && S_ISREG(st.st_mode) &&
	    st.st_size >= (off_t)len &&
	    ftruncate(fd, st.st_size - (off_t)len) == 0;
}

static bool
write_pending(struct access_file *f)
{
	size_t n = write_some(f->fd, f->pending, f->pending_len);

	f->pending_len -= n;
	memmove(f->pending, f->pending + n, f->pending_len);
	return f->pending_len == 0;
}

size_t
access_file_append(struct access_file *f, const char *text, size_t len)
{
	size_t done, torn;
	int error;

	if (!write_pending(f))
		return 0;
	done = (f->pipe ? write_piecewise : write_some)(f->fd, text, len);
	error = errno;
	if ((torn = unfinished(text, done)) > 0 && truncate_by(f->fd, torn))
		done -= torn;
	else if (torn > 0)
		do
			f->pending[f->pending_len++] = text[done];
		while (text[done++] != '\n');
	errno = error;
	return done;
}

/* Cuts off a line of ours that a crash tore. Other text just gets a newline. */
static size_t
repair_tail(struct access_file *f)
{
	char tail[ACCESS_LINE_MAX];
	struct stat st;
	size_t len, torn;

	if (fd_stat(f->fd, &st) == -1 || !S_ISREG(st.st_mode))
		return 0;
	len = (size_t)MINIMUM(st.st_size, (off_t)sizeof(tail));
	if (pread(f->fd, tail, len, st.st_size - (off_t)len) != (ssize_t)len ||
	    (torn = unfinished(tail, len)) == 0)
		return 0;
	if (torn < sizeof(tail) &&
	    memcmp(tail + len - torn, ACCESS_LINE_START,
		MINIMUM(torn, strlen(ACCESS_LINE_START))) == 0 &&
	    truncate_by(f->fd, torn))
		return 1;
	f->pending[f->pending_len++] = '\n';
	return 0;
}

static bool
same_file(int a, int b)
{
	struct stat one, other;

	return a != -1 && b != -1 && fd_stat(a, &one) == 0 &&
	    fd_stat(b, &other) == 0 && one.st_dev == other.st_dev &&
	    one.st_ino == other.st_ino;
}

size_t
access_file_change(struct access_file *f, int fd)
{
	bool same = same_file(f->fd, fd);
	struct stat st;
	size_t lost = 0;

	if (!same && !write_pending(f)) {
		f->pending_len = 0;
		lost++;
	}
	if (f->fd != -1)
		close(f->fd);
	f->fd = fd;
	f->pipe = fd != -1 && fd_stat(fd, &st) == 0 && S_ISFIFO(st.st_mode);
	return same || fd == -1 ? lost : lost + repair_tail(f);
}
