/* avediscd's worker: NVMe/TCP with hosts, and libave with the AVEs. */
#ifndef WORKER_H
#define WORKER_H

#include "avediscd/protocol.h"
#include "common/daemon/ctl_server.h"
#include "common/daemon/conn_table.h"
#include "controller/connect.h"
#include "controller/login.h"
#include "controller/transaction.h"

#define QUEUE_ENTRIES 128
#define EVENT_REQUESTS_MAX 4
#define CONTROLLER_IDS 0xfff0
#define TRANSFER_SHIFT 8    /* MDTS, in pages of 4 KiB */
#define KEEP_ALIVE_STEP 100 /* milliseconds; KAS is 1 */
#define EVENT_SUBSYSTEMS (1U << 31)
#define SMALL_REPLY 16384
#define NVME_VERSION 0x10400

enum stage {
	AWAITING_ICREQ,
	AWAITING_CONNECT,
	UNAUTHENTICATED,
	ESTABLISHED
};

/* A connection, which is also one controller. */
struct controller {
	struct base_conn conn;
	struct disc_worker *worker;
	enum stage stage;
	int64_t active, entered; /* last PDU; entry to the srclimit */
	int64_t begun;		 /* when unfinished I/O began, or 0 */
	struct queue queue;
	struct buf in;
	size_t counted; /* its part of the worker's "buffered" */
	bool may_exchange, parked, ending, lingering;

	struct connect connect;
	enum login_name name; /* that the host connected to */
	bool connecting;      /* its Connect waits for the login to open */
	bool authenticated;
	struct auth_cmd auth_cmd;
	struct transaction transaction;
	bool verifying;
	int64_t asked;
	uint16_t deferred_id;
	uint16_t id;
	uint32_t keep_alive;		/* milliseconds */
	uint32_t configuration, status; /* CC and CSTS */
	uint32_t event_mask;
	uint16_t event_requests[EVENT_REQUESTS_MAX];
	size_t nevent_requests;
	bool event_due[PAGES], event_masked[PAGES];
};

struct disc_setup {
	struct disc_settings settings;
	struct buf pages[PAGES];
	struct login *logins[LOGINS];
	struct key secrets[LOGINS]; /* empty unless hosts may challenge it */
};

struct disc_worker {
	struct role role;
	struct ctl_server ctl_server;
	struct disc_setup now, staged;
	struct key staged_keys[LOGINS][KEY_PSK + 1];
	struct conn_table conns;
	struct srclimit reauths; /* established hosts' key exchanges */
	struct event exchange_timer;
	size_t established, buffered;
	uint64_t accepted, refused, undecided;
	uint64_t refusal_counts[REFUSALS], evictions[EVICTIONS];
	bool ids[CONTROLLER_IDS];
	uint16_t last_id;
	uint64_t serial;
	uint32_t sequence;
	struct ffdhe_cache dh_cache;
	struct ratelimit refusals, outages, failures, successes;
};

#define HOST_QUOTED(c) NQN_QUOTE((c)->connect.host, strlen((c)->connect.host))

/* Each file calls only those below it here. */

/* setup.c: the channel to the parent, whose arg is the worker. */
extern const struct chan_role worker_parent_role;
void worker_init(struct disc_worker *);
/* Makes a login from the staged keys and page. 0 or -1. */
int worker_stage_login(struct disc_worker *, enum login_name, struct error *);

/* show.c */
extern const struct ctl_server_ops worker_ctl_server;

/* conn.c: the socket, framing and time limits. */
void controllers_init(struct disc_worker *);
/* Runs the next commands, and writes the output. May free the controller. */
void controller_run(struct controller *);

/* fabrics.c, auth.c and admin.c run a command: a status, or DEFERRED. */
int fabrics_execute(struct controller *, struct nvme_cmd *);
/* Completes a Connect that need wait no longer. */
void fabrics_resume(struct controller *);
int auth_send(struct controller *, struct nvme_cmd *);
int auth_receive(struct controller *, struct nvme_cmd *);
int admin_execute(struct controller *, struct nvme_cmd *);
void admin_page_changed(struct controller *, enum page);

/* state.c: a controller's changes of state. */
bool worker_authenticates(const struct disc_worker *);
const char *worker_nqn(const struct disc_setup *, enum login_name);
/* Forgets the events and their requests, and enables the default ones. */
void controller_reset_events(struct controller *);
/* Queues the controller for a key exchange, round-robin by address. */
void controller_await_exchange(struct controller *);
/* Begins to serve the host. False if "max connections" is reached. */
bool controller_establish(struct controller *);
/* Makes an established controller unauthenticated again. */
void controller_demote(struct controller *);
/* Completes a deferred command, and has the next ones taken. */
void controller_resume(struct controller *, uint16_t id, uint64_t result,
    int status);
/* Closes the connection once its output is sent. Logs why, unless NULL. */
void controller_end(struct controller *, const char *why);

#endif
