/*
 * When each key was last used. This changes often, so it has a small table of
 * its own. No MAC covers it, since no verdict depends on it.
 */
#include "keystore/db.h"

static int64_t
id_of(const struct keyrow *row)
{
	return (int64_t)(load_le(row->tag, 8) >> 1);
}

static int
by_id(const void *a, const void *b)
{
	int64_t x = ((const struct use *)a)->id,
		y = ((const struct use *)b)->id;

	return (x > y) - (x < y);
}

static int
by_row(const void *a, const void *b)
{
	return by_id(&(struct use){ id_of(((const struct key_use *)a)->row),
			 0 },
	    &(struct use){ id_of(((const struct key_use *)b)->row), 0 });
}

void
uses_sort(struct key_use *uses, size_t count)
{
	if (count > 0)
		qsort(uses, count, sizeof(*uses), by_row);
}

int
uses_load(struct store *s, struct uses *u, struct error *err)
{
	sqlite3_stmt *q = s->queries[Q_LOAD_USES];
	struct use *list;
	int result;

	while ((result = db_step(s, q, err)) == 1) {
		if ((list = array_grow(u->list, u->count, &u->cap,
			 sizeof(*list))) == NULL) {
			sqlite3_reset(q);
			return fail(err, "out of memory");
		}
		u->list = list;
		list[u->count++] = (struct use){ sqlite3_column_int64(q, 0),
			(uint32_t)sqlite3_column_int64(q, 1) };
	}
	return result;
}

void
uses_fill_in(const struct uses *u, const struct record *r)
{
	for (size_t i = 0; u->count > 0 && i < r->nrows; i++) {
		struct use sought = { id_of(&r->rows[i]), 0 };
		const struct use *found =
		    bsearch(&sought, u->list, u->count, sizeof(sought), by_id);

		if (found != NULL)
			r->rows[i].used = found->last;
	}
}

int
uses_put(struct store *s, const struct keyrow *row, uint32_t last,
    struct error *err)
{
	return db_step(s,
	    db_bind(s, Q_PUT_USE, "ii", id_of(row), (int64_t)last), err);
}

int
uses_drop(struct store *s, const struct keyrow *row, struct error *err)
{
	return db_step(s, db_bind(s, Q_DROP_USE, "i", id_of(row)), err);
}
