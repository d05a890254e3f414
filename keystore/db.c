/* The keystore's SQL queries, and helpers that run them. */
#include <stdarg.h>

#include "keystore/db.h"

/* Rows are read and written with their fields in the order of struct row. */
static const char *const queries[QUERIES] = {
	[Q_LOAD] =
	    "SELECT nqn, kind, peer, outgoing, created, expires, version,"
	    " sealed FROM key UNION ALL"
	    " SELECT nqn, 255, '', enabled, created, 0, version, mac"
	    " FROM entity ORDER BY 1, 2, 3, 4",
	[Q_NAMES] = "SELECT nqn FROM entity WHERE nqn > ?1 UNION"
		    " SELECT nqn FROM key WHERE nqn > ?1 ORDER BY 1 LIMIT ?2",
	[Q_OLD_TRAIL] =
	    "SELECT id, time, uid, action, nqn, detail, '' FROM audit"
	    " WHERE id > ?1 ORDER BY id LIMIT ?2",
	[Q_TRAIL] = "SELECT id, time, uid, action, nqn, detail, node FROM audit"
		    " WHERE id > ?1 ORDER BY id LIMIT ?2",
	[Q_PUT_KEY] = "INSERT OR REPLACE INTO key VALUES (?1, ?2, ?3, ?4, ?5, "
		      "?6, ?7, ?8)",
	[Q_PUT_ENTITY] =
	    "INSERT OR REPLACE INTO entity VALUES (?1, ?4, ?5, ?7, ?8)",
	[Q_DROP_KEY] = "DELETE FROM key WHERE nqn = ?1 AND kind = ?2 AND peer "
		       "= ?3 AND outgoing = ?4",
	[Q_DROP_KEYS] = "DELETE FROM key WHERE nqn = ?1",
	[Q_DROP_ENTITY] = "DELETE FROM entity WHERE nqn = ?1",
	[Q_AUDIT] = "INSERT INTO audit VALUES (NULL, ?1, ?2, ?3, ?4, ?5, ?6)",
	[Q_REVOKE] = "INSERT OR IGNORE INTO revoked VALUES (?1)",
	[Q_REVOKED] = "SELECT 1 FROM revoked WHERE tag = ?1",
	[Q_LOAD_FAMILIES] =
	    "SELECT prefix, kind, '', flag, created, expires, version, sealed"
	    " FROM family ORDER BY 1, 2, 4",
	[Q_PUT_FAMILY] =
	    "INSERT OR REPLACE INTO family VALUES (?1, ?2, ?4, ?5, ?6, ?7, ?8)",
	[Q_DROP_FAMILY] = "DELETE FROM family WHERE prefix = ?1",
	[Q_SET_VERSION] = "UPDATE meta SET version = ?1",
	[Q_SET_BACKUP] = "UPDATE meta SET backed_up = ?1",
	[Q_LOAD_USES] = "SELECT id, last FROM use ORDER BY id",
	[Q_PUT_USE] = "INSERT OR REPLACE INTO use VALUES (?1, ?2)",
	[Q_SET_LINEAGE] = "UPDATE meta SET lineage = ?1, generation = ?2",
	[Q_PUT_HASH] = "INSERT OR REPLACE INTO history VALUES (?1, ?2)",
	[Q_HASHES] = "SELECT * FROM (SELECT generation, hash FROM history"
		     " ORDER BY 1 DESC LIMIT ?1) ORDER BY 1",
	[Q_OTHER_HASH] =
	    "SELECT 1 FROM history WHERE generation = ?1 AND hash != ?2",
	[Q_TRAIL_START] =
	    "SELECT id FROM audit ORDER BY id DESC LIMIT 1 OFFSET ?1",
	[Q_TRIM_TRAIL] = "DELETE FROM audit WHERE time < ?1",
	/* Tags whose order is not known count as the oldest. */
	[Q_REVOCATIONS] =
	    "SELECT * FROM (SELECT 0, tag FROM revoked"
	    "  WHERE tag NOT IN (SELECT tag FROM revoked_order)"
	    "  LIMIT max(0, ?1 - (SELECT count(*) FROM revoked_order)))"
	    " UNION ALL SELECT * FROM (SELECT id, tag FROM revoked_order"
	    "  ORDER BY 1 DESC LIMIT ?1) ORDER BY 1",
	[Q_ORDER_REVOKED] = "INSERT INTO revoked_order VALUES (NULL, ?1)",
	[Q_TRIM_ORDER] = "DELETE FROM revoked_order WHERE id <="
			 " (SELECT max(id) FROM revoked_order) - ?1",
	[Q_ROSTER] = "SELECT roster FROM meta",
	[Q_SET_ROSTER] = "UPDATE meta SET roster = ?1",
	[Q_DROP_USE] = "DELETE FROM use WHERE id = ?1",
};

int
db_fail(struct store *s, struct error *err)
{
	int error = sqlite3_system_errno(s->db);
	const char *text = sqlite3_errmsg(s->db);

	switch (sqlite3_errcode(s->db)) {
	case SQLITE_BUSY:
		return fail_as(err, STORAGE, "it is in use by another process");
	case SQLITE_FULL:
		return fail_as(err, STORAGE, "the disk is full");
	case SQLITE_CORRUPT:
	case SQLITE_NOTADB:
	case SQLITE_ERROR:
		return fail_as(err, DAMAGED, "it is damaged: %s", text);
	case SQLITE_IOERR:
	case SQLITE_CANTOPEN:
		if (error != 0)
			return fail_as(err, STORAGE, "%s: %s", text,
			    strerror(error));
		break;
	default:
		break;
	}
	return fail_as(err, STORAGE, "%s", text);
}

int
db_exec(struct store *s, const char *sql, struct error *err)
{
	if (sqlite3_exec(s->db, sql, NULL, NULL, NULL) != SQLITE_OK)
		return db_fail(s, err);
	return 0;
}

int
db_prepare(struct store *s, enum query end, struct error *err)
{
	for (size_t i = 0; i < end; i++)
		if (s->queries[i] == NULL &&
		    sqlite3_prepare_v2(s->db, queries[i], -1, &s->queries[i],
			NULL) != SQLITE_OK)
			return db_fail(s, err);
	return 0;
}

void
db_scrub(struct store *s)
{
	s->scrub = sqlite3_wal_checkpoint_v2(s->db, NULL,
		       SQLITE_CHECKPOINT_TRUNCATE, NULL, NULL) != SQLITE_OK;
}

sqlite3_stmt *
db_bind(struct store *s, enum query query, const char *types, ...)
{
	sqlite3_stmt *q = s->queries[query];
	const void *blob;
	va_list ap;

	va_start(ap, types);
	for (int i = 1; *types != '\0'; i++, types++) {
		if (*types == 't')
			sqlite3_bind_text(q, i, va_arg(ap, const char *), -1,
			    SQLITE_STATIC);
		else if (*types == 'i')
			sqlite3_bind_int64(q, i, va_arg(ap, int64_t));
		else {
			blob = va_arg(ap, const void *);
			sqlite3_bind_blob64(q, i, blob, va_arg(ap, size_t),
			    SQLITE_STATIC);
		}
	}
	va_end(ap);
	return q;
}

int
db_step(struct store *s, sqlite3_stmt *q, struct error *err)
{
	int result = sqlite3_step(q);

	if (result == SQLITE_ROW)
		return 1;
	result = result == SQLITE_DONE ? 0 : db_fail(s, err);
	sqlite3_reset(q);
	return result;
}
