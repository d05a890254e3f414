/* The access log, as the main thread sees it. Nothing here waits for a disk. */
#ifndef ACCESS_H
#define ACCESS_H

#include "aved/verifier/log/spool.h"
#include "common/daemon/ratelimit.h"

/* How much is known of a handshake's peer. Anyone can be the last two. */
enum trust {
	PEER_PROVEN,  /* has shown a key */
	PEER_CLAIMED, /* gave an enrolled name */
	PEER_UNKNOWN
};

struct access_log {
	bool on;
	int staged;		   /* a descriptor, or -1 */
	struct spool_block *block; /* that is being filled, or NULL */
	struct access_cache cache;
	struct event handover, report;
	struct ratelimit claimed, unknown;
	uint64_t ratelimited, reported;
	struct spool spool;
};

/* Before the sandbox: starts the thread, which first calls confine(). */
void access_start(struct access_log *, void (*confine)(void));
/* Writes what waits, if the disk takes it soon. */
void access_end(struct access_log *);

/* A reload. The first takes over fd; 0 or -1. With none, the log goes off. */
int access_stage(struct access_log *, int fd);
void access_apply(struct access_log *);
void access_discard(struct access_log *);

/* These do nothing while the log is off. */
void access_note(struct access_log *, const struct access *);
void access_handshake(struct access_log *, enum trust, const struct access *);

#endif
