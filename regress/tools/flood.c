/*
 * flood PORT MODE COUNT NQN AVE KEY COMMAND
 * Misbehaves on COUNT connections, and goes on while the command runs. Prints
 * how many rounds it made. Its status is the command's.
 */
#include <sys/types.h>
#include <sys/un.h>
#include <sys/wait.h>

#include <fcntl.h>
#include <poll.h>

#include "common/compat/limits.h"
#include "common/compat/imsg.h"
#include "common/daemon/control.h"
#include "regress/tools/kit.h"

#define TIME_LIMIT (120 * SECOND)
#define DEAF_WRITES_MAX 20000

static const char *port, *nqn;
static struct credential credential;
static struct key key;
static struct buf hello, requests;
static SSL_CTX *ctx;
static struct limits limits;

struct line {
	int fd;
	SSL *ssl;
	size_t sent;
};

static int
dial_local(const char *path)
{
	struct sockaddr_un sun = { .sun_family = AF_UNIX };
	int fd;

	strlcpy(sun.sun_path, path, sizeof(sun.sun_path));
	CHECK((fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0)) != -1);
	CHECK(connect(fd, (struct sockaddr *)&sun, sizeof(sun)) == 0);
	return fd;
}

/*
 * FreeBSD resets connections that overflow the backlog. So pause at times until
 * the server closes an empty connection, and so has accepted all before.
 */
static int
dial(int (*dial_one)(const char *))
{
	static int64_t queued;
	uint8_t answer;
	int fd;

	if (++queued > limits.backlog / 2) {
		if (shutdown(fd = dial_one(port), SHUT_WR) == 0)
			kit_read(NULL, fd, &answer, 1);
		close(fd);
		queued = 1;
	}
	return dial_one(port);
}

static void
silent(struct line *l)
{
	if (l->fd == 0)
		l->fd = dial(kit_dial);
}

static void
drip(struct line *l)
{
	silent(l);
	if (l->sent + 1 < hello.len &&
	    write(l->fd, hello.data + l->sent, 1) == 1)
		l->sent++;
}

/* Sends the one recorded ClientHello again and again, and waits for answers. */
static void
replay(struct line *l)
{
	uint8_t answer;

	if (l->fd != 0) {
		kit_read(NULL, l->fd, &answer, 1);
		close(l->fd);
	}
	l->fd = dial(kit_dial);
	CHECK(write(l->fd, hello.data, hello.len) > 0);
}

static void
binders(struct line *l)
{
	arc4random_buf(hello.data + hello.len - 16, 16);
	replay(l);
}

static void
idle(struct line *l)
{
	if (l->fd != 0)
		return;
	l->ssl = kit_client(ctx, &credential, l->fd = dial(kit_dial));
	CHECK(SSL_connect(l->ssl) == 1);
}

/* Asks until the server stops listening, and never reads. */
static void
deaf(struct line *l)
{
	idle(l);
	CHECK(fcntl(l->fd, F_SETFL, O_NONBLOCK) == 0);
	do
		while (SSL_write(l->ssl, requests.data, (int)requests.len) > 0)
			CHECK(++l->sent < DEAF_WRITES_MAX);
	while (poll(&(struct pollfd){ l->fd, POLLOUT, 0 }, 1, 100) == 1);
}

/* An avectl that sends half a message; here PORT is the control socket. */
static void
stalled(struct line *l)
{
	if (l->fd != 0)
		return;
	l->fd = dial(dial_local);
	CHECK(send(l->fd, "\1\0\0\0", 4, MSG_NOSIGNAL) != 0);
}

/* One that announces an import, and sends none of it. */
static void
importing(struct line *l)
{
	struct buf b = { 0 };
	struct imsgbuf ib;

	if (l->fd != 0)
		return;
	command_encode(&b,
	    &(struct command){ .verb = CTL_IMPORT, .upload = 1000 });
	CHECK(imsgbuf_init(&ib, l->fd = dial(dial_local)) == 0 &&
	    imsg_compose(&ib, CTL_COMMAND, 0, 0, -1, b.data, b.len) == 1 &&
	    imsgbuf_flush(&ib) == 0);
	imsgbuf_clear(&ib);
	buf_free(&b);
}

static void
prepare(const char *ave, const char *key_file)
{
	SSL *ssl;
	char *bytes;
	long len;

	kit_raise_limit();
	limits_read(&limits);
	kit_key(key_file, &key);
	kit_derive(&credential, nqn, ave, &key, 1);
	CHECK((ctx = SSL_CTX_new(TLS_client_method())) != NULL);
	SSL_CTX_set_mode(ctx, SSL_MODE_RELEASE_BUFFERS);
	ssl = kit_client(ctx, &credential, -1);
	CHECK(SSL_connect(ssl) == -1);
	len = BIO_get_mem_data(SSL_get_wbio(ssl), &bytes);
	buf_put(&hello, bytes, (size_t)len);
	for (uint64_t id = 0; id < 100; id++)
		kit_request(&requests, id, nqn, &key, nqn);
}

int
main(int argc, char **argv)
{
	static const struct {
		const char *name;
		void (*act)(struct line *);
	} modes[] = { { "silent", silent }, { "drip", drip },
		{ "replay", replay }, { "binders", binders }, { "idle", idle },
		{ "deaf", deaf }, { "stalled", stalled },
		{ "importing", importing } };
	size_t m = 0, count, rounds = 0;
	int64_t end = clock_now() + TIME_LIMIT;
	struct line *lines;
	pid_t pid = 0;
	int status;

	CHECK(argc == 8);
	port = argv[1];
	nqn = argv[4];
	for (; strcmp(modes[m].name, argv[2]) != 0; m++)
		CHECK(m + 1 < nitems(modes));
	CHECK((lines = calloc(count = kit_number(argv[3]), sizeof(*lines))) !=
	    NULL);
	prepare(argv[5], argv[6]);
	do {
		for (size_t i = 0; i < count; i++)
			modes[m].act(&lines[i]);
		if (rounds++ == 0 && (pid = fork()) == 0) {
			execl("/bin/sh", "sh", "-c", argv[7], (char *)NULL);
			err(1, "sh");
		}
		CHECK(pid != -1 && clock_now() < end);
		poll(NULL, 0, 5);
	} while (waitpid(pid, &status, WNOHANG) == 0);
	fprintf(stderr, "%zu rounds\n", rounds);
	free(lines);
	return status != 0;
}
