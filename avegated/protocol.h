/* The messages between avegated's processes. */
#ifndef GATE_PROTOCOL_H
#define GATE_PROTOCOL_H

#include "common/ave/hostpsk.h"
#include "common/daemon/conn_table.h"
#include "common/daemon/listeners.h"
#include "common/daemon/messages.h"
#include "common/nvme/key.h"
#include "controller/refusal.h"
#include "common/util/network.h"
#include "controller/connect.h"
#include "controller/evidence.h"

/* A message about one queue begins with the queue's conn_id. */
enum {
	/* From the parent to the authenticator, staged. */
	GATE_PAGE = MSG_OWN, /* 0, and the next part of the AVEs' page 72h */
	GATE_KEYS,	     /* struct gate_keys */

	/* From a relay to the authenticator. */
	GATE_CONNECT, /* struct queue_info; answered by GATE_DECISION */
	GATE_OPENED,  /* CNTLID and "no flow control"; answered likewise */
	GATE_MESSAGE, /* MESSAGE_ flags, and the bytes; answered by GATE_STEP */
	GATE_CAPSULE, /* the in-capsule data size, from Identify */
	GATE_SERVING, /* struct queue_info, of a queue that needs no decision */
	GATE_RESTORED, /* no conn_id: every GATE_SERVING has been sent */
	GATE_GONE,
	GATE_DISCONNECTED, /* no conn_id: how many queues were closed */
	GATE_COUNTS,	   /* no conn_id: new struct gate_counts */

	/* From the authenticator to a relay. */
	GATE_DECISION,	 /* a status, a result, and a struct auth_state */
	GATE_STEP,	 /* an outcome, a struct auth_state, and a message */
	GATE_CLOSE,	 /* "unless it is being relayed", and why, as text */
	GATE_DISCONNECT, /* no conn_id: a host's NQN */

	/* From the parent to the authenticator, staged. */
	GATE_TARGET_KEY, /* struct target_key */

	/* From the parent to a relay, staged. */
	GATE_RULE, /* struct gate_rule */

	/* From a relay: the target took a passed queue. See GATE_DECISION. */
	GATE_PASSED,
	/* From a relay: the target closed an authenticating admin queue. */
	GATE_TARGET_LOST,
	/* From a relay, no conn_id: known hosts' unfinished connections. */
	GATE_WAITING,
	/* To all relays, no conn_id: "passed", and a served host's address. */
	GATE_KNOWN_HOST,
	/* From a relay, no conn_id: a failure's cause, and struct queue_info.
	 */
	GATE_FAILED,
	/* From a relay: struct queue_info and struct host_identity. */
	GATE_HELLO,
	GATE_TLS_PSK, /* its answer: the TLS PSK, or nothing */
	/* Either way, no conn_id: struct generated_key, for safekeeping. */
	GATE_GENERATED,
	GATE_GENERATED_END, /* to a relay, no conn_id: such a key's ID */
	GATE_PROBE,	    /* to a relay, empty: begin a round of probes */
	GATE_TARGETS	    /* from a relay, no conn_id: struct target_states */
};

/* What a listener asks of hosts. */
enum tls_mode {
	TLS_NONE,
	TLS_PERMITTED,
	TLS_REQUIRED,
	TLS_CONCAT /* the same, but discovery asks for concatenation */
};

/* The kind of key with which a queue is encrypted. */
enum protection {
	PROTECTION_NONE,
	PROTECTION_CONFIGURED,
	PROTECTION_GENERATED,
	PROTECTIONS
};

/* A further MESSAGE_ flag: this is a target's Challenge, for us to answer. */
#define MESSAGE_FROM_TARGET 0x80

/* The structs below cross processes, so none has pointers. */

struct relay_settings {
	struct gate_route {
		struct address listener, target;
		struct address advertised; /* zeros if not given */
		uint32_t has_secret, tls;
	} routes[LISTENERS_MAX]; /* in the listeners' order */
	uint32_t nroutes;
	uint32_t max_connections;
	uint32_t unproved;  /* this relay's part of the UNPROVED_SHARE */
	uint32_t discovery; /* nonzero if discovery is relayed */
};

struct authenticator_settings {
	uint32_t max_connections, max_links;
	uint32_t recheck, link_timeout; /* seconds, or 0 for never */
	uint32_t verdict_timeout;	/* seconds */
	unsigned int hashes, groups;
	uint32_t has_lookups; /* some AVEs are found, and not spelt out */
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

/* A probe that is unanswered when the next is due has failed. */
#define PROBE_INTERVAL (5 * SECOND)

struct target_states {
	uint32_t count;
	struct target_state {
		struct address target;
		uint32_t known; /* a probe of it has ended */
		int32_t error;	/* that probe's errno, or 0 */
	} list[LISTENERS_MAX];
};

/* A queue's authentication. Its relay keeps it, to tell a new authenticator. */
struct auth_state {
	uint64_t controller; /* a random ID: CNTLIDs get reused */
	int64_t opened;	     /* when the target made the controller */
	int64_t proved;	     /* when the AVE accepted this evidence, or 0 */
	struct evidence evidence;
	uint32_t capsule; /* the most data that an I/O capsule takes, or 0 */
	uint64_t key;	  /* the ID of its generated key, or 0 */
	uint8_t no_flow_control, two_way;
	uint8_t protection, dialect;
};

struct queue_info {
	struct address from, target;
	struct connect connect; /* with the CNTLID, once that is known */
	struct auth_state auth;
	uint8_t passed; /* a "pass" statement leaves its host to the target */
	uint8_t tls;	/* its listener's enum tls_mode */
};

/* A PSK that concatenation has made, and the proof that it rests on. */
struct generated_key {
	uint64_t id;
	struct host_identity identity;
	struct evidence evidence;
	uint8_t psk[HASH_MAX];
};
#define GENERATED_KEYS_MAX 65536

/* Discovery queues, and passed ones, each get 1 in this many connections. */
#define UNPROVED_SHARE 4

enum gate_count {
	COUNT_TO_TARGET, /* bytes */
	COUNT_TO_HOST,
	COUNT_HOST_FAULTS, /* queues closed */
	COUNT_TARGET_FAULTS,
	COUNT_UNPROTECTED, /* controllers whose target asked no secret */
	COUNT_HANDSHAKES_FAILED,
	COUNT_REFUSALS, /* and the following, by enum refusal */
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
