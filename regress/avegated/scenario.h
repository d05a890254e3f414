/*
 * A scenario is a test that acts as both the host and the target of a real
 * avegated, so it can check every byte that reaches the target.
 */
#ifndef SCENARIO_H
#define SCENARIO_H

#include "regress/tools/endpoint.h"

#define HOST "nqn.2026-01.org.example:host"
#define ARRAY "nqn.2026-01.org.example:array"
#define OTHER "nqn.2026-01.org.example:other"
#define FAMILY "nqn.2026-01.org.example:pvc-"
#define DNR NVME_DO_NOT_RETRY
#define ATR CONNECT_WANTS_AUTH
#define TRANSFER_MAX (128 << 10)
#define NO_FLOW 0x04

/* A queue through the gateway. What is zero at the start gets a default. */
struct test_queue {
	struct connect_args connect;
	struct prover prover;
	uint8_t digests, refused_digests, hpda, cpda;
	int route; /* which listener and target */

	struct credential *tls; /* for TLS, or NULL */
	struct endpoint host, target;
	uint16_t connect_id;		/* of the command */
	uint16_t head;			/* the target's own SQHD */
	uint16_t taken_id, transaction; /* the last that the target saw */
};

/* If set, the default "tls" of every queue. */
extern struct credential *tq_all_tls;
extern uint16_t gate_ports[2], target_ports[2];

/* scenario.c */
/* Dials the gateway, and sends ICReq. */
void tq_dial(struct test_queue *);
/* Accepts the gateway's connection, and answers its ICReq. */
void tq_accept(struct test_queue *);
/* Closes that target's listener. */
void tq_stop_target(int route);
/* Both of those, and takes the ICResp. */
void tq_open(struct test_queue *);
/* Sends the host's Connect. */
void tq_send_connect(struct test_queue *);
/* Has the target take a Connect that says the same, and answer it. */
void tq_answer_connect(struct test_queue *, uint32_t result,
    unsigned int status);
/* Connects an admin queue with that CNTLID. The second authenticates it too. */
void tq_connect_admin(struct test_queue *, uint16_t controller);
void tq_start_admin(struct test_queue *, uint16_t controller);
/* Connects an I/O queue, whose Connect the gateway holds back. */
void tq_connect_io(struct test_queue *, const struct test_queue *admin,
    uint16_t queue);
/* Authenticates that I/O queue, and answers its Connect as the target. */
void tq_auth_io(struct test_queue *);
/* Has the target take the next command, and returns it. */
const struct tcp_pdu *tq_target_recv(struct test_queue *);
void tq_complete(struct test_queue *, uint16_t id);
/* Checks that a write is the next to reach the target. Returns its CQE. */
struct cqe tq_check_io(struct test_queue *);
/* Answers Identify with that capsule size, after so many commands of one ID. */
void tq_identify(struct test_queue *admin, size_t capsule, int commands);
/* Checks that the host's command with that ID completes with this status. */
void tq_status(struct test_queue *, uint16_t id, unsigned int status);
/* Checks that the gateway fails each kind of command with that status. */
void tq_check_blocked(struct test_queue *, unsigned int status);
/* Checks that a new queue's Connect is refused before the target sees it. */
void tq_expect_refusal(struct test_queue *, unsigned int status);
/* Checks that the gateway closes both sockets, and sends nothing more. */
void tq_expect_close(struct test_queue *);
/* Closes the host's socket, and checks that the target gets nothing more. */
void tq_hang_up(struct test_queue *);
/*
 * Has the target run a one-way transaction with the sender of its commands, up
 * to the last command, which it takes. True if the response fits that secret.
 */
bool tq_challenge(struct test_queue *, const char *secret_file, uint8_t hash,
    uint8_t group);
/* Has the target answer the last command that it took with this message. */
void tq_target_send(struct test_queue *, struct auth_message);
/* Sends a Reply, and returns its completion. */
struct cqe tq_reply(struct test_queue *);
/* Takes Failure1 with that explanation. */
void tq_expect_failure1(struct test_queue *, enum auth_failure);
/* Runs a function of gate.sh. */
void gate_sh(const char *, ...) PRINTF_LIKE(1, 2);

struct scenario {
	const char *name;
	void (*run)(void);
};

/* Each ends with a NULL name. */
extern const struct scenario admission_scenarios[], delegation_scenarios[],
    outage_scenarios[], page_scenarios[], pass_scenarios[],
    property_scenarios[], secret_scenarios[], tls_scenarios[],
    relaying_scenarios[], trust_scenarios[];

#endif
