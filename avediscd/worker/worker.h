/* avediscd's worker: NVMe/TCP with hosts, and libave with the AVEs. */
#ifndef WORKER_H
#define WORKER_H

#include "avediscd/protocol.h"
#include "common/daemon/desk.h"
#include "common/daemon/door.h"
#include "common/daemon/ration.h"
#include "common/nvme/auth.h"
#include "common/nvme/key.h"
#include "common/nvme/nvmetcp.h"
#include "common/util/log.h"
#include "libave/ave.h"

#define QUEUE_ENTRIES 128
#define EVENT_REQUESTS_MAX 4
#define CONTROLLER_IDS 0xfff0
#define TRANSFER_SHIFT 8    /* MDTS, in pages of 4 KiB */
#define KEEP_ALIVE_STEP 100 /* milliseconds; KAS is 1 */
#define NVME_VERSION 0x10400
/* In place of a status: the command is completed later. */
#define DEFERRED (-1)

enum reach {
	REACH_OPENING, /* new or just closed, which is no outage yet */
	REACH_UP,
	REACH_OUTAGE
};

/* The discovery controller as an entity: its connection to the AVEs. */
struct login {
	struct disc_worker *worker;
	struct ave *ave;
	uint32_t serial;
	struct key secret; /* empty unless hosts may challenge it */
	struct watch watch;
	struct event timer;
	enum reach reach;
	int64_t opening_ends;
	size_t addresses, dials; /* of AVEs; since it began to open */
};

/* A command, and what its completion will say. */
struct order {
	const uint8_t *sqe, *data;
	size_t data_len;
	uint16_t id;
	uint64_t result;
	bool fetched; /* its data came by R2T */
};

/* A command that waits for its data. */
struct transfer {
	uint8_t sqe[NVME_COMMAND_LEN];
	struct buf data;
	size_t wanted; /* 0 if there is no such command */
	uint16_t tag;
	bool damaged;
};

#define DWORD(order, n) ((uint32_t)load_le((order)->sqe + (size_t)4 * (n), 4))

/* One DH-HMAC-CHAP transaction. */
struct transaction {
	enum auth_id awaited; /* from the host */
	struct buf message;   /* for its next Authentication Receive */
	bool failed, verifying;
	bool undecided; /* it ended without a verdict */
	int64_t asked;
	uint16_t id, deferred_id;
	uint8_t hash, group;
	uint32_t sequence;
	DH *dh;
	uint8_t challenge[HASH_MAX], response[HASH_MAX];
	bool two_way;
	uint8_t proof[HASH_MAX]; /* R2, which only a verified host may see */
};

enum stage {
	AWAITING_ICREQ,
	AWAITING_CONNECT,
	UNAUTHENTICATED,
	ESTABLISHED
};

/* A connection, which is also one controller. */
struct controller {
	struct visitor visitor;
	struct disc_worker *worker;
	enum stage stage;
	int64_t active, entered,
	    begun; /* last command; lobby; unfinished I/O */
	struct framing framing;
	struct buf in, out;
	struct transfer transfer;
	size_t counted; /* of "out", in the worker's total */
	bool its_turn, parked, ending, lingering;

	char host[NQN_SIZE];
	enum login_name name; /* that the host connected to */
	bool connecting;      /* its Connect waits for the login to open */
	uint16_t connect_id;
	bool authenticated;
	struct transaction auth;
	uint16_t id, queue_size, queue_head;
	uint32_t keep_alive;		/* milliseconds */
	uint32_t configuration, status; /* CC and CSTS */
	bool persistent;		/* Connect gave a keep alive timeout */
	uint32_t event_mask;
	uint16_t event_requests[EVENT_REQUESTS_MAX];
	size_t nevent_requests;
	bool event_due[PAGES], event_masked[PAGES];
};

struct disc_setup {
	struct disc_settings settings;
	struct buf pages[PAGES];
	struct login *logins[LOGINS];
};

struct disc_worker {
	struct role role;
	struct desk desk;
	struct disc_setup now, staged;
	struct key staged_keys[LOGINS][KEY_PSK + 1];
	struct door door;
	struct lobby renewals; /* only for turns: nobody is evicted from it */
	struct event costly;
	size_t established, buffered;
	uint64_t accepted, refused, undecided;
	bool ids[CONTROLLER_IDS];
	uint16_t last_id;
	uint32_t serial, sequence;
	struct ration refusals, noise, successes;
};

/* setup.c: the channel to the parent, whose arg is the worker. */
extern const struct chan_role worker_parent_role;
void worker_init(struct disc_worker *);
bool worker_authenticates(const struct disc_worker *);
const char *worker_nqn(const struct disc_setup *, enum login_name);

/* show.c */
extern const struct desk_ops worker_desk;

/* conn.c: the socket, framing and time limits. */
void controllers_init(struct disc_worker *);
/* Sends what is owed, and takes the next commands. It may free it. */
void controller_run(struct controller *);
/* Lets it out of the lobby. False if there are too many. */
bool controller_establish(struct controller *);
/* Sends an established one back there, to be served no more. */
void controller_demote(struct controller *);
/* Has it closed once its output is sent, and logs why, unless that is NULL. */
void controller_end(struct controller *, const char *why);
void controller_complete(struct controller *, uint16_t id, uint64_t result,
    enum nvme_status);
/* Sends a command's data, padded with zeros to the length that it asks for. */
int controller_send(struct controller *, const struct order *, const uint8_t *,
    size_t len, size_t asked);

/* These run a command, and return its status or DEFERRED. */
int fabrics_execute(struct controller *, struct order *);
int admin_execute(struct controller *, struct order *);
int auth_send(struct controller *, struct order *);
int auth_receive(struct controller *, struct order *);

/* transfer.c */
/*
 * Finds that much data for a command, and returns a status. After DEFERRED, the
 * command is run again when the host has sent its data.
 */
int order_take(struct controller *, struct order *, size_t len);
/* Takes an H2CData PDU. 1 if it is the last, 0, or -1 with the PDU's fault. */
int transfer_take(struct transfer *, struct frame *);

/* fabrics.c */
/* Completes a Connect that need wait no longer, and then returns true. */
bool fabrics_resume(struct controller *);
/* admin.c */
void admin_page_changed(struct controller *, enum page);
/* Forgets the events and their requests, and enables the default ones. */
void admin_reset_events(struct controller *);
/* auth.c */
void auth_forget(struct controller *);

/* login.c */
/* Makes a login from the staged keys and page, or returns NULL. */
struct login *login_new(struct disc_worker *, enum login_name, struct error *);
void login_free(struct login *);
/* Has it connect, and stay connected. */
void login_start(struct login *);
/* Asks for a verdict, of whose time that much is spent. 0 or -1. */
int login_ask(struct login *, const struct ave_request *, int64_t spent,
    ave_callback *, void *arg);
int login_dialed(void *worker, struct message *);

#endif
