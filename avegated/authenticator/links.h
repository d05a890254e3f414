/*
 * A link is a connection to the AVEs. There is one for each subsystem in use,
 * since the AVE takes the authenticator's NQN from the connection.
 */
#ifndef LINKS_H
#define LINKS_H

#include "avegated/authenticator/keyring.h"
#include "controller/login.h"

/* What the parent has configured. */
struct gate_setup {
	struct authenticator_settings settings;
	struct keyring keyring;
	struct buf page; /* of the AVEs whose addresses are spelt out */
};

TAILQ_HEAD(ave_queries, ave_query);

struct links {
	struct role *role;
	const struct gate_setup *setup;
	TAILQ_HEAD(link_list, link) all; /* longest unused first */
	struct link_list paused; /* links that are down, and wait to retry */
	struct ave_queries unplaced; /* queries waiting for room for a link */
	struct index by_name;
	struct link_server {
		char nqn[NQN_SIZE];
		struct address address;
	} * servers;
	size_t nservers, servers_cap;
	size_t count, nfamily; /* all links; those of families' members */
	bool full;	/* since the last tick, a recheck found no room */
	size_t noticed; /* links that have had a Notice */
	size_t opening; /* new links that are neither up nor down yet */
	uint64_t seed, serial;
	bool missed; /* a Notice may have come while no link could hear it */
	struct links_owner {
		void *arg;
		/* A key may have ended, as a delegated link has heard. */
		void (*changed)(void *arg);
		/* Must call links_keep() for each link that a queue needs. */
		void (*before_trim)(void *arg);
	} owner;
	struct event tick, wake;
	struct ratelimit ratelimit;
};

/* A request for a verdict or a link. The caller sets those before "answer". */
struct ave_query {
	const struct connect *names;
	const struct evidence *evidence; /* NULL only waits for the link */
	/* Gets libave's status, and words for an error. */
	void (*done)(void *owner, int status, const char *error);
	void *owner;
	/* No host waits for a recheck, so it fails rather than waits. */
	bool recheck;
	bool urgent; /* a recheck that waits for room for its link */
	struct ave_extra extra;
	struct ave_answer answer; /* for "done" */

	TAILQ_ENTRY(ave_query) entry;
	struct ave_queries *list; /* NULL unless it is under way */
	struct link *link;	  /* NULL while it is unplaced */
	bool asked;		  /* submitted to libave */
	struct event timer;
};

void links_init(struct links *, struct role *, const struct gate_setup *);
/* After a reload: closes the stale links, and opens the configured ones. */
void links_renew(struct links *);
/* Changes the AVEs of all links. One that uses a removed AVE reconnects. */
int links_add_server(struct links *, const char *nqn, const struct address *);
void links_remove_server(struct links *, const char *nqn,
    const struct address *);
/* The subsystem of a link that is up, or NULL. */
const char *links_working_name(const struct links *);
/* How many links are connected to that address. */
size_t links_at(const struct links *, const struct address *);
/* Takes MSG_DIALED or MSG_UNDIALED. 0 or -1. */
int links_dialed(struct links *, struct message *);
/* True if the subsystem has a link, even one that is down. */
bool links_have(const struct links *, const char *subsystem);
/* Closes a family member's link, if it has no query. It does so at the next
 * tick. */
void links_close_idle(struct links *, const char *subsystem);
/* Keeps a delegated link from being closed as idle, for "link timeout". */
void links_keep(struct links *, const char *subsystem);
/* True if the subsystem's link has had verdicts, but never a Notice. */
bool links_lack_delegation(const struct links *, const char *subsystem);
size_t links_delegated(const struct links *);
/* How many links know of an outage. */
size_t links_down(const struct links *);

/*
 * Runs a query, and opens its link if need be. Up to "verdict timeout", it
 * waits for room for the link and, if it has evidence, for an outage to end.
 * "done" may be called before this returns.
 */
void ave_query_run(struct links *, struct ave_query *);
/* Does nothing to a query that is not under way. */
void ave_query_cancel(struct ave_query *);

#endif
