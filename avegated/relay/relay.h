/*
 * avegated's relay. A queue is a host's connection and its own connection to
 * the target. The relay holds no stored key: the authenticator decides for it.
 */
#ifndef RELAY_H
#define RELAY_H

#include "avegated/protocol.h"
#include "avegated/relay/inspect.h"
#include "avegated/relay/buf.h"
#include "avegated/relay/rules.h"
#include "common/daemon/conn_table.h"
#include "common/daemon/role.h"
#include "common/nvme/auth.h"
#include "controller/auth_cmd.h"

#define CONNECT_DEADLINE (60 * SECOND)
/* How long a host has to read our last PDUs before the close. */
#define LINGER_TIME (2 * SECOND)

/* In order. Only in STAGE_RELAYING does a host's command reach the target. */
enum queue_stage {
	STAGE_NEW,	  /* awaits ICReq */
	STAGE_DIALING,	  /* awaits a connection to the target */
	STAGE_ICREQ_SENT, /* awaits the target's ICResp */
	STAGE_READY,	  /* awaits Connect */
	STAGE_ASKING,	  /* the Connect is with the authenticator */
	STAGE_CONNECTING, /* an admin Connect is with the target */
	STAGE_OPENED,	  /* the authenticator has the target's answer */
	STAGE_PROVING,
	STAGE_JOINING,	   /* the held I/O Connect is with the target */
	STAGE_TARGET_AUTH, /* an authentication command is with the target */
	STAGE_PASSING,	   /* GATE_PASSED awaits its decision */
	STAGE_RELAYING,
	STAGE_FAILED, /* has no target, and fails each command */
	STAGE_ENDING  /* is being closed */
};

/* An admin command that the target has yet to complete. */
struct watched;

struct relay_queue {
	struct base_conn conn;
	struct relay *relay;
	enum queue_stage stage;
	int64_t deadline;
	struct event wake;
	struct relay_buf up, down; /* to the target, and to the host */
	bool known;		   /* from an address in known.c */
	bool parked;		   /* the host's next PDU must wait */
	bool shut;		   /* the host has been sent our end of file */

	struct handshake {
		struct transport *transport; /* until it is done */
		struct srclimit_entry limit_entry;
		short events; /* that it waits for */
		size_t offer;
		bool claimed, refused; /* GATE_TLS_PSK is awaited; said no */
	} handshake;
	struct stream host, target; /* the target's descriptor may be -1 */
	struct watch target_watch;
	struct framing target_framing;
	uint32_t max_r2t, max_transfer;
	TAILQ_ENTRY(relay_queue) dial;
	bool dial_waits;
	struct address listener;

	struct queue queue;
	struct auth_cmd auth_cmd;
	struct queue_info info;
	bool discovery, announced; /* to the authenticator */
	bool no_flow_control;
	uint32_t target_head, local_cmds; /* SQHD is their sum */
	int fail_status;		  /* of every command in STAGE_FAILED */
	/* The host may take itself for authenticated, and start its I/O. */
	bool proved;
	bool asking; /* GATE_STEP is awaited */
	int64_t asked_at;

	bool asked_for_auth; /* by our completion of its Connect */
	bool target_wants_auth;
	struct target_auth {
		uint8_t command;      /* the pending Fabrics type, or 0 */
		enum auth_id awaited; /* or a passed host's last message */
		struct buf message;   /* that the target is sending */
		size_t room;	      /* the limit on its length */
	} target_auth;

	/* The command that we have yet to complete, and a Receive's length. */
	bool deferred;
	uint16_t deferred_id;
	size_t deferred_len;

	LIST_HEAD(, watched) watched;
	struct watched *collecting;
	size_t nwatched, collected;
	size_t discovery_bytes; /* counted in the relay's total */
	uint64_t solicited;	/* bytes that R2Ts still ask for */
	bool duplicate_cid;	/* two commands have had one ID */
};

struct relay {
	struct role role;
	struct relay_settings now, staged;
	struct rules rules, staged_rules;
	struct conn_table conns;
	struct chan authenticator;
	struct known {
		struct index hosts;
		/* Known hosts' connections that are not yet served. */
		struct srclimit waiting, waiting_passed;
		size_t reported; /* of "waiting", to the authenticator */
		struct event report;
	} known;
	struct srclimit discovery_queues;
	size_t discovery_bytes; /* the memory that those hold */
	TAILQ_HEAD(, relay_queue) dials;
	size_t dialing;
	struct {
		struct transport_server *server;
		struct srclimit handshakes;
		struct event timer;
		bool scheduled;
	} tls;
	struct {
		struct probe {
			struct relay *relay;
			struct target_state state;
			uint64_t
			    serial; /* of its MSG_DIAL; 0 unless under way */
			int64_t began;
			int fd;
			struct watch watch;
		} list[LISTENERS_MAX];
		size_t count;
		uint64_t dials;
	} probes;
	struct index generated; /* of struct generated_key, by ID */
	struct gate_counts counts;
	struct event tick;
	struct ratelimit host_log, target_log, close_log;
};

/* The limit on discovery queues, and on passed hosts' unfinished ones. */
static inline size_t
unproved_share(const struct relay *r)
{
	size_t room = (size_t)r->role.capacity / 2 / UNPROVED_SHARE;

	return MAXIMUM(MINIMUM(r->now.unproved, room), 1);
}

static inline bool
is_handshaking(const struct relay_queue *p)
{
	return WITH_PSK && p->handshake.transport != NULL &&
	    p->stage == STAGE_NEW;
}

static inline bool
is_encrypted(const struct relay_queue *p)
{
	return p->host.tls != NULL;
}

/* True for a plain queue on a listener that requires TLS. */
static inline bool
lacks_tls(const struct relay_queue *p)
{
	return p->info.tls >= TLS_REQUIRED && !is_encrypted(p) && !p->discovery;
}

/* Each file calls only those below it here. */

/* setup.c: the channel to the parent, whose arg is the relay. */
extern const struct chan_role relay_parent_role;
void relay_init(struct relay *);

/* answers.c: the channel to the authenticator. Takes the socket. 0 or -1. */
int answers_attach(struct relay *, int fd);

/* io.c: the sockets. */
void relay_io_init(struct relay *);
/* Takes over the socket that the parent opened, or its errno with -1. */
void relay_io_dialed(struct relay_queue *, int fd, int error);

/* host.c and target.c take as much of an input as they can. */
void host_parse(struct relay_queue *, struct input *);
void target_parse(struct relay_queue *, struct input *);
/* Moves our own PDUs to "down", unless one of the target's is half sent. */
void target_insert_own(struct relay_queue *);

/* rewrite.c: the answers to admin commands that name the target. */
/* True while no more admin commands can be watched. */
bool rewrite_full(const struct relay_queue *);
/* Notes a command to be forwarded, and may edit it. Returns a status. */
int rewrite_watch(struct relay_queue *, const struct tcp_pdu *, uint8_t *pdu);
/* True if this C2HData is to be collected, or the queue has failed. */
bool rewrite_wants(struct relay_queue *, const struct tcp_pdu *);
/* Takes the next bytes of that C2HData. */
void rewrite_collect(struct relay_queue *, const uint8_t *, size_t, bool last);
/* Releases a command's collected data, just before its completion. */
void rewrite_complete(struct relay_queue *, uint16_t id);
void rewrite_free(struct relay_queue *);

/* prove.c: Authentication Send and Receive return a status, or DEFERRED. */
int prove_send(struct relay_queue *, struct nvme_cmd *);
int prove_receive(struct relay_queue *, struct nvme_cmd *);
/* Takes the transaction's step, and its message. */
void prove_step(struct relay_queue *, struct step *);
/* Ends any transaction as undecided, when the authenticator cannot answer. */
void prove_abort(struct relay_queue *);

/* admit.c: from ICReq to the first relayed command. */
/* These two return 0, or -1 with the PDU's fault. */
int admit_icreq(struct relay_queue *, struct tcp_pdu *);
int admit_icresp(struct relay_queue *, struct tcp_pdu *);
/* Asks the parent for connections to targets, a few at a time. */
void admit_dial(struct relay *);
void admit_send_icreq(struct relay_queue *);
/* Returns a status, or DEFERRED. */
int admit_connect(struct relay_queue *, struct nvme_cmd *);
/* The same for a queue whose target failed before the Connect came. */
int admit_without_target(struct relay_queue *, struct nvme_cmd *);
/* Takes the authenticator's decision on the Connect. */
void admit_decision(struct relay_queue *, int status, uint32_t result);
/* Takes the target's completion of the Connect. */
void admit_completion(struct relay_queue *, const uint8_t *cqe);
/* The host's first transaction has succeeded, but for its last completion. */
void admit_proved(struct relay_queue *);

/* targetauth.c: DH-HMAC-CHAP with the target, in the host's name. */
void target_auth_begin(struct relay_queue *);
/* Forwards a passed host's command. Returns a status, or DEFERRED. */
int target_auth_forward(struct relay_queue *, struct nvme_cmd *);
/* Takes the authenticator's Reply, and frees it. */
void target_auth_step(struct relay_queue *, struct step *);
/* Takes a whole C2HData or a completion. 0, or -1 with the PDU's fault. */
int target_auth_take(struct relay_queue *, struct tcp_pdu *);

/* handshake.c, which WITH_PSK=0 leaves out. */
void host_handshakes_init(struct relay *);
/* Takes all of a connection's first input, which begins a ClientHello. */
void host_handshake_begin(struct relay_queue *, struct input *);
/* The socket is ready. */
void host_handshake_continue(struct relay_queue *);
/* Takes the rest of GATE_TLS_PSK. 0 or -1. */
int host_handshake_answer(struct relay_queue *, struct cursor);
/* Frees all that the queue has of TLS. */
void host_handshake_free(struct relay_queue *);

/* keys.c: the first two take messages, with the relay as their arg. */
int keys_on_new(void *, struct message *);
int keys_on_end(void *, struct message *);
void keys_restore(struct relay *);

/* known.c: the addresses from which a queue has been served lately. */
void known_init(struct relay *);
void known_note(struct relay *, const struct address *, bool passed);
/* Forgets the addresses that were last served before that time. */
void known_expire(struct relay *, int64_t before);
/* Exempts a known host's new queue from the usual srclimit. 0 or -1. */
int known_arrive(struct relay_queue *);
/* A queue's deadline, which moves on as its host's other queues are served. */
int64_t known_deadline(const struct relay_queue *);
/* A known host's queue to evict before any unknown host's, or NULL. */
struct relay_queue *known_victim(const struct relay *);
/* Sends GATE_WAITING, if the count has changed. */
void known_report(struct relay *);

/* queue.c: a queue's stage and completions. Nothing here frees the queue. */
#define relay_queue_has_target(p) ((p)->stage < STAGE_FAILED)
/* Has the queue's input parsed and output sent, at the end of this pass. */
void relay_queue_wake(struct relay_queue *);
/* Sends the authenticator a message that begins with the queue's conn_id. */
void relay_queue_notify(struct relay_queue *, uint32_t type, const void *,
    size_t);
/* Sends GATE_MESSAGE. False if no answer will come. */
bool relay_queue_ask(struct relay_queue *, int flags, const void *, size_t);
/* Sends the authenticator the queue's struct queue_info. */
void relay_queue_announce(struct relay_queue *, uint32_t type);
/* SQHD, as the host should see it. */
uint16_t relay_queue_head(const struct relay_queue *);
void relay_queue_complete(struct relay_queue *, uint16_t id, uint64_t result,
    int status);
/* Notes a command whose completion must wait, and returns DEFERRED. */
int relay_queue_defer(struct relay_queue *, const struct nvme_cmd *);
void relay_queue_answer(struct relay_queue *, uint64_t result, int status);
/* Completes the deferred command with success; a Receive gets its message. */
void relay_queue_answer_auth(struct relay_queue *, uint64_t result);
/* Every change of stage goes through this. A forbidden one is fatal. */
void relay_queue_set_stage(struct relay_queue *, enum queue_stage);
/* Sets the queue's deadline to that long from now. */
void relay_queue_set_timeout(struct relay_queue *, int64_t);
/* The target has admitted a passed queue: sends GATE_PASSED. */
void relay_queue_passed(struct relay_queue *);
/* Calls relay_queue_answer_auth(), and begins to relay. */
void relay_queue_serve(struct relay_queue *);
/* Logs a warning that names the queue, within the rate limit. */
void relay_queue_log(const struct relay_queue *, struct ratelimit *,
    const char *, ...) PRINTF_LIKE(3, 4);
/* Tells the authenticator, for "why", how a named host's attempt ended. */
void relay_queue_report(struct relay_queue *, int cause);
/* Counts and reports the queue as refused, and logs why. */
#define relay_queue_refused(p, cause, ...)                  \
	((p)->relay->counts.of[COUNT_REFUSALS + (cause)]++, \
	    relay_queue_report(p, cause),                   \
	    relay_queue_log(p, &(p)->relay->host_log, __VA_ARGS__))
/* Gives up the target, and fails each command with that status. */
void relay_queue_fail(struct relay_queue *, int status);
/* Has the queue closed once its output is sent. */
void relay_queue_end(struct relay_queue *);
/* The same, and logs why, as the host's fault. */
void relay_queue_fault(struct relay_queue *, const char *why);
/* The target is unusable. Logs why, and fails or ends the queue. */
void relay_queue_fault_target(struct relay_queue *, int cause, const char *why);
#define relay_queue_lose_target(p, why) \
	relay_queue_fault_target(p, ATTEMPT_TARGET_DOWN, why)

/* probe.c */
/* Lists the targets of the settings in force. */
void probes_configure(struct relay *);
int probe_on_round(void *, struct message *);
/* True if the answer to a MSG_DIAL is a probe's. It may take the socket. */
bool probe_dialed(struct relay *, uint64_t serial, int *fd, int error);

#endif
