#include <sys/types.h>
#include <sys/uio.h>

#include <errno.h>

#include "avegated/relay/lane.h"

static uint8_t shared[LANE_READ_MAX];

struct input
lane_read(struct lane *l, int fd, size_t most)
{
	struct input in = { shared, l->unparsed.len, false, 0 };
	ssize_t n;

	if (l->unparsed.failed)
		return (struct input){ shared, 0, true, ENOMEM };
	if (in.left > 0) {
		memcpy(shared, l->unparsed.data, in.left);
		buf_free(&l->unparsed);
	}
	if ((most = MINIMUM(most, sizeof(shared) - in.left)) == 0)
		return in;
	if ((n = read(fd, shared + in.left, most)) > 0)
		in.left += (size_t)n;
	else if (n == 0 || (errno != EAGAIN && errno != EINTR)) {
		in.ended = true;
		in.error = n == 0 ? 0 : errno;
	}
	return in;
}

void
lane_keep(struct lane *l, const struct input *in)
{
	buf_put(&l->unparsed, in->p, in->left);
}

struct buf *
lane_insert(struct lane *l)
{
	buf_put(&l->backlog, l->run, l->run_len);
	l->run_len = 0;
	return &l->backlog;
}

void
lane_pass(struct lane *l, struct input *in, size_t len)
{
	if (l->run_len == 0 || l->run + l->run_len != in->p) {
		lane_insert(l);
		l->run = in->p;
	}
	l->run_len += len;
	input_skip(in, len);
}

/* The data is on the wire in the clear, so wiping it would only cost time. */
static void
empty_backlog(struct lane *l)
{
	free(l->backlog.data);
	l->backlog = (struct buf){ 0 };
	l->sent = 0;
}

ssize_t
lane_write(struct lane *l, int fd)
{
	size_t older = l->backlog.len - l->sent, taken;
	ssize_t n;

	if (l->backlog.failed) {
		errno = ENOMEM;
		return -1;
	}
	if (older + l->run_len == 0)
		return 0;
	n = older == 0 ?
	    write(fd, l->run, l->run_len) :
	    writev(fd,
		(struct iovec[]){ { l->backlog.data + l->sent, older },
		    { l->run, l->run_len } },
		l->run_len > 0 ? 2 : 1);
	if (n == -1 && errno != EAGAIN && errno != EINTR)
		return -1;
	if ((taken = (size_t)MAXIMUM(n, 0)) < older)
		l->sent += taken;
	else {
		empty_backlog(l);
		l->run_len -= taken - older;
		if (l->run_len > 0)
			l->run += taken - older;
	}
	if (lane_insert(l)->failed) {
		errno = ENOMEM;
		return -1;
	}
	return (ssize_t)taken;
}

void
lane_drop(struct lane *l)
{
	empty_backlog(l);
	l->run_len = 0;
}

void
lane_cut(struct lane *l)
{
	lane_drop(l);
	l->rest = SIZE_MAX;
	l->fate = FATE_PASS;
}

void
lane_free(struct lane *l)
{
	lane_drop(l);
	buf_free(&l->unparsed);
	l->rest = 0;
}
