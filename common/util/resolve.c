#include <errno.h>
#include <netdb.h>

#include "common/util/resolve.h"

int
resolve_name(const char *name, uint16_t port, struct address *list, size_t most,
    struct error *err)
{
	const struct addrinfo hints = { .ai_socktype = SOCK_STREAM };
	struct addrinfo *all;
	int result = getaddrinfo(name, NULL, &hints, &all);
	size_t count = 0;

	if (result != 0)
		return fail_as(err, UNAVAILABLE, "cannot look up %s: %s", name,
		    result == EAI_SYSTEM ? strerror(errno) :
					   gai_strerror(result));
	for (const struct addrinfo *a = all; a != NULL && count < most;
	     a = a->ai_next)
		if (address_from_socket(&list[count], a->ai_addr) == 0)
			list[count++].port = port;
	freeaddrinfo(all);
	return count > 0 ?
	    (int)count :
	    fail_as(err, UNAVAILABLE, "%s has no IP address", name);
}
