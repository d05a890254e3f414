/*
 * A scene plays both the host and the target of a real avegated. So it sees
 * every byte that reaches the target, and says what may.
 */
#ifndef SCENE_H
#define SCENE_H

#include "regress/tools/rig.h"

#define HOST "nqn.2026-01.org.example:host"
#define ARRAY "nqn.2026-01.org.example:array"
#define OTHER "nqn.2026-01.org.example:other"
#define FAMILY "nqn.2026-01.org.example:pvc-"
#define DNR NVME_DO_NOT_RETRY
#define ATR CONNECT_WANTS_AUTH
#define TRANSFER_MAX (128 << 10)
#define NO_FLOW 0x04

/* A queue through the gateway. What is zero at the start gets a default. */
struct duo {
	struct hello hello;
	struct prover prover;
	uint8_t digests, refused_digests, hpda, cpda;
	int route; /* which listener and target */

	struct end host, target;
	uint16_t connect_id;		/* of the command */
	uint16_t head;			/* the target's own SQHD */
	uint16_t taken_id, transaction; /* the last that the target saw */
};

extern uint16_t gate_ports[2], target_ports[2];

/* scene.c */
/* Dials the gateway, and sends ICReq. */
void duo_dial(struct duo *);
/* Accepts the gateway's connection, and answers its ICReq. */
void duo_accept(struct duo *);
/* Both, and takes the ICResp. */
void duo_open(struct duo *);
/* Sends the host's Connect. */
void duo_connect(struct duo *);
/* Has the target take a Connect that says the same, and answer it. */
void duo_answer_connect(struct duo *, uint32_t result, unsigned int status);
/* From nothing to an admin queue with that CNTLID, which is to authenticate. */
void duo_reach(struct duo *, uint16_t controller);
void duo_admin(struct duo *, uint16_t controller);
/* From nothing to an I/O queue of that admin queue, which is held. */
void duo_hold(struct duo *, const struct duo *admin, uint16_t queue);
/* Authenticates a held queue. */
void duo_join(struct duo *);
/* Has the target take the next command, and returns it. */
const struct tcp_pdu *duo_take(struct duo *);
void duo_complete(struct duo *, uint16_t id);
/* A write goes through, and nothing came before it. Returns its completion. */
struct cqe duo_works(struct duo *);
/* Has the target say what fits in a capsule, to so many commands of one ID. */
void duo_identify(struct duo *admin, size_t capsule, int commands);
/* The host's command with that ID ends with this status. */
void duo_status(struct duo *, uint16_t id, unsigned int status);
/* A new command of each kind ends here with that status. */
void duo_bounces(struct duo *, unsigned int status);
/* From nothing to a Connect that is refused before the target sees it. */
void duo_refused(struct duo *, unsigned int status);
/* The gateway closes both ends, with nothing more to either. */
void duo_ends(struct duo *);
/* The host hangs up, and the target has had nothing more. */
void duo_leave(struct duo *);
/*
 * Has the target run a one-way transaction with the sender of its commands, up
 * to the last command, which it takes. True if the response fits that secret.
 */
bool duo_challenge(struct duo *, const char *secret_file, uint8_t hash,
    uint8_t group);
/* Has the target answer the last command that it took with this message. */
void duo_tell(struct duo *, struct auth_message);
/* Sends a Reply, and returns its completion. */
struct cqe duo_reply(struct duo *);
/* Takes Failure1 with that explanation. */
void duo_failure(struct duo *, enum auth_failure);
/* Runs a function of gate.sh. */
void operate(const char *, ...) PRINTF_LIKE(1, 2);

struct scene {
	const char *name;
	void (*play)(void);
};

/* Each ends with a NULL name. */
extern const struct scene admission_scenes[], outage_scenes[], page_scenes[],
    pass_scenes[], property_scenes[], secret_scenes[], relaying_scenes[],
    trust_scenes[];

#endif
