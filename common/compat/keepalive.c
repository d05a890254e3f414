/* TCP keepalive, with short timers where a socket can set them. */
#include <sys/types.h>
#include <sys/socket.h>

#include <netinet/in.h>
#include <netinet/tcp.h>

#include "common/compat/compat.h"

static int
set(int fd, int level, int option, int value)
{
	return setsockopt(fd, level, option, &value, sizeof(value));
}

int
tcp_keepalive(int fd)
{
	/* OpenBSD times its probes for the whole system, by sysctl. */
#ifdef TCP_KEEPIDLE
	if (set(fd, IPPROTO_TCP, TCP_KEEPIDLE, 120) == -1 ||
	    set(fd, IPPROTO_TCP, TCP_KEEPINTVL, 15) == -1 ||
	    set(fd, IPPROTO_TCP, TCP_KEEPCNT, 4) == -1)
		return -1;
#endif
	return set(fd, SOL_SOCKET, SO_KEEPALIVE, 1);
}
