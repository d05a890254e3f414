/* What probe, verify and bench share: being an entity, through libave. */
#ifndef AVECTL_CLIENT_H
#define AVECTL_CLIENT_H

#include "avectl/avectl.h"
#include "avectl/dialer.h"
#include "libave/ave.h"

struct client {
	struct invocation *inv;
	char nqn[NQN_SIZE], ave[NQN_SIZE];
	struct key secret, psk;
	struct buf page; /* if the AVEs come from a log page 72h */
	struct address *addresses;
	size_t count, cap;
	struct imsgbuf dialer;
	struct address dialed; /* last */
	/* The template of its requests: hash and role. */
	struct ave_request request;
};

/* A libave handle. It must not move. */
struct handle {
	struct client *client;
	struct ave *ave;
};

/* Reads the arguments and the keys. 0 or -1; client_end() follows either way.
 */
int client_begin(struct client *, struct invocation *);
/* Makes a handle, before the sandbox is entered. 0 or -1; free it either way.
 */
int client_open(struct client *, struct handle *);
/* Fails with libave's status and the handle's last error. */
int client_fail(struct client *, struct ave *, int status);
void client_end(struct client *);

#endif
