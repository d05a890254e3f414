/* The SQLite keystore. For one thread at a time. All return 0 or -1. */
#ifndef STORE_H
#define STORE_H

#include "keystore/seal.h"

#define STORE_FILE "keystore.db"
#define STORE_LOG_FILE STORE_FILE "-wal"
#define STORE_DRAFT_FILE STORE_FILE ".new"
#define STORE_FORMAT 3
#define REVOKED_TAG_LEN 16

/* The uid of a change that nobody asked for: the end of a grace period. */
#define AUDIT_NOBODY (-1)

/* The action of "audit trim". Its detail is the prefix and a time, as 90s. */
#define AUDIT_TRIM "audit trim"
#define AUDIT_TRIM_PREFIX "older than "

struct audit {
	int64_t id, time, uid;
	const char *action, *nqn, *detail, *node;
};

struct store;

/*
 * Opens or creates the store in the current folder, checks it and locks it. No
 * path is used afterwards. A store sealed under "previous", which may be NULL,
 * is first resealed. A failure changes nothing.
 */
int store_open(struct store **, struct sealer *, struct sealer *previous,
    struct error *);
void store_close(struct store *);

/* Gives the sink every record, damaged ones too. */
int store_load(struct store *, record_sink *, void *, struct error *);
/* Calls back with up to that many entities' names after this one, in order. */
int store_names(struct store *, const char *after, int limit,
    void (*)(void *, const char *), void *, struct error *);
/* Likewise for the audit trail's lines after this id. */
int store_trail(struct store *, int64_t after, int limit,
    void (*)(void *, const struct audit *), void *, struct error *);

/* The highest version that any row has had. */
uint64_t store_version(const struct store *);
/* How many changes the store has had. */
uint64_t store_generation(const struct store *);
/* When the last backup was made, or 0. */
int64_t store_backed_up(const struct store *);

/* Begins the next generation, whose rows will have this version, or lower. */
int store_begin(struct store *, uint64_t version, struct error *);
/*
 * Writes a record in place of "old", and fills in its tags. Either may be NULL.
 * What old has and the new one lacks is remembered as revoked.
 */
int store_replace(struct store *, const struct record *old,
    const struct record *, struct kept, struct error *);
/* Only records the revocations, for a change that is never stored. */
int store_remember(struct store *, const struct record *old,
    const struct record *, struct kept, struct error *);
int store_set_version(struct store *, uint64_t, struct error *);
int store_audit(struct store *, const struct audit *, struct error *);
/* Removes the audit trail's lines from before that time, and counts them. */
int store_trim_trail(struct store *, int64_t before, size_t *removed,
    struct error *);
/* Returns 0 only once the transaction is durable; else rolls it back. */
int store_commit(struct store *, struct error *);
void store_rollback(struct store *);

/* store_note_*() run their own transactions, and keep the generation. */
struct key_use {
	struct keyrow *row;
	uint32_t last;
};
/* Saves times of last use. Sorts the array, and sets each row's "used". */
int store_note_uses(struct store *, struct key_use *, size_t, struct error *);
int store_note_backup(struct store *, int64_t when, struct error *);

/* 1 if that key, or with NULL the record, was ever revoked; 0 if not; -1. */
int store_revoked(struct store *, const struct record *, const struct keyrow *,
    struct error *);

#endif
