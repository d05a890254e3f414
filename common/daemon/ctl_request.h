/* A command from the control socket, and the replies that it makes. */
#ifndef CALL_H
#define CALL_H

#include <stdatomic.h>

#include "common/daemon/control.h"

struct reply {
	TAILQ_ENTRY(reply) entry;
	uint32_t type;
	size_t len;
	uint8_t bytes[];
};

struct role;
struct client;

struct call {
	struct role *role;
	struct client *client; /* NULL if nobody waits */
	void (*finished)(struct call *);

	struct command command;
	int64_t uid;
	struct buf upload, download;

	TAILQ_HEAD(, reply) replies;
	struct buf fields; /* of the record being built */
	struct error err;
	bool failed;
	bool more; /* run it again once these replies have left */
	atomic_size_t steps_done, steps;
};

/* Returns 0, -1 with the call's error set, or CALL_LATER. */
typedef int call_function(struct call *);
/* The function's owner calls call_finish() when it is done. */
#define CALL_LATER 1

/* For one that starts as zeros. */
void call_init(struct call *, struct role *);
/* Forgets its replies and its failure, so that it can be run again. */
void call_rewind(struct call *);
/* Frees what it holds. */
void call_clear(struct call *);
/* Has the replies sent, and the call freed. */
void call_finish(struct call *);

/* Queues a reply. Running out of memory fails the call. */
void call_reply(struct call *, uint32_t type, const void *, size_t);
/* Queues call->fields as a record, and empties it. */
void call_record(struct call *);
/* Begins a named list of records; "" returns to the top. */
void call_list(struct call *, const char *name);
void call_warn(struct call *, const char *, ...) PRINTF_LIKE(2, 3);
/* Gives one of the causes for which the call will fail. */
void call_fault(struct call *, size_t number, const char *);

/* A family of metrics. emit() makes its samples, with the two calls below. */
struct metric {
	const char *name, *type, *label, *help;
	void (*emit)(struct call *, const struct metric *);
};

/* The label's value may be NULL. */
void call_count(struct call *, const struct metric *, const char *label_value,
    uint64_t);
/* The same for each of that many labels. */
void call_counts(struct call *, const struct metric *,
    const char *const *labels, const uint64_t *, size_t);
void call_sample(struct call *, const struct metric *, const char *suffix,
    const char *label_value, enum field_type, uint64_t);

#endif
