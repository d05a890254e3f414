/* One call to etcd, tried on its members in turn until one decides. */
#ifndef RPC_H
#define RPC_H

#include "aved/replicator/http.h"
#include "aved/replicator/query.h"
#include "aved/replicator/view.h"

/* For the calls that the replicator makes by itself. */
#define RPC_TIMEOUT (5 * SECOND)

struct etcd_member;
struct replicator;
struct rpc;

/*
 * The outcome is LEDGER_DONE, with the answer; or LEDGER_DENIED or
 * LEDGER_SILENT, with the call's "why". It may start the call again.
 */
typedef void rpc_callback(struct rpc *, enum ledger_outcome,
    const struct answer *);

struct attempt {
	struct post post;
	struct rpc *rpc;
	int64_t began, retry_at;
	uint64_t login; /* whose token it bears */
	bool awaits_login, renewed;
};

struct rpc {
	struct replicator *r;
	rpc_callback *done;
	void *arg;
	struct etcd_member *only; /* if set, one try, on this member */

	bool running;
	bool maybe_applied; /* a try that was not answered may have counted */
	enum answer_kind refusal;
	char why[LEDGER_TEXT_MAX + 1];

	LIST_ENTRY(rpc) entry;
	const char *path;
	struct buf body;
	bool reads_state;
	int64_t min_revision; /* the view's revision when it began */
	uint64_t rollbacks;
	struct attempt attempts[ETCD_MEMBERS_MAX];
	size_t first, latest;
	int64_t began, deadline, due, resend_after;
	struct event timer, wake;
};

void rpc_init(struct rpc *, struct replicator *, rpc_callback *, void *arg);
/* Both take over the request, and never call back before they return. */
void rpc_start(struct rpc *, const char *path, struct buf *, int64_t timeout);
void rpc_txn(struct rpc *, struct txn *, int64_t timeout);
/* Ends it without a callback, if it is running. */
void rpc_stop(struct rpc *);

void login_init(struct etcd_member *, struct replicator *);
/* False if it was refused so lately that it is not worth trying. */
bool login_start(struct etcd_member *);

#endif
