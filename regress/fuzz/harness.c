#include <signal.h>

#include "common/util/log.h"
#include "regress/fuzz/harness.h"

#define PASSES 3

const struct address loopback = { { 127, 0, 0, 1 }, 1, ADDRESS_IPV4, 0 };
void (*after_pass)(void);

bool
begin(void)
{
	static bool begun;

	if (begun)
		return false;
	signal(SIGPIPE, SIG_IGN);
	log_open("", 0);
	loop_init();
	return begun = true;
}

int
pair(int *ours)
{
	int fds[2];

	HOLDS(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, fds) == 0);
	*ours = fds[0];
	return fds[1];
}

void
drain(int fd, struct buf *said)
{
	static uint8_t bytes[65536];
	ssize_t n;

	while ((n = read(fd, bytes, sizeof(bytes))) > 0)
		if (said != NULL)
			buf_put(said, bytes, (size_t)n);
}

void
spin(int fd, struct buf *said)
{
	for (int i = 0; i < PASSES; i++) {
		event_loop(EVLOOP_ONCE | EVLOOP_NONBLOCK);
		if (after_pass != NULL)
			after_pass();
		drain(fd, said);
	}
}

/*
 * close(2) alone may act late: whoever lists our descriptors under /proc holds
 * the socket for a moment. So the descriptor stays open until the role is done.
 */
void
hang_up(int fd, const struct chan *c)
{
	shutdown(fd, SHUT_RDWR);
	do
		spin(-1, NULL);
	while (c != NULL && c->role != NULL);
	close(fd);
}

void
say_passing(int fd, uint32_t type, int passed, const void *data, size_t len)
{
	struct imsgbuf ib;

	HOLDS(imsgbuf_init(&ib, fd) == 0);
	imsgbuf_allow_fdpass(&ib);
	HOLDS(imsg_compose(&ib, type, 0, 0, passed, data, len) == 1);
	imsgbuf_write(&ib);
	imsgbuf_clear(&ib);
}

void
say(int fd, uint32_t type, bool with_fd, const void *data, size_t len)
{
	int kept = -1;

	say_passing(fd, type, with_fd ? pair(&kept) : -1, data, len);
	if (with_fd)
		close(kept);
	spin(fd, NULL);
}

bool
next_record(struct cursor *c, uint8_t *type, struct cursor *payload)
{
	size_t n;

	if (c->left < 3)
		return false;
	*type = get_u8(c);
	n = get_u16(c);
	n = MINIMUM(n, MINIMUM(c->left, CHAN_PAYLOAD_MAX));
	*payload = CURSOR(get_bytes(c, n), n);
	return true;
}

void
say_all(const int *fds, const uint8_t *data, size_t len)
{
	struct cursor c = CURSOR(data, len), m;
	uint8_t type;

	while (next_record(&c, &type, &m))
		say(fds[type >> 6 & 1], type & 0x3f, type & 0x80, m.p, m.left);
}

void
ignore_end(void *arg, const char *why)
{
}

void
soften(struct chan *c, struct chan_role *room)
{
	*room = *c->role;
	room->closed = ignore_end;
	c->role = room;
}
