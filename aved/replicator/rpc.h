/* Calls to etcd, with logins, retries and failover between its members. */
#ifndef RPC_H
#define RPC_H

#include "aved/replicator/http.h"
#include "aved/replicator/query.h"
#include "aved/replicator/view.h"

/* For calls that the verifier did not request. */
#define RPC_TIMEOUT (5 * SECOND)

struct etcd_member;
struct replicator;
struct rpc;

/*
 * The outcome is LEDGER_DONE, with the answer; or LEDGER_DENIED or
 * LEDGER_SILENT, with the rpc's "why" set. The callback may restart the rpc.
 */
typedef void rpc_callback(struct rpc *, enum ledger_outcome,
    const struct answer *);

struct attempt {
	struct post post;
	struct rpc *rpc;
	int64_t began, retry_at;
	uint64_t login; /* the member's "logins" when this was sent */
	bool awaits_login, renewed;
};

struct rpc {
	struct replicator *r;
	rpc_callback *done;
	void *arg;
	struct etcd_member *only; /* if set, one try, on this member */

	bool running;
	bool maybe_applied; /* an unanswered attempt may have taken effect */
	enum answer_kind refusal;
	char why[LEDGER_TEXT_MAX + 1];

	LIST_ENTRY(rpc) entry;
	const char *path;
	struct buf body;
	bool reads_state;
	int64_t min_revision; /* the view's revision at the start */
	uint64_t rollbacks;
	struct attempt attempts[ETCD_MEMBERS_MAX];
	size_t first, latest;
	int64_t began, deadline, due, resend_after;
	struct event timer, wake;
};

void rpc_init(struct rpc *, struct replicator *, rpc_callback *, void *arg);
/* Both take ownership of the request, and never call back before returning. */
void rpc_start(struct rpc *, const char *path, struct buf *, int64_t timeout);
void rpc_txn(struct rpc *, struct txn *, int64_t timeout);
/* Cancels a running call, without a callback. */
void rpc_stop(struct rpc *);

void login_init(struct etcd_member *, struct replicator *);
/* Starts a login, unless one is running. False if one was just refused. */
bool login_start(struct etcd_member *);

#endif
