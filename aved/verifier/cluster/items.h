/* What entries and snapshots hold: the rows that result, never the command. */
#ifndef ITEMS_H
#define ITEMS_H

#include "aved/verifier/job/job.h"
#include "keystore/history.h"

void item_version(struct buf *, uint64_t);
/* A record in place of "old". Either may be NULL. */
void item_record(struct buf *, const struct record *old, const struct record *,
    struct kept);
void item_audit(struct buf *, const struct audit *);
void item_node(struct buf *, const char *name, bool forgotten);
/* These two are only in snapshots. */
past_sink item_hash, item_revoked;

enum item_type {
	ITEM_VERSION = 1,
	ITEM_RECORD,
	ITEM_REMOVAL,
	ITEM_AUDIT,
	ITEM_NODE,
	ITEM_FORGOTTEN,
	ITEM_HASH,
	ITEM_REVOKED,
	ITEM_DELEGATED /* a delegated record; taken as ITEM_RECORD */
};

/* In a node's report: which items it reads. Format 1 ends at ITEM_REVOKED. */
#define ITEMS_FORMAT 2

/* It points into its cursor's bytes, and into the old entity. */
struct item {
	enum item_type type;
	uint64_t number; /* a version or a generation */
	const uint8_t *bytes;
	const char *name;
	struct audit audit;
	struct entity *old;
	struct record record; /* to be freed */
};

/*
 * Takes the next item, whose record it works out against the table. If the
 * table's is not the one that was changed, the result is damaged. 0 or -1.
 */
int item_take(struct cursor *, const struct table *, struct item *);

#endif
