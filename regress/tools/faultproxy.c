/*
 * faultproxy FILE PORT ...: prints a port for each, and relays connections to
 *them as the file's first letter says:
 *
 *	-	all passes
 *	H	all is held up, and passes later
 *	X	every connection is reset
 *	D	all passes until an entry of the ledger has; then as H
 *	L	the same, but the entry is held up too
 *
 * In the last two cases it writes the H into the file itself.
 */
#include <netinet/in.h>

#include <fcntl.h>
#include <poll.h>
#include <signal.h>

#include "common/util/file.h"
#include "regress/tools/kit.h"

#define PORTS_MAX 9
#define PAIRS_MAX 400
#define POLL_MS 10
/* The key is "/aved/entry/". */
#define PUT_ENTRY "\"request_put\":{\"key\":\"L2F2ZWQvZW50cnkv"

/* Listeners first, and then pairs: a client, and its server. */
static struct pollfd ends[PORTS_MAX + 2 * PAIRS_MAX];
static size_t ports, count;
static int mode_file;

static int
dial(const char *port)
{
	struct sockaddr_in to = { .sin_family = AF_INET,
		.sin_port = htons((uint16_t)kit_number(port)),
		.sin_addr.s_addr = htonl(INADDR_LOOPBACK) };
	int fd = socket(AF_INET, SOCK_STREAM, 0);

	CHECK(fd != -1);
	if (connect(fd, (struct sockaddr *)&to, sizeof(to)) == 0)
		return fd;
	close(fd);
	return -1;
}

static void
accept_pair(int listener, const char *port)
{
	int client = accept(listener, NULL, NULL), server;

	if (client == -1)
		return;
	if (count + 2 > nitems(ends) || (server = dial(port)) == -1) {
		close(client);
		return;
	}
	ends[count++] = (struct pollfd){ client, POLLIN, 0 };
	ends[count++] = (struct pollfd){ server, POLLIN, 0 };
}

static void
close_pair(size_t pair)
{
	close(ends[pair].fd);
	close(ends[pair + 1].fd);
	ends[pair + 1] = ends[--count];
	ends[pair] = ends[--count];
}

/* Returns false if the connection has ended. */
static bool
pass(size_t pair, size_t from, char *mode)
{
	static char bytes[65536];
	int fd = ends[pair + from].fd;
	ssize_t n = recv(fd, bytes, sizeof(bytes) - 1, MSG_PEEK);
	bool passes = true;

	if (n <= 0)
		return false;
	bytes[n] = '\0';
	if ((*mode == 'D' || *mode == 'L') &&
	    strstr(bytes, PUT_ENTRY) != NULL) {
		passes = *mode == 'D';
		*mode = 'H';
		CHECK(pwrite(mode_file, mode, 1, 0) == 1);
	}
	return !passes ||
	    (read(fd, bytes, (size_t)n) == n &&
		file_write(ends[pair + !from].fd, bytes, (size_t)n) == 0);
}

static void
relay_once(char mode, char **targets)
{
	for (size_t pair = count; pair > ports && mode != 'H';) {
		bool open = mode != 'X';

		pair -= 2;
		for (size_t from = 0; open && from < 2 && mode != 'H'; from++)
			open = ends[pair + from].revents == 0 ||
			    pass(pair, from, &mode);
		if (!open)
			close_pair(pair);
	}
	for (size_t i = 0; i < ports && mode != 'H'; i++)
		if (ends[i].revents != 0)
			accept_pair(ends[i].fd, targets[i]);
}

int
main(int argc, char **argv)
{
	char mode = '-';
	uint16_t port;

	CHECK(argc > 2 && argc - 2 <= PORTS_MAX);
	CHECK((mode_file = open(argv[1], O_RDWR)) != -1);
	CHECK(signal(SIGPIPE, SIG_IGN) != SIG_ERR);
	kit_raise_limit();
	for (; ports < (size_t)argc - 2; count = ++ports) {
		ends[ports] = (struct pollfd){ kit_listen(&port), POLLIN, 0 };
		printf("%u%c", port, ports + 3 == (size_t)argc ? '\n' : ' ');
	}
	CHECK(fflush(stdout) == 0);
	for (;;) {
		CHECK(poll(ends, mode == 'H' ? 0 : count, POLL_MS) != -1);
		if (mode == 'H')
			CHECK(poll(ends, count, 0) != -1);
		CHECK(pread(mode_file, &mode, 1, 0) == 1);
		relay_once(mode, argv + 2);
	}
}
