/*
 * oldaved SOCKET: an aved too old to read any command, for one connection.
 * oldaved SOCKET TEXT CODE: one of another release, which fails in that way.
 */
#include <sys/un.h>

#include "common/compat/imsg.h"
#include "common/daemon/control.h"
#include "regress/tools/kit.h"

int
main(int argc, char **argv)
{
	struct sockaddr_un sun = { .sun_family = AF_UNIX };
	int listener = socket(AF_UNIX, SOCK_STREAM, 0), fd;
	struct imsgbuf imsg;
	struct buf b = { 0 };

	CHECK((argc == 2 || argc == 4) && listener != -1);
	strlcpy(sun.sun_path, argv[1], sizeof(sun.sun_path));
	CHECK(bind(listener, (struct sockaddr *)&sun, sizeof(sun)) == 0 &&
	    listen(listener, 1) == 0 && puts("ready") >= 0 &&
	    fflush(stdout) == 0);
	CHECK((fd = accept(listener, NULL, NULL)) != -1);
	buf_str(&b, argc == 4 ? argv[2] : "malformed command");
	CHECK(imsgbuf_init(&imsg, fd) == 0 && imsgbuf_read(&imsg) == 1 &&
	    imsg_compose(&imsg, CTL_DONE,
		argc == 4 ? (uint32_t)kit_number(argv[3]) : 0, 0, -1, b.data,
		b.len) == 1 &&
	    imsgbuf_write(&imsg) == 0);
	return 0;
}
