/* A command from the control socket, and the replies that it makes. */
#ifndef CTL_REQUEST_H
#define CTL_REQUEST_H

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

struct ctl_request {
	struct role *role;
	struct client *client; /* NULL if nobody waits */
	void (*finished)(struct ctl_request *);

	struct command command;
	int64_t uid;
	/* Both NULL, unless its socket serves only the names that match. */
	const char *scope, *socket;
	struct buf upload, download;

	TAILQ_HEAD(, reply) replies;
	struct buf fields; /* of the record being built */
	struct error err;
	bool failed;
	bool more; /* run the handler again once these replies are sent */
	atomic_size_t steps_done, steps;
};

/* Returns 0, -1 with the request's error set, or CTL_LATER. */
typedef int ctl_handler(struct ctl_request *);
/* From a handler that will call ctl_finish() itself, later. */
#define CTL_LATER 1

/* The request must start as zeros. */
void ctl_request_init(struct ctl_request *, struct role *);
/* Forgets the replies and any failure, so that the request can run again. */
void ctl_request_rewind(struct ctl_request *);
/* Frees what the request holds, but not the request. */
void ctl_request_clear(struct ctl_request *);
/* Has the replies sent, and the request freed. */
void ctl_finish(struct ctl_request *);

/* True if the name is within the scope of the request's socket. */
bool ctl_covers(const struct ctl_request *, const char *nqn);

/* Queues a reply. Running out of memory fails the request. */
void ctl_reply(struct ctl_request *, uint32_t type, const void *, size_t);
/* Queues the request's "fields" as a record, and empties them. */
void ctl_record(struct ctl_request *);
/* Begins a named list of records; "" returns to the top. */
void ctl_list(struct ctl_request *, const char *name);
void ctl_warn(struct ctl_request *, const char *, ...) PRINTF_LIKE(2, 3);
/* Queues one of the causes for which the request will fail. */
void ctl_fault(struct ctl_request *, size_t number, const char *);

/* A family of metrics. emit() makes its samples, with the two calls below. */
struct metric {
	const char *name, *type, *label, *help;
	void (*emit)(struct ctl_request *, const struct metric *);
};

/* The label's value may be NULL. */
void ctl_count(struct ctl_request *, const struct metric *,
    const char *label_value, uint64_t);
/* The same for each of that many labels. */
void ctl_counts(struct ctl_request *, const struct metric *,
    const char *const *labels, const uint64_t *, size_t);
void ctl_sample(struct ctl_request *, const struct metric *, const char *suffix,
    const char *label_value, enum field_type, uint64_t);

#endif
