/*
 * The backup format: a header, the sealed rows of every family and then of
 * every entity, and one MAC.
 */
#ifndef BACKUP_H
#define BACKUP_H

#include "keystore/seal.h"

#define BACKUP_MAGIC "aved backup\n"
#define BACKUP_FORMAT 3

struct backup_header {
	int64_t made;
	uint64_t version; /* the store's; no row's is higher */
	/* The oldest that holds its records, so older releases may read it. */
	uint32_t format;
};

/* Begin, add each record, end. All return 0 or -1. */
int backup_begin(struct buf *, struct sealer *, const struct backup_header *,
    struct error *);
int backup_add(struct buf *, struct sealer *, const struct record *,
    struct error *);
int backup_end(struct buf *, struct sealer *, struct error *);

/*
 * Checks a whole backup, and leaves the cursor on its rows. Returns whichever
 * sealer made it, or NULL. "previous" may be NULL.
 */
struct sealer *backup_open(struct cursor *, struct sealer *,
    struct sealer *previous, struct backup_header *, struct error *);
/* Gives the sink each record of an opened backup. 0 or -1. */
int backup_read(struct cursor *, struct sealer *, record_sink *, void *,
    struct error *);

#endif
