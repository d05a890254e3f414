/* The messages between avegated's processes. */
#ifndef GATE_PROTOCOL_H
#define GATE_PROTOCOL_H

#include "common/daemon/conn_table.h"
#include "common/daemon/listeners.h"
#include "common/daemon/messages.h"
#include "common/nvme/key.h"
#include "controller/refusal.h"
#include "common/util/network.h"
#include "controller/connect.h"
#include "controller/evidence.h"

/* Those about one queue begin with its ticket. */
enum {
	/* From the parent to the authenticator, staged. */
	GATE_PAGE = MSG_OWN, /* 0, and the next part of the AVEs' page 72h */
	GATE_KEYS,	     /* struct gate_keys */

	/* From a relay to the authenticator. */
	GATE_CONNECT, /* struct queue_info; answered by GATE_DECISION */
	GATE_OPENED,  /* the target's CNTLID, and "no flow control"; the same */
	GATE_MESSAGE, /* MESSAGE_ flags, and the bytes; answered by GATE_STEP */
	GATE_CAPSULE, /* an admin queue has seen how much fits in a capsule */
	GATE_SERVING, /* struct queue_info, of a queue that needs no decision */
	GATE_RESTORED, /* no ticket: it has told of all that it serves */
	GATE_GONE,
	GATE_DISCONNECTED, /* no ticket: how many queues it closed */
	GATE_COUNTS,	   /* no ticket: struct gate_counts, since the last */

	/* From the authenticator to a relay. */
	GATE_DECISION,	 /* a status, a result, and a struct auth_state */
	GATE_STEP,	 /* an outcome, a struct auth_state, and a message */
	GATE_CLOSE,	 /* "unless it is being relayed", and why, as text */
	GATE_DISCONNECT, /* no ticket: a host's NQN */

	/* From the parent to the authenticator, staged. */
	GATE_TARGET_KEY, /* struct target_key */

	/* From the parent to a relay, staged. */
	GATE_RULE, /* struct gate_rule */

	/* From a relay: the target serves a passed queue. GATE_DECISION
	 * follows. */
	GATE_PASSED,
	/* From a relay: the target has ended an admin queue that is still
	 * authenticating. */
	GATE_TARGET_LOST,
	/* From a relay, no ticket: how many of known hosts' connections wait.
	 */
	GATE_WAITING,
	/* To every relay, no ticket: "passed", and the address of a queue that
	 * has just got in. */
	GATE_KNOWN_HOST
};

/* Beside the MESSAGE_ flags: it is the target's Challenge, and wants a Reply.
 */
#define MESSAGE_FROM_TARGET 0x80

/* None of these has pointers. */

struct relay_settings {
	struct gate_route {
		struct address listener, target;
		struct address
		    advertised; /* zeros where it is the listener's */
		uint32_t has_secret;
	} routes[LISTENERS_MAX]; /* in the listeners' order */
	uint32_t nroutes;
	uint32_t max_connections;
	uint32_t unproved;  /* a relay's part of an UNPROVED_SHARE of those */
	uint32_t discovery; /* it is turned on */
};

struct authenticator_settings {
	uint32_t max_connections, max_links;
	uint32_t recheck, link_timeout; /* seconds, or 0 for never */
	uint32_t verdict_timeout;	/* seconds */
	unsigned int hashes, groups;
};

/* One "subsystem" statement. Either key may be empty. */
struct gate_keys {
	char nqn[NQN_SIZE], peer[NQN_SIZE];
	struct key psk, secret;
	uint8_t prefix;
};

/* A "pass" statement, or the name in a "subsystem" statement with a PSK. */
struct gate_rule {
	enum {
		RULE_SUBSYSTEM,
		RULE_PREFIX,
		RULE_PASS
	} kind;
	char host[NQN_SIZE], subsystem[NQN_SIZE]; /* empty for any */
	struct network from;
};

/* The secret that a target has for every host, in place of the host's own. */
struct target_key {
	struct address target;
	struct key secret;
};

/* What a relay keeps for the authenticator, to give to its successor. */
struct auth_state {
	uint64_t controller; /* a random name for it, unlike its CNTLID */
	int64_t opened;	     /* when the target made the controller */
	int64_t proved;	     /* when the AVE accepted this evidence, or 0 */
	struct evidence evidence;
	uint32_t capsule; /* the most data that an I/O capsule takes, or 0 */
	uint8_t no_flow_control, two_way;
};

struct queue_info {
	struct address from, target;
	struct connect connect; /* with the CNTLID, once that is known */
	struct auth_state auth;
	uint8_t passed; /* a "pass" statement leaves its host to the target */
};

/* Discovery queues prove nothing, nor do passed ones. Each kind may have this
 * part of the connections. */
#define UNPROVED_SHARE 4

enum gate_count {
	COUNT_TO_TARGET, /* bytes */
	COUNT_TO_HOST,
	COUNT_HOST_FAULTS, /* queues closed */
	COUNT_TARGET_FAULTS,
	COUNT_UNPROTECTED, /* controllers for which the target asked no secret
			    */
	COUNT_REFUSALS,	   /* and the following, by enum refusal */
	COUNT_EVICTIONS = COUNT_REFUSALS + REFUSALS, /* by enum eviction */
	GATE_COUNTERS = COUNT_EVICTIONS + EVICTIONS
};

struct gate_counts {
	uint64_t of[GATE_COUNTERS];
};

static inline bool
is_discovery(const struct connect *c)
{
	return strcmp(c->subsystem, NQN_DISCOVERY) == 0;
}

#endif
