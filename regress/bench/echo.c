/*
 * echo MODE PORT NQN AVE KEY [GROUP COUNT AT-ONCE]
 * serve: the ceiling. A bare OpenSSL server that says yes to each request
 * unread. shake: COUNT handshakes, so many at once. storm: COUNT handshakes
 * at once, while established connections are timed.
 */
#include <sys/types.h>
#include <sys/wait.h>

#include <fcntl.h>
#include <poll.h>

#include "common/ave/tlsnames.h"
#include "common/daemon/loop.h"
#include "common/sandbox/sandbox.h"
#include "common/util/file.h"
#include "regress/tools/kit.h"

#define AT_ONCE_MAX 500
#define WITNESSES 8
#define PACE (2 * MILLISECOND)
#define SAMPLES_MAX 30000

static struct credential credential;
static struct key key;
static SSL_CTX *ctx;

struct client {
	SSL *ssl;
	struct watch watch;
	size_t len;
	uint8_t in[16384 + PDU_REQUEST_MAX];
};

static void
on_client(int fd, short what, void *arg)
{
	struct client *c = arg;
	uint8_t out[sizeof(c->in)];
	struct request r;
	size_t at, len;
	ssize_t n;

	do {
		if ((n = SSL_read(c->ssl, c->in + c->len, 16384)) <= 0)
			break;
		c->len += (size_t)n;
		for (at = len = 0;
		     (n = request_decode(c->in + at, c->len - at, &r)) > 0;
		     at += (size_t)n, len += PDU_RESULT_LEN)
			result_encode(&(struct result){ r.id, AUTHRES_SUCCESS,
					  0 },
			    out + len);
		memmove(c->in, c->in + at, c->len -= at);
		CHECK(len == 0 || SSL_write(c->ssl, out, (int)len) > 0);
		n = 1;
	} while (SSL_has_pending(c->ssl));
	if (n <= 0 && SSL_get_error(c->ssl, (int)n) != SSL_ERROR_WANT_READ) {
		watch_stop(&c->watch);
		SSL_shutdown(c->ssl);
		SSL_free(c->ssl);
		close(fd);
		free(c);
	}
}

static void
on_listener(int listener, short what, void *arg)
{
	struct client *c = calloc(1, sizeof(*c));
	int fd = accept4(listener, NULL, NULL, SOCK_NONBLOCK);

	CHECK(fd != -1 && c != NULL && (c->ssl = SSL_new(ctx)) != NULL &&
	    SSL_set_fd(c->ssl, fd));
	SSL_set_accept_state(c->ssl);
	watch_set(&c->watch, fd, EV_READ, on_client, c);
}

static void
serve(void)
{
	static struct watch watch;
	struct error e;
	uint16_t port;

	/* This tunes the allocator as aved does, and confines nothing. */
	CHECK(sandbox_enter(SANDBOX_STARTING, &e) != NULL);
	ctx = kit_server(&credential);
	SSL_CTX_set_mode(ctx, SSL_MODE_RELEASE_BUFFERS);
	CHECK(SSL_CTX_set_cipher_list(ctx, "ECDHE-ECDSA-AES128-GCM-SHA256"));
	SSL_CTX_set_session_cache_mode(ctx, SSL_SESS_CACHE_OFF);
	CHECK(SSL_CTX_set1_groups_list(ctx, (char[]){ TLS_ALL_GROUPS }));
	SSL_CTX_set_read_ahead(ctx, 1);
	loop_init();
	watch_set(&watch, kit_listen(&port), EV_READ, on_listener, NULL);
	printf("%u\n", port);
	CHECK(fflush(stdout) == 0);
	loop_run();
}

static SSL *
open_one(const char *port)
{
	SSL *ssl = kit_client(ctx, &credential, kit_dial(port));

	CHECK(SSL_connect(ssl) == 1);
	return ssl;
}

static int
by_value(const void *a, const void *b)
{
	return (*(const int64_t *)a > *(const int64_t *)b) -
	    (*(const int64_t *)a < *(const int64_t *)b);
}

/* Asks at a fixed pace until the pipe closes. Each is timed from when it was
 * due. */
static void
witness(SSL **ssl, const char *nqn, int over)
{
	static int64_t waits[SAMPLES_MAX];
	int64_t sent[SAMPLES_MAX], start = clock_now();
	struct pollfd fds[WITNESSES + 1] = { [WITNESSES] = {
						 over, POLLIN, 0 } };
	uint8_t pdu[PDU_RESULT_LEN];
	size_t asked = 0, count = 0, p99;
	struct buf b = { 0 };
	struct result r;

	for (size_t i = 0; i < WITNESSES; i++)
		fds[i] = (struct pollfd){ SSL_get_fd(ssl[i]), POLLIN, 0 };
	while (fds[WITNESSES].fd != -1 || count < asked) {
		for (; fds[WITNESSES].fd != -1 &&
		     clock_now() >= start + (int64_t)asked * PACE;
		     asked++) {
			CHECK(asked < SAMPLES_MAX);
			sent[asked] = start + (int64_t)asked * PACE;
			kit_request(&b, asked, nqn, &key, nqn);
			CHECK(SSL_write(ssl[asked % WITNESSES], b.data,
				  (int)b.len) > 0);
			buf_reset(&b);
		}
		poll(fds, WITNESSES + 1, 1);
		for (size_t i = 0; i < WITNESSES; i++) {
			for (bool more = fds[i].revents != 0; more;
			     more = SSL_pending(ssl[i]) > 0) {
				CHECK(kit_read(ssl[i], -1, pdu, sizeof(pdu)));
				CHECK(result_decode(pdu, sizeof(pdu), &r) > 0 &&
				    r.id < asked);
				waits[count++] = clock_now() - sent[r.id];
			}
		}
		if (fds[WITNESSES].revents != 0)
			fds[WITNESSES].fd = -1;
	}
	p99 = count * 99 / 100;
	qsort(waits, count, sizeof(*waits), by_value);
	printf("p99 %.1f ms, slowest %.1f ms, of %zu requests; ",
	    (double)waits[p99] / 1000, (double)waits[count - 1] / 1000, count);
	exit(0);
}

static void
prepare(SSL **ssl, size_t count)
{
	for (size_t i = 0; i < count; i++)
		CHECK(SSL_connect(ssl[i] = kit_client(ctx, &credential, -1)) ==
		    -1);
}

/* Sends the prepared ClientHellos, and waits until each has an answer. */
static void
arrive(SSL **ssl, size_t count, const char *port)
{
	char *hello;
	int fd;

	for (size_t i = 0; i < count; i++) {
		long len = BIO_get_mem_data(SSL_get_wbio(ssl[i]), &hello);

		CHECK(file_write(fd = kit_dial(port), hello, (size_t)len) == 0);
		CHECK(SSL_set_fd(ssl[i], fd));
	}
	/* The clients' own arithmetic comes after, as if they had other
	 * processors. */
	for (size_t i = 0; i < count; i++)
		CHECK(poll(&(struct pollfd){ SSL_get_fd(ssl[i]), POLLIN, 0 }, 1,
			  20000) == 1);
}

static void
finish(SSL **ssl, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		CHECK(SSL_connect(ssl[i]) == 1);
		SSL_shutdown(ssl[i]);
		close(SSL_get_fd(ssl[i]));
		SSL_free(ssl[i]);
	}
}

static void
storm(SSL **ssl, size_t count, const char *port, const char *nqn)
{
	SSL *witnesses[WITNESSES];
	int64_t start, answered;
	int over[2], status;

	for (size_t i = 0; i < WITNESSES; i++)
		witnesses[i] = open_one(port);
	CHECK(pipe(over) == 0);
	if (fork() == 0) {
		close(over[1]);
		witness(witnesses, nqn, over[0]);
	}
	start = clock_now();
	arrive(ssl, count, port);
	answered = clock_now() - start;
	close(over[1]);
	CHECK(wait(&status) > 0 && status == 0);
	printf("all %zu answered in %.2f s\n", count,
	    (double)answered / SECOND);
}

int
main(int argc, char **argv)
{
	SSL *ssl[AT_ONCE_MAX];
	size_t count;

	CHECK(argc == 6 || argc == 9);
	kit_key(argv[5], &key);
	kit_derive(&credential, argv[3], argv[4], &key, 1);
	if (strcmp(argv[1], "serve") == 0)
		serve();
	CHECK(argc == 9 && (ctx = SSL_CTX_new(TLS_client_method())) != NULL);
	CHECK(SSL_CTX_set1_groups_list(ctx, argv[6]));
	CHECK((count = kit_number(argv[8])) <= AT_ONCE_MAX && count > 0);
	for (size_t i = kit_number(argv[7]) / count; i > 0; i--) {
		prepare(ssl, count);
		if (strcmp(argv[1], "storm") == 0)
			storm(ssl, count, argv[2], argv[3]);
		else
			arrive(ssl, count, argv[2]);
		finish(ssl, count);
	}
	return 0;
}
