#include "keystore/db.h"

const struct lineage *
store_lineage(const struct store *s)
{
	return &s->lineage;
}

void
history_load(struct store *s, sqlite3_stmt *q, int column)
{
	struct lineage *l = &s->lineage;
	const void *blob = sqlite3_column_blob(q, column);
	struct cursor c = CURSOR(blob, (size_t)sqlite3_column_bytes(q, column));

	get_position(&c, &l->at);
	l->rekeyed = get_u64(&c);
	get_copy(&c, l->store, sizeof(l->store));
	if (!cursor_done(&c)) {
		*l = (struct lineage){ .rekeyed = 0 };
		arc4random_buf(l->store, sizeof(l->store));
	}
}

bool
store_contradicts(struct store *s, const struct position *at)
{
	struct error ignored;
	sqlite3_stmt *q = db_bind(s, Q_OTHER_HASH, "ib",
	    (int64_t)at->generation, at->hash, (size_t)HISTORY_HASH_LEN);
	bool found = db_step(s, q, &ignored) == 1;

	sqlite3_reset(q);
	return found;
}

int
store_put_hash(struct store *s, uint64_t generation, const uint8_t *hash,
    struct error *err)
{
	return db_step(s,
	    db_bind(s, Q_PUT_HASH, "ib", (int64_t)generation, hash,
		(size_t)HISTORY_HASH_LEN),
	    err);
}

int
store_move(struct store *s, const struct position *at, struct error *err)
{
	struct lineage *l = &s->pending_lineage;
	struct buf b = { 0 };
	int result;

	if (memcmp(l->at.key, at->key, KEY_ID_LEN) != 0 ||
	    l->rekeyed > at->generation)
		l->rekeyed =
		    position_same_cluster(&l->at, at) ? at->generation : 0;
	l->at = *at;
	buf_position(&b, at);
	buf_u64(&b, l->rekeyed);
	buf_put(&b, l->store, sizeof(l->store));
	result = b.failed ? fail(err, "out of memory") :
			    db_step(s,
				db_bind(s, Q_SET_LINEAGE, "bi", b.data, b.len,
				    (int64_t)at->generation),
				err);
	buf_free(&b);
	if (result == -1 || !position_is_member(at))
		return result;
	return store_put_hash(s, at->generation, at->hash, err);
}

int
store_forget_past(struct store *s, struct error *err)
{
	return db_exec(s,
	    "DELETE FROM history; DELETE FROM audit; DELETE FROM revoked_order",
	    err);
}

static int
each_blob(struct store *s, enum query query, int len, past_sink *sink,
    void *arg, struct error *err)
{
	sqlite3_stmt *q;
	const void *blob;
	int result;

	if (s->queries[query] == NULL)
		return fail_as(err, STORAGE, "the keystore cannot be written");
	q = db_bind(s, query, "i", (int64_t)PAST_MAX);
	while ((result = db_step(s, q, err)) == 1)
		if ((blob = sqlite3_column_blob(q, 1)) != NULL &&
		    sqlite3_column_bytes(q, 1) == len)
			sink(arg, (uint64_t)sqlite3_column_int64(q, 0), blob);
	return result;
}

int
store_hashes(struct store *s, past_sink *sink, void *arg, struct error *err)
{
	return each_blob(s, Q_HASHES, HISTORY_HASH_LEN, sink, arg, err);
}

int
store_revocations(struct store *s, past_sink *sink, void *arg,
    struct error *err)
{
	return each_blob(s, Q_REVOCATIONS, REVOKED_TAG_LEN, sink, arg, err);
}

int
store_recent_trail(struct store *s, void (*each)(void *, const struct audit *),
    void *arg, struct error *err)
{
	sqlite3_stmt *q = db_bind(s, Q_TRAIL_START, "i", (int64_t)PAST_MAX);
	int found = db_step(s, q, err);
	int64_t after = found == 1 ? sqlite3_column_int64(q, 0) : 0;

	sqlite3_reset(q);
	return found == -1 ? -1 : store_trail(s, after, -1, each, arg, err);
}

int
store_roster(struct store *s, struct buf *b, struct error *err)
{
	sqlite3_stmt *q = s->queries[Q_ROSTER];
	const void *blob;
	int result = 0;

	while (s->format > 1 && (result = db_step(s, q, err)) == 1)
		if ((blob = sqlite3_column_blob(q, 0)) != NULL)
			buf_put(b, blob, (size_t)sqlite3_column_bytes(q, 0));
	return result;
}
