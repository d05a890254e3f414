/* Reading and changing an open store. */
#include "common/nvme/nqn.h"
#include "common/util/log.h"
#include "keystore/db.h"

#define REVOKED_TAG_LEN 16

/* Rows are read and written with their fields in the order of struct row. */
static const char *const queries[QUERIES] = {
	[Q_LOAD] =
	    "SELECT nqn, kind, peer, outgoing, created, expires, version,"
	    " sealed FROM key UNION ALL"
	    " SELECT nqn, 255, '', enabled, created, 0, version, mac"
	    " FROM entity ORDER BY 1, 2, 3, 4",
	[Q_NAMES] = "SELECT nqn FROM entity WHERE nqn > ?1 UNION"
		    " SELECT nqn FROM key WHERE nqn > ?1 ORDER BY 1 LIMIT ?2",
	[Q_TRAIL] = "SELECT id, time, uid, action, nqn, detail FROM audit"
		    " WHERE id > ?1 ORDER BY id LIMIT ?2",
	[Q_PUT_KEY] = "INSERT INTO key VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8)",
	[Q_PUT_ENTITY] = "INSERT INTO entity VALUES (?1, ?4, ?5, ?7, ?8)",
	[Q_DROP_KEYS] = "DELETE FROM key WHERE nqn = ?1",
	[Q_DROP_ENTITY] = "DELETE FROM entity WHERE nqn = ?1",
	[Q_AUDIT] = "INSERT INTO audit VALUES (NULL, ?1, ?2, ?3, ?4, ?5)",
	[Q_REVOKE] = "INSERT OR IGNORE INTO revoked VALUES (?1)",
	[Q_REVOKED] = "SELECT 1 FROM revoked WHERE tag = ?1",
	[Q_SET_VERSION] = "UPDATE meta SET version = ?1",
	[Q_LOAD_FAMILIES] =
	    "SELECT prefix, kind, '', flag, created, expires, version, sealed"
	    " FROM family ORDER BY 1, 2, 4",
	[Q_PUT_FAMILY] =
	    "INSERT INTO family VALUES (?1, ?2, ?4, ?5, ?6, ?7, ?8)",
	[Q_DROP_FAMILY] = "DELETE FROM family WHERE prefix = ?1",
};

static const char to_format_2[] =
    "CREATE TABLE family (prefix TEXT, kind INTEGER, flag INTEGER,"
    "  created INTEGER NOT NULL, expires INTEGER NOT NULL,"
    "  version INTEGER NOT NULL, sealed BLOB NOT NULL,"
    "  PRIMARY KEY (prefix, kind, flag)) WITHOUT ROWID;"
    "PRAGMA user_version = 2";

int
db_fail(struct store *s, struct error *err)
{
	int error = sqlite3_system_errno(s->db);
	const char *text = sqlite3_errmsg(s->db);

	switch (sqlite3_errcode(s->db)) {
	case SQLITE_BUSY:
		return fail(err, "it is in use by another process");
	case SQLITE_FULL:
		return fail(err, "the disk is full");
	case SQLITE_CORRUPT:
	case SQLITE_NOTADB:
	case SQLITE_ERROR:
		return fail(err, "it is damaged: %s", text);
	case SQLITE_IOERR:
	case SQLITE_CANTOPEN:
		if (error != 0)
			return fail(err, "%s: %s", text, strerror(error));
		break;
	default:
		break;
	}
	return fail(err, "%s", text);
}

int
db_exec(struct store *s, const char *sql, struct error *err)
{
	if (sqlite3_exec(s->db, sql, NULL, NULL, NULL) != SQLITE_OK)
		return db_fail(s, err);
	return 0;
}

int
db_prepare(struct store *s, int format, struct error *err)
{
	for (size_t i = 0; i < (format > 1 ? QUERIES : Q_LOAD_FAMILIES); i++)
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

/*
 * Binds a query's parameters: t is text, i an int64_t, b a blob and its size_t
 * length. Nothing is copied, so binding fails only with a wrong index.
 */
static sqlite3_stmt *
bind(struct store *s, enum query query, const char *types, ...)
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

/* 1 at a row. Otherwise the query is reset: 0 at its end, or -1. */
static int
step(struct store *s, sqlite3_stmt *q, struct error *err)
{
	int result = sqlite3_step(q);

	if (result == SQLITE_ROW)
		return 1;
	result = result == SQLITE_DONE ? 0 : db_fail(s, err);
	sqlite3_reset(q);
	return result;
}

static const char *
column_text(sqlite3_stmt *q, int i)
{
	const unsigned char *text = sqlite3_column_text(q, i);

	return text == NULL ? "" : (const char *)text;
}

/* A value that a row cannot hold spoils the row, so that its MAC fails. */
static void
read_row(sqlite3_stmt *q, bool family, struct row *row)
{
	int64_t kind = sqlite3_column_int64(q, 1);
	int64_t flag = sqlite3_column_int64(q, 3);

	*row = (struct row){ column_text(q, 0), column_text(q, 2),
		(uint8_t)kind, flag != 0, sqlite3_column_int64(q, 4),
		sqlite3_column_int64(q, 5),
		(uint64_t)sqlite3_column_int64(q, 6), sqlite3_column_blob(q, 7),
		0 };
	row->bloblen = (size_t)sqlite3_column_bytes(q, 7);
	if (kind != row->kind || flag != row->flag ||
	    row->bloblen > UINT8_MAX || strlen(row->peer) > NQN_MAX) {
		row->peer = "";
		row->bloblen = 0;
	}
	/* In the wrong table, a row would outlive its removal. */
	if (row_of_family(row) != family) {
		row->kind = family ? ROW_FAMILY_PSK : KEY_PSK;
		row->bloblen = 0;
	}
}

static int
load(struct store *s, enum query query, record_sink *sink, void *arg,
    struct error *err)
{
	struct unsealer u = { .sealer = s->sealer, .sink = sink, .arg = arg };
	sqlite3_stmt *q = s->queries[query];
	struct row row;
	int result;

	while ((result = step(s, q, err)) == 1) {
		read_row(q, query == Q_LOAD_FAMILIES, &row);
		if (nqn_check(row.nqn, (size_t)sqlite3_column_bytes(q, 0),
			err) == -1)
			log_warning("ignoring an edited row: %s", err->text);
		else if ((result = unseal_row(&u, &row, err)) == -1)
			break;
	}
	sqlite3_reset(q);
	if (result == 0)
		result = unseal_row(&u, NULL, err);
	unsealer_free(&u);
	return result;
}

int
store_load(struct store *s, record_sink *sink, void *arg, struct error *err)
{
	if (s->format > 1 && load(s, Q_LOAD_FAMILIES, sink, arg, err) == -1)
		return -1;
	return load(s, Q_LOAD, sink, arg, err);
}

int
store_names(struct store *s, const char *after, int limit,
    void (*each)(void *, const char *), void *arg, struct error *err)
{
	sqlite3_stmt *q = bind(s, Q_NAMES, "ti", after, (int64_t)limit);
	int result;

	while ((result = step(s, q, err)) == 1)
		each(arg, column_text(q, 0));
	return result;
}

int
store_trail(struct store *s, int64_t after, int limit,
    void (*each)(void *, const struct audit *), void *arg, struct error *err)
{
	sqlite3_stmt *q = bind(s, Q_TRAIL, "ii", after, (int64_t)limit);
	int result;

	while ((result = step(s, q, err)) == 1)
		each(arg,
		    &(struct audit){ sqlite3_column_int64(q, 0),
			sqlite3_column_int64(q, 1), sqlite3_column_int64(q, 2),
			column_text(q, 3), column_text(q, 4),
			column_text(q, 5) });
	return result;
}

uint64_t
store_version(const struct store *s)
{
	return s->version;
}

int
store_begin(struct store *s, uint64_t version, struct error *err)
{
	s->pending_version = version;
	s->pending_format = s->format;
	if (db_exec(s, "BEGIN IMMEDIATE", err) == -1)
		return -1;
	return step(s, bind(s, Q_SET_VERSION, "i", (int64_t)version), err);
}

static int
put_row(void *arg, const struct row *r, struct error *err)
{
	struct store *s = arg;
	enum query query = r->kind == ROW_ENTITY ? Q_PUT_ENTITY : Q_PUT_KEY;

	return step(s,
	    bind(s, row_of_family(r) ? Q_PUT_FAMILY : query, "titiiiib", r->nqn,
		(int64_t)r->kind, r->peer, (int64_t)r->flag, r->created,
		r->expires, (int64_t)r->version, r->blob, r->bloblen),
	    err);
}

/* Runs a query on the MAC by which a revoked key or record is remembered. */
static int
with_tag(struct store *s, enum query query, const struct record *r,
    const struct keyrow *row, struct error *err)
{
	uint8_t tag[SEAL_MAC_LEN];
	struct buf b = { 0 };
	int result;

	buf_str(&b, r->nqn);
	if (row != NULL) {
		buf_str(&b, row->peer);
		buf_key(&b, &row->key);
	}
	if (b.failed ||
	    seal_mac(s->sealer, r->family ? SEAL_REVOKED_FAMILY : SEAL_REVOKED,
		b.data, b.len, tag) == -1)
		result = fail(err, "out of memory");
	else
		result = step(s,
		    bind(s, query, "b", tag, (size_t)REVOKED_TAG_LEN), err);
	sqlite3_reset(s->queries[query]);
	buf_free(&b);
	return result;
}

int
store_revoked(struct store *s, const struct record *r, const struct keyrow *row,
    struct error *err)
{
	return with_tag(s, Q_REVOKED, r, row, err);
}

static int
drop(struct store *s, const struct record *old, const struct record *newer,
    struct error *err)
{
	for (size_t i = 0; i < old->nrows; i++) {
		const struct keyrow *row = &old->rows[i];

		if (row->key.len == 0 ||
		    (newer != NULL &&
			record_holds(newer, row->peer, &row->key)))
			continue;
		s->scrub = true;
		if (with_tag(s, Q_REVOKE, old, row, err) == -1)
			return -1;
	}
	if (newer == NULL && with_tag(s, Q_REVOKE, old, NULL, err) == -1)
		return -1;
	if (old->family)
		return step(s, bind(s, Q_DROP_FAMILY, "t", old->nqn), err);
	if (step(s, bind(s, Q_DROP_KEYS, "t", old->nqn), err) == -1)
		return -1;
	return step(s, bind(s, Q_DROP_ENTITY, "t", old->nqn), err);
}

/* Part of the first family's transaction, so it stands or falls with that. */
static int
migrate(struct store *s, struct error *err)
{
	if (s->pending_format == STORE_FORMAT)
		return 0;
	s->pending_format = STORE_FORMAT;
	if (db_exec(s, to_format_2, err) == -1)
		return -1;
	return db_prepare(s, STORE_FORMAT, err);
}

int
store_replace(struct store *s, const struct record *old,
    const struct record *newer, struct error *err)
{
	if (newer != NULL && newer->family && migrate(s, err) == -1)
		return -1;
	if (old != NULL && drop(s, old, newer, err) == -1)
		return -1;
	return newer == NULL ? 0 :
			       seal_record(s->sealer, newer, put_row, s, err);
}

int
store_audit(struct store *s, const struct audit *a, struct error *err)
{
	return step(s,
	    bind(s, Q_AUDIT, "iittt", a->time, a->uid, a->action, a->nqn,
		a->detail),
	    err);
}

int
store_commit(struct store *s, struct error *err)
{
	struct error ignored;

	if (db_exec(s, "COMMIT", err) == -1) {
		store_rollback(s);
		/*
		 * After a failed sync the log holds the whole commit, and if it
		 * cannot be emptied the next start would replay that. Another
		 * write takes the same place in the log, even if it fails too.
		 */
		if (s->scrub)
			db_exec(s, "UPDATE meta SET starts = starts + 1",
			    &ignored);
		return -1;
	}
	s->version = s->pending_version;
	s->format = s->pending_format;
	if (s->scrub)
		db_scrub(s);
	return 0;
}

void
store_rollback(struct store *s)
{
	struct error ignored;

	if (!sqlite3_get_autocommit(s->db))
		db_exec(s, "ROLLBACK", &ignored);
	/* Frees the disk, and keeps a crash from reviving a failed commit. */
	db_scrub(s);
}
