/*
 * Requests to the replicator. The store's thread makes one at a time, and waits
 * for it. The main thread, which owns the channel, carries them.
 */
#ifndef EXCHANGE_H
#define EXCHANGE_H

#include <pthread.h>

#include "aved/ledger.h"
#include "common/daemon/chan.h"

/* A head as etcd has it, sealed. */
struct head {
	uint8_t len, bytes[LEDGER_HEAD_MAX];
};

/* The replicator's answer. Trust none of it until envelope_open() has. */
struct answer {
	enum ledger_outcome outcome;
	struct head head;
	uint64_t snapshot; /* its generation */
	struct buf blob;
	char text[LEDGER_TEXT_MAX + 1];
};

struct request_slot {
	uint32_t serial; /* 0 if there is none */
	uint32_t type;
	struct buf fields;
	const struct buf *blob;
	size_t sent; /* of the blob */
	bool whole;  /* all has been sent */
};

struct exchange {
	struct chan chan;
	int wakeup[2];
	struct watch watch;
	struct request_slot upload; /* a snapshot, for which nobody waits */
	struct buf snapshot;

	pthread_mutex_t lock; /* for the rest */
	pthread_cond_t answered;
	uint32_t serial;
	struct request_slot request;
	struct answer *answer;
	int64_t last_progress; /* of the request */
	uint64_t progress;
	bool ended; /* all requests fail at once */
};

/* Before the sandbox. 0 or -1. */
int exchange_init(struct exchange *);

/* For the store's thread. Frees the fields; the caller frees answer->blob. */
void exchange_request(struct exchange *, uint32_t type, int64_t timeout,
    struct buf *fields, const struct buf *blob, struct answer *);

/* The rest is for the main thread. This resends all, on a new channel. */
void exchange_restart(struct exchange *);
/* Has this request and all later ones fail at once. */
void exchange_end(struct exchange *);
/* Sends what the channel has room for. */
void exchange_send(struct exchange *);
/* Takes over both buffers, in place of any snapshot that is on its way. */
void exchange_upload(struct exchange *, struct buf *fields,
    struct buf *snapshot);
/* Takes a LEDGER_PART, _PROGRESS, _RESTART or _RESULT. 0 or -1. */
int exchange_take(struct exchange *, struct message *);
/* How long the request has stalled, or 0; and a count of all progress. */
int64_t exchange_stalled_for(struct exchange *, uint64_t *progress);

void buf_head(struct buf *, const struct head *);
void get_head(struct cursor *, struct head *);

#endif
