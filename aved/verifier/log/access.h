/* The access log, as the main thread sees it. Nothing here waits for a disk. */
#ifndef ACCESS_H
#define ACCESS_H

#include "aved/verifier/log/spool.h"
#include "common/daemon/ratelimit.h"

/* What is known of a handshake's peer. All but the first are rate-limited. */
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
/* For a stop: writes the queued lines, unless the disk hangs. */
void access_end(struct access_log *);

/* A reload's steps. Staging takes over fd; 0 or -1. No fd turns the log off. */
int access_stage(struct access_log *, int fd);
void access_apply(struct access_log *);
void access_discard(struct access_log *);

/* These do nothing while the log is off. */
void access_note(struct access_log *, const struct access *);
void access_handshake(struct access_log *, enum trust, const struct access *);

#endif
