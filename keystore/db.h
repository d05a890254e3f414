/* The keystore's internals, private to keystore/. */
#ifndef DB_H
#define DB_H

#include <sqlite3.h>

#include "keystore/history.h"

enum query {
	Q_LOAD,
	Q_NAMES,
	Q_OLD_TRAIL,
	Q_PUT_KEY,
	Q_PUT_ENTITY,
	Q_DROP_KEY,
	Q_DROP_KEYS,
	Q_DROP_ENTITY,
	Q_REVOKE,
	Q_REVOKED,
	Q_LOAD_FAMILIES, /* from here on, they need format 2 */
	Q_PUT_FAMILY,
	Q_DROP_FAMILY,
	Q_SET_VERSION,
	Q_SET_BACKUP,
	Q_LOAD_USES,
	Q_PUT_USE,
	Q_DROP_USE,
	Q_TRAIL,
	Q_AUDIT,
	Q_SET_LINEAGE,
	Q_PUT_HASH,
	Q_HASHES,
	Q_OTHER_HASH,
	Q_TRAIL_START,
	Q_TRIM_TRAIL,
	Q_ROSTER,
	Q_SET_ROSTER,
	Q_REVOCATIONS, /* from here on, they need the table revoked_order */
	Q_ORDER_REVOKED,
	Q_TRIM_ORDER,
	QUERIES
};

struct store {
	sqlite3 *db;
	sqlite3_stmt *queries[QUERIES];
	struct sealer *sealer, *previous;
	uint64_t version, pending_version;
	struct lineage lineage, pending_lineage;
	int64_t backed_up;
	int format;
	bool written;
	bool ordered; /* the table revoked_order is known to exist */
	bool scrub;   /* SQLite's WAL holds revoked keys */
};

/* Each file calls only those below it here. open.c is above them all. */

/* reseal.c: fills a new store, in a transaction, with all that "from" has. */
int db_copy(struct store *to, struct store *from, struct error *);

/* store.c */
/* Begins a transaction that does not advance the generation. */
int db_begin(struct store *, struct error *);

/* history.c: takes the lineage from a column of meta. */
void history_load(struct store *, sqlite3_stmt *, int column);

/* uses.c: when each key was last used. A key is known by its tag. */
struct uses {
	struct use {
		int64_t id;
		uint32_t last;
	} * list;
	size_t count, cap;
};
int uses_load(struct store *, struct uses *, struct error *);
void uses_fill_in(const struct uses *, const struct record *);
int uses_put(struct store *, const struct keyrow *, uint32_t last,
    struct error *);
int uses_drop(struct store *, const struct keyrow *, struct error *);
void uses_sort(struct key_use *, size_t);

/* db.c */
/*
 * Binds a query's parameters: t is text, i an int64_t, b a blob and its size_t
 * length. Nothing is copied, so binding fails only with a wrong index.
 */
sqlite3_stmt *db_bind(struct store *, enum query, const char *types, ...);
/* 1 at a row. Otherwise the query is reset: 0 at its end, or -1. */
int db_step(struct store *, sqlite3_stmt *, struct error *);
/* Sets the error from SQLite's last one. Returns -1. */
int db_fail(struct store *, struct error *);
int db_exec(struct store *, const char *sql, struct error *);
/* Prepares the queries that come before that one. */
int db_prepare(struct store *, enum query end, struct error *);
/* Checkpoints and truncates the WAL, so that no revoked key stays in it. */
void db_scrub(struct store *);

#endif
