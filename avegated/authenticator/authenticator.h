/*
 * avegated's authenticator. It has the subsystems' keys, runs each transaction
 * with the AVE, and knows which queue belongs to which controller.
 */
#ifndef AUTHENTICATOR_H
#define AUTHENTICATOR_H

#include "avegated/authenticator/attempts.h"
#include "avegated/authenticator/aves.h"
#include "avegated/authenticator/generated.h"
#include "avegated/authenticator/links.h"
#include "common/daemon/ctl_server.h"
#include "common/daemon/conn_table.h"
#include "controller/transaction.h"

/* A new admin queue's state in admission.c. */
enum admission_state {
	ADMISSION_NONE,
	ADMISSION_HELD,
	ADMISSION_UNPROVED, /* these two have room reserved for I/O queues */
	ADMISSION_PROVED,
	ADMISSION_STATES
};

/* A queue, from its ClientHello or its Connect on. */
struct gate_session {
	struct gate_relay *relay;
	conn_id_t conn_id;
	struct queue_info info;
	struct gate_controller *controller; /* or NULL, as for discovery */
	LIST_ENTRY(gate_session) sibling;
	int64_t began;
	bool served;
	bool busy; /* its relay waits for an answer */
	/* This process verified the host, so may answer the target once. */
	bool verified;

	bool awaits_connect; /* its relay has been given a TLS PSK */
	size_t
	    *hello_slots; /* the count that its query for one is in, or NULL */
	enum admission_state admission;
	struct event admission_timer;

	struct srclimit_entry limit_entry; /* in "held" or a work queue */
	struct buf message;
	int flags;
	struct transaction transaction;
	struct ave_query query;
	uint64_t round; /* of rechecks, when that query was made */
	struct recheck {
		struct ave_query query;
		struct event timer;
		int64_t due;	/* or 0 if there is no "recheck" statement */
		uint64_t round; /* when its evidence was last put to the AVE */
		bool retry;	/* the last recheck got no verdict */
	} recheck;
};

struct gate_controller {
	struct authenticator *authenticator;
	struct queue_info info;
	struct gate_session *admin; /* NULL until its relay reports it */
	LIST_HEAD(, gate_session) sessions;
	bool joinable; /* false once the target may have reused its CNTLID */
	bool proved;   /* one of its queues has authenticated */
};

struct gate_relay {
	struct authenticator *authenticator;
	struct chan chan;
	struct index sessions; /* by conn_id */
	size_t waiting;	       /* known hosts' unfinished connections */
	bool restoring;
	bool disconnecting; /* GATE_DISCONNECTED is awaited */
};

enum verdict {
	VERDICT_ACCEPTED,
	VERDICT_REFUSED,
	VERDICT_UNDECIDED,
	VERDICTS
};

struct authenticator {
	struct role role;
	struct ctl_server ctl_server;
	struct gate_setup now, staged;
	struct links links;
	struct aves aves;
	struct {
		struct target_states states;
		struct event tick;
	} targets;
	struct gate_relay relays[PREFORK_MAX];
	struct index controllers, joinable; /* by ID; by target and CNTLID */
	uint64_t seed;
	size_t served, passed, discoveries; /* counts of queues */

	struct admission {
		struct srclimit held;
		size_t count[ADMISSION_STATES];
		int64_t last_admitted, last_served;
		struct event poll;
		/* Gets NULL, or why the Connect is to be refused. */
		void (*decided)(struct gate_session *, const char *refusal);
	} admission;

	struct srclimit work_queues[2]; /* new transactions; begun ones */
	struct event work, sweep;
	/* After a Notice, every queue is rechecked in a round. */
	struct {
		struct event timer;
		uint64_t count;
		int64_t last;
		bool due;
	} rounds;
	struct attempts attempts;
	struct generated_keys generated;
	struct hellos {
		/* By whether their subsystem has no link. */
		struct srclimit queues[2];
		size_t busy[2];
		size_t opened; /* links, of which no good has come yet */
		int64_t penalty_ends;
		struct event next, sweep;
		uint64_t granted;
		uint64_t binders[16384]; /* recent ones, against replays */
	} hellos;
	uint32_t sequence;
	struct ffdhe_cache dh_cache;

	TAILQ_HEAD(, disconnection) disconnections; /* the first is under way */
	uint64_t verdicts[VERDICTS], rechecks[VERDICTS], connects_refused;
	struct gate_counts counts;
	struct ratelimit refusals, successes;
};

#define HOST_OF(d) NQN_QUOTE((d)->connect.host, strlen((d)->connect.host))
#define SUBSYSTEM_OF(d) \
	NQN_QUOTE((d)->connect.subsystem, strlen((d)->connect.subsystem))

/* "max connections", or fewer if the system's limits allow fewer. */
static inline size_t
gate_capacity(const struct authenticator *a)
{
	size_t most = a->now.settings.max_connections;
	int64_t allowed = a->ctl_server.health.capacity.connections;

	return allowed > 0 ? MINIMUM(most, (size_t)allowed) : most;
}

/* What to ask of the AVE about evidence that it has accepted before. */
static inline int
recheck_flags(const struct evidence *e)
{
	return AVE_ASK_RECHECK | (e->is_binder ? AVE_ASK_TLS_PSK : 0);
}

/* Each file calls only those below it here. */

/* setup.c: the channel to the parent, whose arg is the authenticator. */
extern const struct chan_role authenticator_parent_role;
void authenticator_init(struct authenticator *);

/* relays.c: the channels to the relays. */
void relays_init(struct authenticator *);
/* Takes over a socket. 0 or -1. */
int relay_attach(struct gate_relay *, int fd);

/* show.c */
extern const struct ctl_server_ops authenticator_ctl_server;

/* targets.c */
void targets_init(struct authenticator *);
/* Takes GATE_TARGETS, from the relay that is its arg. */
int targets_on_states(void *, struct message *);
void targets_show(const struct authenticator *, struct ctl_request *);
void targets_measure(struct ctl_request *, const struct metric *);

/* disconnect.c */
ctl_handler disconnect_command;
/* The relay has closed that many queues, or has gone. */
void disconnect_relay_done(struct gate_relay *, uint32_t closed);

/* hello.c */
void hellos_init(struct authenticator *);
/* The session's evidence has the binder. Ends in GATE_TLS_PSK. */
void hello_asked(struct gate_session *, struct host_identity *);

/* connects.c: each ends in GATE_DECISION. */
void connect_asked(struct gate_session *);
/* Goes on with an admin Connect that admission.c has decided on. */
void connect_admitted(struct gate_session *, const char *refusal);
void connect_opened(struct gate_session *, uint16_t id, bool no_flow_control);
/* The target has admitted a passed queue. */
void connect_passed(struct gate_session *);
/* Adopts a queue that a relay already serves, or has it closed. */
void connect_restore(struct gate_session *);

/* work.c: transactions. */
void work_init(struct authenticator *);
/* Serves a session whose evidence the AVE has accepted. */
void work_accept(struct gate_session *);
/* Queues the session's message. GATE_STEP follows. */
void work_add(struct gate_session *);

/* reply.c: answers a target's Challenge, which is the session's message. */
struct step reply_to_target(struct gate_session *);

/* recheck.c */
void rechecks_init(struct authenticator *);
/* The session has new evidence, which is to be rechecked. */
void recheck_start(struct gate_session *);
/* Sets the time of the next check, by the settings in force. */
void recheck_plan(struct gate_session *);

/* table.c: sessions and controllers. */
/* Returns NULL if memory has run out. */
struct gate_session *gate_session_new(struct gate_relay *, conn_id_t,
    const struct queue_info *);
struct gate_session *gate_session_find(const struct gate_relay *, conn_id_t);
/* Returns the limit that bars serving the session, in words; or NULL. */
const char *gate_session_excess(const struct gate_session *);
void gate_session_serve(struct gate_session *);
/* Records a refusal for "why" and for the metrics. */
void gate_session_note_refusal(const struct gate_session *, int cause);
/* The session's query for a TLS PSK is over, so another may begin. */
void gate_session_end_hello(struct gate_session *);
/* Has a relay close a queue; with "if_held", unless it is being relayed. */
void gate_queue_close(struct gate_relay *, conn_id_t, bool if_held,
    const char *why);
/* Frees the session. An admin queue's controller ends with it. */
void gate_session_free(struct gate_session *);
/* The same, and has the relay close the queue. */
void gate_session_close(struct gate_session *, const char *why);
/* Adds the session to its auth_state's controller, made if new. 0 or -1. */
int gate_session_join(struct gate_session *);
/* The controller that an I/O queue asks for by its CNTLID, or NULL. */
struct gate_controller *gate_controller_find(const struct authenticator *,
    const struct queue_info *);
/* Lets no more I/O queues join, and closes those not yet relayed. */
void gate_controller_bar_joins(struct gate_controller *);
/* Closes the controller's queues, and frees it. */
void gate_controller_close(struct gate_controller *, const char *why);
/* Closes each controller for which "fault" returns a reason. */
void gate_controllers_review(struct authenticator *,
    const char *(*fault)(struct gate_controller *));

/* admission.c */
void admission_init(struct authenticator *,
    void (*decided)(struct gate_session *, const char *));
/* Has "decided" called for an admin Connect, at once or when there is room. */
void admission_request(struct gate_session *);
/* A queue is served for the first time. The relays are told its address. */
void admission_served(struct gate_session *);
/* Ends the session's wait, or gives back the room reserved for it. */
void admission_end(struct gate_session *);

#endif
