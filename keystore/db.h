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
	Q_LOAD_FAMILIES, /* from here on, they need format 2 */
	Q_PUT_FAMILY,
	Q_DROP_FAMILY,
	QUERIES
};

struct store {
	sqlite3 *db;
	sqlite3_stmt *queries[QUERIES];
	struct sealer *sealer;
	uint64_t version, pending_version;
	int format, pending_format;
	bool scrub; /* the log holds keys that have been revoked */
};

/* Puts SQLite's last error into words. Returns -1. */
int db_fail(struct store *, struct error *);
int db_exec(struct store *, const char *sql, struct error *);
/* Prepares the queries of that format. */
int db_prepare(struct store *, int format, struct error *);
/* Moves the log into the database, and empties it. */
void db_scrub(struct store *);

#endif
