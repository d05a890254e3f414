#include <sys/types.h>
#include <sys/socket.h>
#include <sys/uio.h>

#include <errno.h>

#include "common/compat/imsg.h"

#define READ_SIZE 65536
#define GATHER_MAX 64
#define HAS_FD 0x80000000U

struct header {
	uint32_t type, len, id, pid;
};

struct imsg_out {
	TAILQ_ENTRY(imsg_out) entry;
	size_t len, sent;
	int fd;
	uint8_t bytes[];
};

union fd_space {
	struct cmsghdr align;
	char bytes[CMSG_SPACE(sizeof(int))];
};

int
imsgbuf_init(struct imsgbuf *ib, int sock)
{
	memset(ib, 0, sizeof(*ib));
	TAILQ_INIT(&ib->queue);
	ib->sock = sock;
	return (ib->in = malloc(READ_SIZE)) == NULL ? -1 : 0;
}

void
imsgbuf_allow_fdpass(struct imsgbuf *ib)
{
	ib->fdpass = true;
}

static void
dequeue(struct imsgbuf *ib, struct imsg_out *out)
{
	TAILQ_REMOVE(&ib->queue, out, entry);
	ib->queued--;
	if (out->fd != -1)
		close(out->fd);
	freezero(out, sizeof(*out) + out->len);
}

void
imsgbuf_clear(struct imsgbuf *ib)
{
	struct imsg_out *out, *next;

	TAILQ_FOREACH_SAFE(out, &ib->queue, entry, next)
		dequeue(ib, out);
	while (ib->nfds > 0)
		close(ib->fds[--ib->nfds]);
	freezero(ib->in, ib->end);
	ib->in = NULL;
	ib->start = ib->end = 0;
}

/* Keeps the descriptors of one read; more than can be kept is an error. */
static int
keep_fds(struct imsgbuf *ib, struct msghdr *mh)
{
	struct cmsghdr *cm = CMSG_FIRSTHDR(mh);
	size_t count = 0;
	int fd, result = mh->msg_flags & MSG_CTRUNC ? -1 : 0;

	if (cm != NULL && cm->cmsg_level == SOL_SOCKET &&
	    cm->cmsg_type == SCM_RIGHTS)
		count = (cm->cmsg_len - CMSG_LEN(0)) / sizeof(int);
	for (size_t i = 0; i < count; i++) {
		memcpy(&fd, CMSG_DATA(cm) + i * sizeof(int), sizeof(int));
		if (i == 0 && ib->nfds < nitems(ib->fds))
			ib->fds[ib->nfds++] = fd;
		else {
			close(fd);
			result = -1;
		}
	}
	if (result == -1)
		errno = EMSGSIZE;
	return result;
}

int
imsgbuf_read(struct imsgbuf *ib)
{
	union fd_space space;
	struct iovec iov;
	struct msghdr mh = { .msg_iov = &iov, .msg_iovlen = 1 };
	size_t left = ib->end - ib->start;
	ssize_t n;

	if (ib->start > 0) {
		memmove(ib->in, ib->in + ib->start, left);
		explicit_bzero(ib->in + MAXIMUM(left, ib->start),
		    MINIMUM(left, ib->start));
		ib->start = 0;
		ib->end = left;
	}
	if (left == READ_SIZE)
		return 1;
	iov.iov_base = ib->in + left;
	iov.iov_len = READ_SIZE - left;
	if (ib->fdpass) {
		mh.msg_control = space.bytes;
		mh.msg_controllen = sizeof(space.bytes);
	}
	if ((n = recvmsg(ib->sock, &mh, MSG_CMSG_CLOEXEC)) == -1)
		return errno == EAGAIN || errno == EINTR ? 1 : -1;
	ib->end += (size_t)n;
	if (ib->fdpass && keep_fds(ib, &mh) == -1)
		return -1;
	return n > 0;
}

int
imsgbuf_get(struct imsgbuf *ib, struct imsg *m)
{
	struct header h;
	uint8_t *at = ib->in + ib->start;
	size_t len;

	if (ib->end - ib->start < sizeof(h))
		return 0;
	memcpy(&h, at, sizeof(h));
	len = h.len & ~HAS_FD;
	if (len < sizeof(h) || len > MAX_IMSGSIZE) {
		errno = ERANGE;
		return -1;
	}
	if (ib->end - ib->start < len)
		return 0;

	*m = (struct imsg){
		.type = h.type, .id = h.id, .fd = -1, .len = len - sizeof(h)
	};
	if ((m->data = malloc(m->len + 1)) == NULL)
		return -1;
	memcpy(m->data, at + sizeof(h), m->len);
	explicit_bzero(at, len);
	ib->start += len;
	if ((h.len & HAS_FD) && ib->nfds > 0) {
		m->fd = ib->fds[0];
		memmove(ib->fds, ib->fds + 1, --ib->nfds * sizeof(int));
	}
	return 1;
}

static void
attach_fd(struct msghdr *mh, union fd_space *space, int fd)
{
	memset(space, 0, sizeof(*space));
	mh->msg_control = space->bytes;
	mh->msg_controllen = sizeof(space->bytes);
	space->align.cmsg_len = CMSG_LEN(sizeof(int));
	space->align.cmsg_level = SOL_SOCKET;
	space->align.cmsg_type = SCM_RIGHTS;
	memcpy(space->bytes + CMSG_LEN(0), &fd, sizeof(int));
}

int
imsgbuf_write(struct imsgbuf *ib)
{
	union fd_space space;
	struct iovec iov[GATHER_MAX];
	struct msghdr mh = { .msg_iov = iov };
	struct imsg_out *out, *next, *first = TAILQ_FIRST(&ib->queue);
	size_t count = 0, left, step;
	ssize_t n;

	if (first == NULL)
		return 0;
	/* A descriptor goes with a write's first byte, so it starts a write. */
	TAILQ_FOREACH(out, &ib->queue, entry) {
		if (count == GATHER_MAX || (count > 0 && out->fd != -1))
			break;
		iov[count].iov_base = out->bytes + out->sent;
		iov[count++].iov_len = out->len - out->sent;
	}
	mh.msg_iovlen = count;
	if (first->fd != -1)
		attach_fd(&mh, &space, first->fd);
	if ((n = sendmsg(ib->sock, &mh, MSG_NOSIGNAL)) == -1)
		return errno == EAGAIN || errno == EINTR ? 0 : -1;
	if (first->fd != -1) {
		close(first->fd);
		first->fd = -1;
	}
	left = (size_t)n;
	TAILQ_FOREACH_SAFE(out, &ib->queue, entry, next) {
		step = MINIMUM(left, out->len - out->sent);
		left -= step;
		if ((out->sent += step) < out->len)
			break;
		dequeue(ib, out);
	}
	return 0;
}

int
imsgbuf_flush(struct imsgbuf *ib)
{
	while (ib->queued > 0)
		if (imsgbuf_write(ib) == -1)
			return -1;
	return 0;
}

uint32_t
imsgbuf_queuelen(struct imsgbuf *ib)
{
	return ib->queued;
}

int
imsg_compose(struct imsgbuf *ib, uint32_t type, uint32_t id, pid_t pid, int fd,
    const void *data, size_t len)
{
	struct header h = { .type = type, .id = id, .pid = (uint32_t)pid };
	struct imsg_out *out;

	if (len > MAX_IMSGSIZE - sizeof(h) || (fd != -1 && !ib->fdpass)) {
		errno = ERANGE;
		return -1;
	}
	if ((out = malloc(sizeof(*out) + sizeof(h) + len)) == NULL)
		return -1;
	out->len = sizeof(h) + len;
	out->sent = 0;
	out->fd = fd;
	h.len = (uint32_t)out->len | (fd != -1 ? HAS_FD : 0);
	memcpy(out->bytes, &h, sizeof(h));
	if (len > 0)
		memcpy(out->bytes + sizeof(h), data, len);
	TAILQ_INSERT_TAIL(&ib->queue, out, entry);
	ib->queued++;
	return 1;
}

int
imsg_get_buf(struct imsg *m, void *to, size_t len)
{
	if (len > imsg_get_len(m)) {
		errno = EBADMSG;
		return -1;
	}
	memcpy(to, m->data + m->taken, len);
	m->taken += len;
	return 0;
}

int
imsg_get_ibuf(struct imsg *m, struct ibuf *rest)
{
	if (imsg_get_len(m) == 0) {
		errno = EBADMSG;
		return -1;
	}
	rest->data = m->data + m->taken;
	m->taken = m->len;
	return 0;
}

void *
ibuf_data(const struct ibuf *b)
{
	return b->data;
}

size_t
imsg_get_len(struct imsg *m)
{
	return m->len - m->taken;
}

uint32_t
imsg_get_type(struct imsg *m)
{
	return m->type;
}

uint32_t
imsg_get_id(struct imsg *m)
{
	return m->id;
}

int
imsg_get_fd(struct imsg *m)
{
	int fd = m->fd;

	m->fd = -1;
	return fd;
}

void
imsg_free(struct imsg *m)
{
	if (m->fd != -1)
		close(m->fd);
	freezero(m->data, m->len);
	*m = (struct imsg){ .fd = -1 };
}
