/* Parsing etcd's JSON answers, which are untrusted. */
#ifndef ANSWER_H
#define ANSWER_H

#include "aved/replicator/layout.h"

/* Room for a piece and the state of the most nodes, in base64. */
#define ANSWER_MAX ((size_t)2 << 20)
#define TOKEN_SIZE 2048
#define WHY_SIZE 384

enum answer_kind {
	ANSWER_GOOD,
	ANSWER_RETRY,	  /* another member, or a later try, may do better */
	ANSWER_LOGIN,	  /* the token is missing, or no longer good */
	ANSWER_NO_LOGINS, /* to a login: etcd has them turned off */
	ANSWER_NO_LEASE,
	ANSWER_FULL,
	ANSWER_REFUSED
};

/* A key that was read, or that a watch saw change. */
struct pair {
	struct name name;
	struct buf value;
	int64_t created, modified, lease;
	bool removed;
};

struct answer {
	enum answer_kind kind;
	char why[WHY_SIZE]; /* printable; unset for ANSWER_GOOD */
	int64_t revision;
	bool succeeded; /* a transaction's comparisons held */
	size_t ranges;	/* range reads answered */
	/* Keys outside the prefix, or that cannot be ours, are left out. */
	struct pair *pairs;
	size_t count, cap;
	int64_t lease, ttl;
	char token[TOKEN_SIZE];
};

/* Parses a body, or one line of a watch. Bad input gives ANSWER_RETRY. */
void answer_parse(struct answer *, const char *prefix, long status,
    const void *, size_t);
void answer_free(struct answer *);
const struct pair *answer_find(const struct answer *, const char *name);

#endif
