/* What the store's two halves share: open.c and store.c. */
#ifndef DB_H
#define DB_H

#include <sqlite3.h>

#include "keystore/store.h"

enum query {
	Q_LOAD,
	Q_NAMES,
	Q_TRAIL,
	Q_PUT_KEY,
	Q_PUT_ENTITY,
	Q_DROP_KEYS,
	Q_DROP_ENTITY,
	Q_AUDIT,
	Q_REVOKE,
	Q_REVOKED,
	Q_SET_VERSION,
	QUERIES
};

struct store {
	sqlite3 *db;
	sqlite3_stmt *queries[QUERIES];
	struct sealer *sealer;
	uint64_t version, pending_version;
	bool scrub; /* the log holds keys that have been revoked */
};

/* Puts SQLite's last error into words. Returns -1. */
int db_fail(struct store *, struct error *);
int db_exec(struct store *, const char *sql, struct error *);
int db_prepare(struct store *, struct error *);
/* Moves the log into the database, and empties it. */
void db_scrub(struct store *);

#endif
