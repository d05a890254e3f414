/*
 * A login is a controller's own connection to the AVEs, under its NQN and key.
 * It runs libave in a child's event loop, on sockets that the parent opens.
 */
#ifndef LOGIN_H
#define LOGIN_H

#include "common/daemon/role.h"
#include "common/nvme/key.h"
#include "common/nvme/nqn.h"
#include "controller/refusal.h"
#include "libave/ave.h"

enum reach {
	REACH_OPENING, /* new or just closed, which is no outage yet */
	REACH_UP,
	REACH_OUTAGE
};

/* What a login's owner fills in. */
struct login_owner {
	struct role *role;
	uint64_t serial; /* names the login in MSG_DIAL */
	/* Called at REACH_UP or REACH_OUTAGE. Must not free the login. */
	void (*reach_changed)(void *arg);
	void *arg;
	struct ratelimit *ratelimit; /* for its log lines; NULL for none */
	/*
	 * May be NULL. Called in an outage, after each round of the AVEs. If it
	 * returns true, the login does nothing until login_resume().
	 */
	bool (*pause)(void *arg);
	ave_listener *noticed; /* may be NULL */
};

struct login {
	struct login_owner owner;
	char nqn[NQN_SIZE];
	struct ave *ave;
	struct watch watch;
	struct event timer;
	enum reach reach;
	bool rejected; /* an AVE has refused its key since it was last up */
	int64_t opening_ends;
	size_t addresses;      /* of the AVEs */
	size_t dials;	       /* since it began to open or resumed */
	struct address dialed; /* last, and so while it is up, its AVE's */
	bool dialing;	       /* MSG_DIAL is unanswered */
};

/* Returns a login to the AVEs of a page 72h, if one is given; or NULL. */
struct login *login_new(const struct login_owner *, const char *nqn,
    const struct key *, const struct buf *page, struct error *);
/* 0 or -1. A login without any AVE is in an outage. */
int login_add_server(struct login *, const char *nqn, const struct address *);
void login_remove_server(struct login *, const char *nqn,
    const struct address *);
/* Pending requests end with AVE_ERR_CANCELLED. */
void login_free(struct login *);
/* Connects to an AVE, and reconnects whenever the connection ends. */
void login_start(struct login *);
void login_resume(struct login *);
/* Why the login is not up, for a metric and for the log. */
enum refusal login_refusal(const struct login *);
const char *login_why(const struct login *);
/* Asks for a verdict; "spent" is taken off its timeout. 0 or -1. */
int login_ask(struct login *, const struct ave_request *,
    const struct ave_extra *, int64_t spent, ave_callback *, void *arg);
/* Takes the rest of MSG_DIALED or MSG_UNDIALED, after its serial. */
void login_dialed(struct login *, struct message *);

#endif
