/* The libave client that probe, verify and bench share. */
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
	struct address dialed; /* the last address dialled */
	/* The template for requests, with the hash and the role set. */
	struct ave_request request;
};

/* A libave handle. The dialer callback points to it, so it must not move. */
struct handle {
	struct client *client;
	struct ave *ave;
};

/* Reads the arguments and keys. 0 or -1; call client_end() either way. */
int client_begin(struct client *, struct invocation *);
/* Makes a handle; call before the sandbox. 0 or -1; free it either way. */
int client_open(struct client *, struct handle *);
/* Fails with libave's status and the handle's last error. */
int client_fail(struct client *, struct ave *, int status);
void client_end(struct client *);

#endif
