/* A parent's listening sockets, which outlive its children and its reloads. */
#ifndef LISTENERS_H
#define LISTENERS_H

#include "common/daemon/conf.h"
#include "common/util/address.h"

#define LISTENERS_MAX 32

struct listeners {
	struct listener {
		struct address wanted, bound;
		const char *transport;	/* for status */
		struct address forward; /* where a gateway sends it, or zeros */
		int fd;
	} list[LISTENERS_MAX];
	size_t count;
};

/* Parses ADDRESS [port N] into a new, unopened listener; NULL on a fault. */
struct listener *listeners_parse(struct listeners *, struct line *,
    uint16_t port);
/* For a role that accepts on all. */
bool listener_any(const struct listener *);
bool listener_takes_certificates(const struct listener *);
/* Opens them all or none, sharing those that "old" has open. 0 or -1. */
int listeners_open(struct listeners *, const struct listeners *old,
    struct error *);
void listeners_close(struct listeners *);
/* Logs each address that "old" did not have. */
void listeners_announce(const struct listeners *, const struct listeners *old);

#endif
