/* Reading and changing an open store. */
#include "common/nvme/nqn.h"
#include "common/util/log.h"
#include "keystore/db.h"

static const char to_format_2[] =
    "CREATE TABLE family (prefix TEXT, kind INTEGER, flag INTEGER,"
    "  created INTEGER NOT NULL, expires INTEGER NOT NULL,"
    "  version INTEGER NOT NULL, sealed BLOB NOT NULL,"
    "  PRIMARY KEY (prefix, kind, flag)) WITHOUT ROWID;"
    "CREATE TABLE use (id INTEGER PRIMARY KEY, last INTEGER NOT NULL);"
    "ALTER TABLE meta ADD generation INTEGER NOT NULL DEFAULT 0;"
    "ALTER TABLE meta ADD backed_up INTEGER NOT NULL DEFAULT 0;"
    "CREATE TABLE history (generation INTEGER PRIMARY KEY, hash BLOB NOT NULL);"
    "ALTER TABLE audit ADD node TEXT NOT NULL DEFAULT '';"
    "ALTER TABLE meta ADD lineage BLOB; ALTER TABLE meta ADD roster BLOB;"
    "UPDATE meta SET generation = version";

/* Format 3 has the same tables, and rows that older releases would misread. */
static const char to_format_3[] = "PRAGMA user_version = 3";

/* The newest revoked tags, in order. A release that lacks it ignores it. */
static const char order_table[] =
    "CREATE TABLE IF NOT EXISTS revoked_order"
    " (id INTEGER PRIMARY KEY, tag BLOB NOT NULL)";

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
		(uint8_t)kind, (uint8_t)flag, sqlite3_column_int64(q, 4),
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

	while ((result = db_step(s, q, err)) == 1) {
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

struct loading {
	struct uses uses;
	record_sink *sink;
	void *arg;
};

static int
on_record(void *arg, const struct record *r, struct error *err)
{
	struct loading *l = arg;

	uses_fill_in(&l->uses, r);
	return l->sink(l->arg, r, err);
}

int
store_load(struct store *s, record_sink *sink, void *arg, struct error *err)
{
	struct loading l = { .sink = sink, .arg = arg };
	bool ok = (s->format == 1 ||
		      (uses_load(s, &l.uses, err) == 0 &&
			  load(s, Q_LOAD_FAMILIES, on_record, &l, err) == 0)) &&
	    load(s, Q_LOAD, on_record, &l, err) == 0;

	free(l.uses.list);
	return ok ? 0 : -1;
}

int
store_names(struct store *s, const char *after, int limit,
    void (*each)(void *, const char *), void *arg, struct error *err)
{
	sqlite3_stmt *q = db_bind(s, Q_NAMES, "ti", after, (int64_t)limit);
	int result;

	while ((result = db_step(s, q, err)) == 1)
		each(arg, column_text(q, 0));
	return result;
}

int
store_trail(struct store *s, int64_t after, int limit,
    void (*each)(void *, const struct audit *), void *arg, struct error *err)
{
	sqlite3_stmt *q = db_bind(s, s->format > 1 ? Q_TRAIL : Q_OLD_TRAIL,
	    "ii", after, (int64_t)limit);
	int result;

	while ((result = db_step(s, q, err)) == 1)
		each(arg,
		    &(struct audit){ sqlite3_column_int64(q, 0),
			sqlite3_column_int64(q, 1), sqlite3_column_int64(q, 2),
			column_text(q, 3), column_text(q, 4), column_text(q, 5),
			column_text(q, 6) });
	return result;
}

uint64_t
store_version(const struct store *s)
{
	return s->version;
}

uint64_t
store_generation(const struct store *s)
{
	return s->lineage.at.generation;
}

int64_t
store_backed_up(const struct store *s)
{
	return s->backed_up;
}

/* An upgrade of the format is part of the first transaction. */
int
db_begin(struct store *s, struct error *err)
{
	s->pending_version = s->version;
	s->pending_lineage = s->lineage;
	s->written = true;
	if (db_exec(s, "BEGIN IMMEDIATE", err) == -1)
		return -1;
	if (s->ordered)
		return 0;
	if ((s->format < 2 && db_exec(s, to_format_2, err) == -1) ||
	    (s->format < 3 && db_exec(s, to_format_3, err) == -1))
		return -1;
	return db_exec(s, order_table, err) == -1 ? -1 :
						    db_prepare(s, QUERIES, err);
}

int
store_begin(struct store *s, uint64_t version, struct error *err)
{
	struct position next = s->lineage.at;

	if (db_begin(s, err) == -1)
		return -1;
	next.generation++;
	position_make_local(&next);
	return store_set_version(s, version, err) == -1 ?
	    -1 :
	    store_move(s, &next, err);
}

int
store_set_version(struct store *s, uint64_t version, struct error *err)
{
	s->pending_version = version;
	return db_step(s, db_bind(s, Q_SET_VERSION, "i", (int64_t)version),
	    err);
}

static int
put_row(void *arg, const struct row *r, struct error *err)
{
	struct store *s = arg;
	enum query query = r->kind == ROW_ENTITY ? Q_PUT_ENTITY : Q_PUT_KEY;

	return db_step(s,
	    db_bind(s, row_of_family(r) ? Q_PUT_FAMILY : query, "titiiiib",
		r->nqn, (int64_t)r->kind, r->peer, (int64_t)r->flag, r->created,
		r->expires, (int64_t)r->version, r->blob, r->bloblen),
	    err);
}

/* Runs a query on the MAC by which a revoked key or record is remembered. */
static int
with_tag(struct store *s, struct sealer *sealer, enum query query,
    const struct record *r, const struct keyrow *row, struct error *err)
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
	    seal_mac(sealer, r->family ? SEAL_REVOKED_FAMILY : SEAL_REVOKED,
		b.data, b.len, tag) == -1)
		result = fail(err, "out of memory");
	else if (query == Q_REVOKE)
		result = store_put_revoked(s, tag, err);
	else
		result = db_step(s,
		    db_bind(s, query, "b", tag, (size_t)REVOKED_TAG_LEN), err);
	sqlite3_reset(s->queries[query]);
	buf_free(&b);
	return result;
}

int
store_revoked(struct store *s, const struct record *r, const struct keyrow *row,
    struct error *err)
{
	int found = with_tag(s, s->sealer, Q_REVOKED, r, row, err);

	/* Tags cannot be resealed, so try the previous master key too. */
	return found != 0 || s->previous == NULL ?
	    found :
	    with_tag(s, s->previous, Q_REVOKED, r, row, err);
}

int
store_remember(struct store *s, const struct record *old,
    const struct record *newer, struct kept kept, struct error *err)
{
	EACH_CHANGED_ROW(row, old, kept) {
		if (row->key.len == 0 ||
		    (newer != NULL &&
			record_holds(newer, row->peer, &row->key)))
			continue;
		s->scrub = true;
		if (with_tag(s, s->sealer, Q_REVOKE, old, row, err) == -1)
			return -1;
	}
	return newer != NULL ? 0 :
			       with_tag(s, s->sealer, Q_REVOKE, old, NULL, err);
}

static int
drop(struct store *s, const struct record *old, const struct record *newer,
    struct kept kept, struct error *err)
{
	bool singly = kept.head + kept.tail > 0;

	if (store_remember(s, old, newer, kept, err) == -1)
		return -1;
	EACH_CHANGED_ROW(row, old, kept)
		if ((row->used != 0 && uses_drop(s, row, err) == -1) ||
		    (singly &&
			db_step(s,
			    db_bind(s, Q_DROP_KEY, "titi", old->nqn,
				(int64_t)row->key.kind, row->peer,
				(int64_t)row->outgoing),
			    err) == -1))
			return -1;
	if (singly)
		return 0;

	if (old->family)
		return db_step(s, db_bind(s, Q_DROP_FAMILY, "t", old->nqn),
		    err);
	if (db_step(s, db_bind(s, Q_DROP_KEYS, "t", old->nqn), err) == -1)
		return -1;
	return db_step(s, db_bind(s, Q_DROP_ENTITY, "t", old->nqn), err);
}

int
store_replace(struct store *s, const struct record *old,
    const struct record *newer, struct kept kept, struct error *err)
{
	/* A family has two keys at most. */
	if (old != NULL && old->family)
		kept = NONE_KEPT;
	if (old != NULL && drop(s, old, newer, kept, err) == -1)
		return -1;
	if (newer == NULL)
		return 0;
	if (seal_change(s->sealer, newer, kept, put_row, s, err) == -1)
		return -1;
	EACH_CHANGED_ROW(row, newer, kept)
		if (row->used != 0 && uses_put(s, row, row->used, err) == -1)
			return -1;
	return 0;
}

int
store_audit(struct store *s, const struct audit *a, struct error *err)
{
	return db_step(s,
	    db_bind(s, Q_AUDIT, "iitttt", a->time, a->uid, a->action, a->nqn,
		a->detail, a->node),
	    err);
}

int
store_put_revoked(struct store *s, const uint8_t *tag, struct error *err)
{
	if (db_step(s, db_bind(s, Q_REVOKE, "b", tag, (size_t)REVOKED_TAG_LEN),
		err) == -1)
		return -1;
	return db_step(s,
	    db_bind(s, Q_ORDER_REVOKED, "b", tag, (size_t)REVOKED_TAG_LEN),
	    err);
}

int
store_trim_trail(struct store *s, int64_t before, size_t *removed,
    struct error *err)
{
	if (db_step(s, db_bind(s, Q_TRIM_TRAIL, "i", before), err) == -1)
		return -1;
	*removed = (size_t)sqlite3_changes(s->db);
	return 0;
}

int
store_commit(struct store *s, struct error *err)
{
	struct error ignored;

	if (db_step(s, db_bind(s, Q_TRIM_ORDER, "i", (int64_t)PAST_MAX), err) ==
		-1 ||
	    db_exec(s, "COMMIT", err) == -1) {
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
	s->lineage = s->pending_lineage;
	s->format = STORE_FORMAT;
	s->ordered = true;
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

static int
commit_or_rollback(struct store *s, int result, struct error *err)
{
	if (result == 0)
		return store_commit(s, err);
	store_rollback(s);
	return -1;
}

int
store_note_uses(struct store *s, struct key_use *uses, size_t count,
    struct error *err)
{
	int result = db_begin(s, err);

	uses_sort(uses, count);
	for (size_t i = 0; result == 0 && i < count; i++)
		result = uses_put(s, uses[i].row, uses[i].last, err);
	if (commit_or_rollback(s, result, err) == -1)
		return -1;
	for (size_t i = 0; i < count; i++)
		uses[i].row->used = uses[i].last;
	return 0;
}

int
store_note_backup(struct store *s, int64_t when, struct error *err)
{
	if (commit_or_rollback(s,
		db_begin(s, err) == -1 ?
		    -1 :
		    db_step(s, db_bind(s, Q_SET_BACKUP, "i", when), err),
		err) == -1)
		return -1;
	s->backed_up = when;
	return 0;
}

int
store_note_roster(struct store *s, const struct buf *b, struct error *err)
{
	return commit_or_rollback(s,
	    db_begin(s, err) == -1 ?
		-1 :
		db_step(s, db_bind(s, Q_SET_ROSTER, "b", b->data, b->len), err),
	    err);
}
