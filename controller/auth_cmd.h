/*
 * A queue's half of DH-HMAC-CHAP: the Authentication Send and Receive commands.
 * It needs no key and no cryptography. The other half is a transaction, which
 * may be in another process: messages go there, and steps come back.
 */
#ifndef DIALOGUE_H
#define DIALOGUE_H

#include "controller/queue.h"

/* In place of a status: the order's data is for the transaction. */
#define FOR_TRANSACTION (-2)

/* Hosts ask for 4 KiB. We pad to what is asked, so there must be a limit. */
#define RECEIVE_MAX (64 << 10)

enum outcome {
	OUTCOME_GOING,
	OUTCOME_PROVED,	   /* once the host has fetched the message, if any */
	OUTCOME_REFUSED,   /* serve it no more; close once it has the message */
	OUTCOME_ABANDONED, /* by the host: close */
	OUTCOME_UNDECIDED, /* no verdict could be had, which is not a refusal */
	OUTCOME_ASKING	   /* the step comes with the AVE's verdict */
};

struct step {
	enum outcome outcome;
	struct buf message; /* for the host's next Authentication Receive */
	const char *why;    /* for the log, unless it is going or proved */
};

/* What a transaction must know about a message. */
enum {
	MESSAGE_AFRESH = 1, /* it replaces the transaction that was under way */
	MESSAGE_EARLY = 2   /* the host has not fetched our last */
};

/* All zeros is none under way. */
struct dialogue {
	enum outcome outcome;
	struct buf message;
};

/* True for an Authentication Send or Receive of the protocol that we know. */
bool is_dhchap(const struct order *);
void dialogue_reset(struct dialogue *);
/* "served" is for a host that has authenticated before. Returns a status. */
int dialogue_send(struct dialogue *, struct queue *, struct order *,
    bool served, int *flags);
/* Takes over the step's message, and returns the status of that Send. */
int dialogue_advance(struct dialogue *, struct step *);
/* Returns the status of a Receive. After success, call dialogue_deliver(). */
int dialogue_receive(const struct dialogue *, const struct order *);
void dialogue_deliver(struct dialogue *, struct queue *, uint16_t id,
    size_t asked);

/* True if it has come to that, and the host has been told. */
static inline bool
dialogue_ended(const struct dialogue *d, enum outcome outcome)
{
	return d->outcome == outcome && d->message.len == 0;
}

#endif
