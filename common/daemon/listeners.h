/* A parent's listening sockets, which outlive its children and its reloads. */
#ifndef LISTENERS_H
#define LISTENERS_H

#include "common/daemon/conf.h"
#include "common/util/address.h"

#define LISTENERS_MAX 32

struct listeners {
	struct listener {
		struct address wanted;
		struct address bound;	/* zeros while it is not open */
		const char *transport;	/* for status */
		struct address forward; /* a gateway's target, or zeros */
		int fd;			/* -1 while it is not open */
		int error; /* the errno that keeps it from being open */
	} list[LISTENERS_MAX];
	size_t count;
};

/* Parses ADDRESS [port N] into a new, unopened listener; NULL on a fault. */
struct listener *listeners_parse(struct listeners *, struct line *,
    uint16_t port);
/* An "accepts" hook for a role that takes every listener. */
bool listener_any(const struct listener *);
bool listener_takes_certificates(const struct listener *);
/* For status: "listening", "waiting" for its address, or "failed". */
const char *listener_state(const struct listener *);
/*
 * Opens all listeners or none, sharing those that "old" has open. One whose
 * address the machine does not have is left for listener_retry(). 0 or -1.
 */
int listeners_open(struct listeners *, const struct listeners *old,
    struct error *);
/* Retries a listener that is not open; logs any change. True if it opened. */
bool listener_retry(struct listener *);
void listeners_close(struct listeners *);
/* Logs each address that "old" did not have, or had in another state. */
void listeners_announce(const struct listeners *, const struct listeners *old);

#endif
