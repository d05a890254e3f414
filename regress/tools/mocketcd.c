/*
 * mocketcd: gives the answers that no real etcd gives. It listens on loopback,
 * prints its port, and takes one request on each connection.
 *
 * A call of /v3/kv/txn gets the bytes of a file "txn.*" in the current folder,
 * or else of "any.*", with HTTP's head and all. Several such files take turns.
 * What follows a form feed is repeated until the client hangs up, so a form
 * feed at the end keeps it waiting. Before that, a vertical tab is a pause of a
 * tenth of a second.
 *
 * It adds lines to "calls": the call, the file and the token, or "dropped" and
 * the file once the client has hung up on one without an end.
 */
#include <sys/types.h>
#include <sys/socket.h>

#include <glob.h>
#include <signal.h>

#include "common/util/file.h"
#include "regress/tools/kit.h"

#define LIFETIME 600
#define HEAD_MAX 8192
#define REPLY_MAX (16 << 20)
#define BURST 65536

static FILE *calls;

static const char *
header(const char *head, const char *name)
{
	const char *at = strstr(head, name);

	return at != NULL ? at + strlen(name) : "";
}

static bool
read_request(int fd, char *head)
{
	size_t len = 0, left, step;
	char body[BURST];

	while (len < 4 || strcmp(head + len - 4, "\r\n\r\n") != 0)
		if (len == HEAD_MAX - 1 || read(fd, head + len++, 1) != 1)
			return false;
	left = strtoul(header(head, "\nContent-Length: "), NULL, 10);
	for (; left > 0; left -= step)
		if (!kit_read(NULL, fd, body,
			step = MINIMUM(left, sizeof(body))))
			return false;
	return true;
}

static bool
send_all(int fd, const uint8_t *bytes, size_t len)
{
	for (ssize_t n; len > 0; bytes += n, len -= (size_t)n)
		if ((n = write(fd, bytes, len)) <= 0)
			return false;
	return true;
}

static bool
send_slowly(int fd, const uint8_t *bytes, size_t len)
{
	const uint8_t *end = bytes + len, *tab;

	while ((tab = memchr(bytes, '\v', (size_t)(end - bytes))) != NULL) {
		if (!send_all(fd, bytes, (size_t)(tab - bytes)))
			return false;
		usleep(100 * MILLISECOND);
		bytes = tab + 1;
	}
	return send_all(fd, bytes, (size_t)(end - bytes));
}

static void
repeat(int fd, const uint8_t *bytes, size_t len)
{
	struct buf burst = { 0 };
	char byte;

	while (len > 0 && burst.len < BURST && !burst.failed)
		buf_put(&burst, bytes, len);
	while (len > 0 ? send_all(fd, burst.data, burst.len) :
			 read(fd, &byte, 1) == 1)
		continue;
	buf_free(&burst);
}

static void
reply(int fd, const char *path)
{
	struct buf b = { 0 };
	const uint8_t *feed;
	struct error e;
	size_t len;

	if (file_load(path, REPLY_MAX, &b, &e) == -1 || b.len == 0)
		return;
	feed = memchr(b.data, '\f', b.len);
	len = feed != NULL ? (size_t)(feed - b.data) : b.len;
	if (send_slowly(fd, b.data, len) && feed != NULL)
		repeat(fd, feed + 1, b.len - len - 1);
	if (feed != NULL)
		fprintf(calls, "dropped %s\n", path);
	buf_free(&b);
}

static void
serve(int fd, size_t turn)
{
	static char head[HEAD_MAX];
	char call[32], pattern[sizeof(call) + 2];
	const char *token, *path;
	glob_t found;

	if (!read_request(fd, head) ||
	    (sscanf(head, "%*s /v3/%*[a-z]/%31[a-z]", call) != 1 &&
		sscanf(head, "%*s /v3/%31[a-z]", call) != 1))
		return;
	snprintf(pattern, sizeof(pattern), "%s.*", call);
	if (glob(pattern, 0, NULL, &found) != 0 &&
	    glob("any.*", 0, NULL, &found) != 0)
		return;
	path = found.gl_pathv[turn % found.gl_pathc];
	token = header(head, "\nAuthorization: ");
	fprintf(calls, "%s %s %.*s\n", call, path, (int)strcspn(token, "\r"),
	    token);
	reply(fd, path);
}

int
main(void)
{
	uint16_t port;
	int listener = kit_listen(&port), fd;
	pid_t pid;

	CHECK((calls = fopen("calls", "a")) != NULL);
	CHECK(setvbuf(calls, NULL, _IOLBF, 0) == 0);
	CHECK(printf("%u\n", port) > 0 && fflush(stdout) == 0);
	signal(SIGCHLD, SIG_IGN);
	alarm(LIFETIME);
	for (size_t turn = 0;; turn++) {
		if ((fd = accept(listener, NULL, NULL)) == -1)
			continue;
		CHECK((pid = fork()) != -1);
		if (pid == 0) {
			close(listener);
			alarm(LIFETIME);
			serve(fd, turn);
			_exit(0);
		}
		close(fd);
	}
}
