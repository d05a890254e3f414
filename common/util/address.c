#include <sys/types.h>
#include <sys/socket.h>

#include <net/if.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <arpa/inet.h>

#include <ctype.h>
#include <errno.h>
#include <stdio.h>

#include "common/util/address.h"
#include "common/util/text.h"

/* Bounds what the kernel holds for a peer that does not read. */
#define SEND_BUFFER 65536

static int
parse_scope(struct address *a, const char *name, struct error *err)
{
	uint64_t number;

	if (text_number(name, 1, UINT32_MAX, &number, err) == -1 &&
	    (number = if_nametoindex(name)) == 0)
		return fail(err, "there is no interface \"%s\"", name);
	a->scope = (uint32_t)number;
	return 0;
}

int
address_parse(struct address *a, const char *text, uint16_t port,
    struct error *err)
{
	size_t len = strcspn(text, "%");
	char host[ADDRESS_TEXT_SIZE];

	*a = (struct address){ .port = port, .family = ADDRESS_IPV4 };
	if (inet_pton(AF_INET, text, a->ip) == 1)
		return 0;
	a->family = ADDRESS_IPV6;
	strlcpy(host, text, MINIMUM(len + 1, sizeof(host)));
	if (inet_pton(AF_INET6, host, a->ip) != 1)
		return fail(err, "\"%s\" is not an IPv4 or IPv6 address", text);
	if (text[len] == '\0')
		return 0;
	if (a->ip[0] != 0xfe || (a->ip[1] & 0xc0) != 0x80)
		return fail(err,
		    "\"%s\" is not link-local, so it takes no interface", host);
	return parse_scope(a, text + len + 1, err);
}

bool
address_is_name(const char *s)
{
	size_t len = strlen(s), last;

	if (len == 0 || len >= ADDRESS_NAME_SIZE || *s == '.' || *s == '-' ||
	    strstr(s, "..") != NULL)
		return false;
	for (size_t i = 0; i < len; i++)
		if (!isalnum((unsigned char)s[i]) &&
		    strchr("-_.", s[i]) == NULL)
			return false;
	/* No top-level name begins with a digit, so 192.0.2.300 is none. */
	for (last = len - 1; last > 0 && s[last - 1] != '.';)
		last--;
	return !isdigit((unsigned char)s[last]);
}

int
address_from_socket(struct address *a, const struct sockaddr *sa)
{
	struct sockaddr_in in;
	struct sockaddr_in6 in6;

	memset(a, 0, sizeof(*a));
	if (sa->sa_family == AF_INET) {
		memcpy(&in, sa, sizeof(in));
		memcpy(a->ip, &in.sin_addr, sizeof(in.sin_addr));
		a->port = ntohs(in.sin_port);
		a->family = ADDRESS_IPV4;
	} else if (sa->sa_family == AF_INET6) {
		memcpy(&in6, sa, sizeof(in6));
		memcpy(a->ip, &in6.sin6_addr, sizeof(in6.sin6_addr));
		a->port = ntohs(in6.sin6_port);
		a->family = ADDRESS_IPV6;
		a->scope = in6.sin6_scope_id;
	} else
		return -1;
	return 0;
}

socklen_t
address_to_socket(const struct address *a, struct sockaddr_storage *ss)
{
	struct sockaddr_in in = { .sin_family = AF_INET };
	struct sockaddr_in6 in6 = { .sin6_family = AF_INET6 };

	memset(ss, 0, sizeof(*ss));
	if (a->family == ADDRESS_IPV4) {
		in.sin_port = htons(a->port);
		memcpy(&in.sin_addr, a->ip, sizeof(in.sin_addr));
		memcpy(ss, &in, sizeof(in));
		return sizeof(in);
	}
	in6.sin6_port = htons(a->port);
	in6.sin6_scope_id = a->scope;
	memcpy(&in6.sin6_addr, a->ip, sizeof(in6.sin6_addr));
	memcpy(ss, &in6, sizeof(in6));
	return sizeof(in6);
}

bool
address_equal(const struct address *a, const struct address *b)
{
	return memcmp(a, b, sizeof(*a)) == 0;
}

bool
address_is_any(const struct address *a)
{
	static const uint8_t zeros[sizeof(a->ip)];

	return memcmp(a->ip, zeros, sizeof(a->ip)) == 0;
}

bool
address_is_loopback(const struct address *a)
{
	static const uint8_t one[sizeof(a->ip)] = { [15] = 1 };

	return a->family == ADDRESS_IPV4 ?
	    a->ip[0] == 127 :
	    memcmp(a->ip, one, sizeof(a->ip)) == 0;
}

const char *
address_host(char *to, const struct address *a)
{
	if (inet_ntop(a->family == ADDRESS_IPV4 ? AF_INET : AF_INET6, a->ip, to,
		ADDRESS_TEXT_SIZE) == NULL)
		strlcpy(to, "?", ADDRESS_TEXT_SIZE);
	if (a->scope != 0)
		snprintf(to + strlen(to), ADDRESS_TEXT_SIZE - strlen(to),
		    "%%%u", a->scope);
	return to;
}

const char *
address_text(char *to, const struct address *a)
{
	snprintf(to, ADDRESS_TEXT_SIZE,
	    a->family == ADDRESS_IPV4 ? "%.45s:%u" : "[%.56s]:%u",
	    ADDRESS_HOST(a), a->port);
	return to;
}

static int
set(int fd, int level, int option, int value)
{
	return setsockopt(fd, level, option, &value, sizeof(value));
}

static int
give_up(int fd)
{
	int saved = errno;

	close(fd);
	errno = saved;
	return -1;
}

/* Accepted sockets inherit these options, so a sandbox need not set any. */
static int
tcp_socket(int family)
{
	int fd = socket(family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

	if (fd != -1 &&
	    (set(fd, IPPROTO_TCP, TCP_NODELAY, 1) == -1 ||
		tcp_keepalive(fd) == -1))
		return give_up(fd);
	return fd;
}

int
address_dial(const struct address *a)
{
	struct sockaddr_storage ss;
	socklen_t len = address_to_socket(a, &ss);
	int fd = tcp_socket(ss.ss_family);

	if (fd != -1 && connect(fd, (struct sockaddr *)&ss, len) == -1 &&
	    errno != EINPROGRESS)
		return give_up(fd);
	return fd;
}

int
address_listen(const struct address *a, int flags, struct address *bound,
    struct error *err)
{
	struct sockaddr_storage ss;
	struct sockaddr *sa = (struct sockaddr *)&ss;
	socklen_t len = address_to_socket(a, &ss);
	int fd = tcp_socket(ss.ss_family);

	if (fd != -1 &&
	    (set(fd, SOL_SOCKET, SO_REUSEADDR, 1) == -1 ||
		(!(flags & LISTEN_BULK) &&
		    set(fd, SOL_SOCKET, SO_SNDBUF, SEND_BUFFER) == -1) ||
		(a->family == ADDRESS_IPV6 &&
		    set(fd, IPPROTO_IPV6, IPV6_V6ONLY, 1) == -1) ||
		((flags & LISTEN_SHARING) && address_share(fd, true) == -1) ||
		bind(fd, sa, len) == -1 || listen(fd, ADDRESS_BACKLOG) == -1 ||
		((flags & LISTEN_SHARING) && address_share(fd, false) == -1) ||
		getsockname(fd, sa, &len) == -1 ||
		address_from_socket(bound, sa) == -1))
		fd = give_up(fd);
	if (fd == -1)
		fail_errno(err, "cannot listen on %s", ADDRESS_TEXT(a));
	return fd;
}

int
address_share(int listener, bool on)
{
	return set(listener, SOL_SOCKET, SO_REUSEPORT, on);
}
