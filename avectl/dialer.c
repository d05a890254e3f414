#include <errno.h>

#include "avectl/dialer.h"
#include "common/daemon/chan.h"
#include "common/sandbox/sandbox.h"

static int
open_channel(struct imsgbuf *ib, int fd)
{
	if (imsgbuf_init(ib, fd) == -1)
		return -1;
	imsgbuf_allow_fdpass(ib);
	return 0;
}

/* The helper's loop. A reply's imsg type is an errno, or 0 with a socket. */
static void
serve(int channel, const struct address *allowed, size_t count)
{
	struct address to;
	struct imsgbuf ib;
	struct imsg m;
	int fd;

	if (open_channel(&ib, channel) == -1)
		return;
	while (imsg_await(&ib, &m) == 1 &&
	    imsg_get_buf(&m, &to, sizeof(to)) == 0) {
		imsg_free(&m);
		fd = -1;
		errno = EACCES;
		for (size_t i = 0; fd == -1 && i < count; i++)
			if (address_equal(&allowed[i], &to))
				fd = address_dial(&to);
		if (imsg_compose(&ib, fd == -1 ? (uint32_t)errno : 0, 0, 0, fd,
			NULL, 0) == -1 ||
		    imsgbuf_flush(&ib) == -1)
			return;
	}
}

int
dialer_start(struct imsgbuf *ib, const struct address *allowed, size_t count,
    struct error *err)
{
	int pair[2];
	pid_t pid;

	if (socketpair(AF_UNIX, SOCK_STREAM, 0, pair) == -1 ||
	    (pid = fork()) == -1)
		return fail_errno(err, "cannot start a helper process");
	if (pid == 0) {
		close(pair[0]);
		for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
			if (fd != pair[1])
				close(fd);
		serve(pair[1], allowed, count);
		_exit(0);
	}
	close(pair[1]);
	return open_channel(ib, pair[0]) == -1 ? fail(err, "out of memory") : 0;
}

int
dialer_dial(struct imsgbuf *ib, const struct address *to)
{
	struct imsg m;
	int fd, error;

	if (imsg_compose(ib, 0, 0, 0, -1, to, sizeof(*to)) == -1 ||
	    imsgbuf_flush(ib) == -1 || imsg_await(ib, &m) != 1) {
		errno = EIO;
		return -1;
	}
	error = (int)imsg_get_type(&m);
	if ((fd = imsg_get_fd(&m)) != -1 && sandbox_adopt(fd) == -1) {
		close(fd);
		fd = -1;
	}
	imsg_free(&m);
	errno = error != 0 ? error : EMFILE;
	return fd;
}
