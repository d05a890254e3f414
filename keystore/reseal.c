/* Copying a store into one that is sealed under another master key. */
#include <time.h>

#include "keystore/db.h"

/* What is not sealed goes over as it is. */
static const struct {
	const char *select, *insert;
} plain[] = {
	{ "SELECT version, generation, backed_up, lineage, roster FROM meta",
	    "UPDATE meta SET version = ?, generation = ?, backed_up = ?, "
	    "lineage = ?, roster = ?" },
	{ "SELECT tag FROM revoked",
	    "INSERT OR IGNORE INTO revoked VALUES (?)" },
	{ "SELECT id, tag FROM revoked_order",
	    "INSERT INTO revoked_order VALUES (?, ?)" },
	{ "SELECT id, time, uid, action, nqn, detail, node FROM audit",
	    "INSERT INTO audit VALUES (?, ?, ?, ?, ?, ?, ?)" },
	{ "SELECT generation, hash FROM history",
	    "INSERT INTO history VALUES (?, ?)" },
};

static int
copy_rows(struct store *to, sqlite3_stmt *insert, struct store *from,
    sqlite3_stmt *select, struct error *err)
{
	int result;

	while ((result = db_step(from, select, err)) == 1) {
		for (int i = 0; i < sqlite3_column_count(select); i++)
			if (sqlite3_bind_value(insert, i + 1,
				sqlite3_column_value(select, i)) != SQLITE_OK)
				return db_fail(to, err);
		if (db_step(to, insert, err) == -1)
			return -1;
	}
	return result;
}

static int
copy_plain(struct store *to, struct store *from, size_t which,
    struct error *err)
{
	sqlite3_stmt *select = NULL, *insert = NULL;
	int result;

	if (sqlite3_prepare_v2(from->db, plain[which].select, -1, &select,
		NULL) != SQLITE_OK)
		result = db_fail(from, err);
	else if (sqlite3_prepare_v2(to->db, plain[which].insert, -1, &insert,
		     NULL) != SQLITE_OK)
		result = db_fail(to, err);
	else
		result = copy_rows(to, insert, from, select, err);
	sqlite3_finalize(select);
	sqlite3_finalize(insert);
	return result;
}

static int
copy_record(void *to, const struct record *r, struct error *err)
{
	return store_replace(to, NULL, r, NONE_KEPT, err);
}

int
db_copy(struct store *to, struct store *from, struct error *err)
{
	if (store_load(from, copy_record, to, err) == -1)
		return -1;
	for (size_t i = 0; i < nitems(plain); i++)
		if (copy_plain(to, from, i, err) == -1)
			return -1;
	return store_audit(to,
	    &(struct audit){ .time = time(NULL),
		.uid = AUDIT_NOBODY,
		.action = "master key",
		.nqn = "",
		.detail = "sealed anew",
		.node = "" },
	    err);
}
