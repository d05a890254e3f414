/*
 * relay PORT BYTES COMMAND: prints a port, and relays one connection to it. The
 * command is run before the client's data beyond that many bytes goes on.
 */
#include <poll.h>

#include "common/util/file.h"
#include "regress/tools/kit.h"

int
main(int argc, char **argv)
{
	struct pollfd ends[2] = { { -1, POLLIN, 0 }, { -1, POLLIN, 0 } };
	uint8_t bytes[16384];
	size_t sent = 0, from;
	uint16_t port;
	ssize_t n;
	int listener = kit_listen(&port);

	CHECK(argc == 4 && printf("%u\n", port) > 0 && fflush(stdout) == 0);
	CHECK((ends[0].fd = accept(listener, NULL, NULL)) != -1);
	ends[1].fd = kit_dial(argv[1]);
	while (poll(ends, 2, 60000) > 0) {
		from = ends[0].revents == 0;
		if ((n = read(ends[from].fd, bytes, sizeof(bytes))) <= 0)
			break;
		if (from == 0 && sent == kit_number(argv[2]))
			kit_run(argv[3]);
		sent += from == 0 ? (size_t)n : 0;
		CHECK(file_write(ends[!from].fd, bytes, (size_t)n) == 0);
	}
	return 0;
}
