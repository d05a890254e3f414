/*
 * A queue's half of DH-HMAC-CHAP: the Authentication Send and Receive commands.
 * It needs no key and no cryptography. The other half is a transaction, which
 * may be in another process: messages go there, and steps come back.
 */
#ifndef AUTH_CMD_H
#define AUTH_CMD_H

#include "controller/queue.h"

/* In place of a status: pass the command's data to transaction_take(). */
#define FOR_TRANSACTION (-2)

/* Hosts ask for 4 KiB. We pad to what is asked, so there must be a limit. */
#define RECEIVE_MAX (64 << 10)

enum outcome {
	OUTCOME_CONTINUE,
	OUTCOME_PROVED,	   /* once the host has fetched the message, if any */
	OUTCOME_REFUSED,   /* close once the host has fetched Failure1 */
	OUTCOME_ABANDONED, /* by the host: close */
	OUTCOME_UNDECIDED, /* no verdict could be had, which is not a refusal */
	OUTCOME_ASKING	   /* the step comes with the AVE's verdict */
};

struct step {
	enum outcome outcome;
	struct buf message; /* for the host's next Authentication Receive */
	const char *why;    /* for the log, if the outcome is a failure */
	int cause;	    /* of that failure; see refusal.h */
};

/* Flags that go to the transaction with a host's message. */
enum {
	MESSAGE_RESTART = 1, /* replaces the transaction under way */
	MESSAGE_EARLY = 2    /* the host has not fetched our last message */
};

/* All zeros means that no transaction is under way. */
struct auth_cmd {
	enum outcome outcome;
	struct buf message;
};

/* True for an Authentication Send or Receive of the protocol that we know. */
bool is_dhchap(const struct nvme_cmd *);
void auth_cmd_reset(struct auth_cmd *);
/* Checks a Send; "served" if the host is authenticated. Returns a status. */
int auth_cmd_send(struct auth_cmd *, struct queue *, struct nvme_cmd *,
    bool served, int *flags);
/* Takes over the step's message, and returns the status of that Send. */
int auth_cmd_advance(struct auth_cmd *, struct step *);
/* Returns the status of a Receive. After success, call auth_cmd_deliver(). */
int auth_cmd_receive(const struct auth_cmd *, const struct nvme_cmd *);
void auth_cmd_deliver(struct auth_cmd *, struct queue *, uint16_t id,
    size_t asked);

/* True if the transaction had that outcome, and no message is unfetched. */
static inline bool
auth_cmd_ended(const struct auth_cmd *d, enum outcome outcome)
{
	return d->outcome == outcome && d->message.len == 0;
}

#endif
