/*
 * Addresses that a configuration does not spell out: those of a host name, or
 * those that a discovery controller lists for an AVE. A confined child finds
 * them, and the parent keeps them, since it decides where children may connect.
 */
#ifndef LOOKUP_H
#define LOOKUP_H

#include "common/nvme/nqn.h"
#include "common/util/buf.h"
#include "common/util/network.h"

#define LOOKUPS_MAX 16
#define FOUND_MAX 16

/* These cross processes and are compared whole, so unused bytes are zero. */
struct lookup {
	char name[ADDRESS_NAME_SIZE + 2]; /* empty for discovery */
	char nqn[NQN_SIZE];		  /* of the AVE, if it is for one */
	struct address controller;
	struct network within;
	uint32_t port; /* that goes with the name */
};

struct found {
	uint32_t count;
	uint32_t answered; /* the child has tried at least once */
	struct address list[FOUND_MAX];
};

struct lookups {
	uint32_t count;
	struct lookup list[LOOKUPS_MAX];
	struct found found[LOOKUPS_MAX];
	/* What the primary has seen work. It stays usable when it is no longer
	 * found. */
	struct found proven;
};

static inline bool
lookup_is_name(const struct lookup *l)
{
	return l->name[0] != '\0';
}

/* 0, or -1 if it is there already, or there are too many. */
int lookups_add(struct lookups *, const struct lookup *, struct error *);
/* Returns what has been found for it, or NULL if it is not listed. */
const struct found *lookups_found(const struct lookups *,
    const struct lookup *);
/* Takes over what was found for the lookups that are in both. */
void lookups_inherit(struct lookups *, const struct lookups *old);
/* Records an answer, as far as the lookup allows it. True if that is news. */
bool lookups_record(struct lookups *, const struct lookup *,
    const struct found *);
/* Reads them from a message. 0 or -1. */
int lookups_take(struct lookups *, struct cursor *);
/* Adds an address that suits the lookup, unless it is listed or there is no
 * room. */
void found_add(struct found *, const struct lookup *, const struct address *);
/* Whether any lookup is of a name, or with false of a discovery controller. */
bool lookups_have(const struct lookups *, bool names);

#endif
