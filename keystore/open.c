/* Creating, opening and checking the store. */
#include <sys/stat.h>

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>

#include "common/util/log.h"
#include "common/util/text.h"
#include "keystore/db.h"

#define APPLICATION_ID 0x41564544 /* "AVED" */
#define LOCK_WAIT_MS 3000

/* Format 1. The steps to later formats are in store.c. */
static const char schema[] =
    "CREATE TABLE meta (master BLOB NOT NULL, version INTEGER NOT NULL,"
    "  starts INTEGER NOT NULL);"
    "CREATE TABLE entity (nqn TEXT PRIMARY KEY, enabled INTEGER NOT NULL,"
    "  created INTEGER NOT NULL, version INTEGER NOT NULL,"
    "  mac BLOB NOT NULL) WITHOUT ROWID;"
    "CREATE TABLE key (nqn TEXT, kind INTEGER, peer TEXT, outgoing INTEGER,"
    "  created INTEGER NOT NULL, expires INTEGER NOT NULL,"
    "  version INTEGER NOT NULL, sealed BLOB NOT NULL,"
    "  PRIMARY KEY (nqn, kind, peer, outgoing)) WITHOUT ROWID;"
    "CREATE TABLE revoked (tag BLOB PRIMARY KEY) WITHOUT ROWID;"
    "CREATE TABLE audit (id INTEGER PRIMARY KEY, time INTEGER NOT NULL,"
    "  uid INTEGER NOT NULL, action TEXT NOT NULL, nqn TEXT NOT NULL,"
    "  detail TEXT NOT NULL);";

/* With an exclusive lock, the log needs no shared memory file. */
static const char settings[] = "PRAGMA locking_mode = EXCLUSIVE;"
			       "PRAGMA synchronous = FULL;"
			       "PRAGMA temp_store = MEMORY;"
			       "PRAGMA secure_delete = ON;"
			       "PRAGMA trusted_schema = OFF;"
			       "PRAGMA journal_size_limit = 4194304;";

static int
connect_to(struct store *s, const char *file, int flags, struct error *err)
{
	flags |= SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX;
	if (sqlite3_open_v2(file, &s->db, flags, NULL) != SQLITE_OK)
		return db_fail(s, err);
	/* Closing after a refusal must not move the log into the database. */
	sqlite3_db_config(s->db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE,
	    access(STORE_LOG_FILE, F_OK) == 0, NULL);
	sqlite3_db_config(s->db, SQLITE_DBCONFIG_DEFENSIVE, 1, NULL);
	sqlite3_db_config(s->db, SQLITE_DBCONFIG_ENABLE_TRIGGER, 0, NULL);
	sqlite3_db_config(s->db, SQLITE_DBCONFIG_ENABLE_VIEW, 0, NULL);
	sqlite3_busy_timeout(s->db, LOCK_WAIT_MS);
	return db_exec(s, settings, err);
}

static int
rename_durably(const char *from, const char *to)
{
	int fd, result;

	if (rename(from, to) == -1 || (fd = open(".", O_RDONLY)) == -1)
		return -1;
	result = fsync(fd);
	close(fd);
	return result;
}

static void
disconnect(struct store *s)
{
	for (size_t i = 0; i < QUERIES; i++)
		sqlite3_finalize(s->queries[i]);
	sqlite3_close(s->db);
	*s = (struct store){ .sealer = s->sealer, .previous = s->previous };
}

/* Writes a whole store under another name: empty, or a copy of "from". */
static int
draft(struct sealer *sealer, struct store *from, struct error *err)
{
	char sql[sizeof(schema) + 512], hex[2 * SEAL_MAC_LEN + 1];
	struct store s = { .sealer = sealer, .format = 1 };
	uint8_t check[SEAL_MAC_LEN];
	bool ok;

	if (seal_mac(sealer, SEAL_CHECK, "", 0, check) == -1)
		return fail(err, "cannot use the master key");
	/* Last uses come in no order, so the cache holds a million of them. */
	snprintf(sql, sizeof(sql),
	    "PRAGMA cache_size = -65536;"
	    "PRAGMA journal_mode = MEMORY; BEGIN; %s"
	    "INSERT INTO meta VALUES (x'%s', 0, 0); PRAGMA application_id = "
	    "%d; COMMIT",
	    schema, hex_encode(hex, check, sizeof(check)), APPLICATION_ID);
	ok = connect_to(&s, STORE_DRAFT_FILE, SQLITE_OPEN_CREATE, err) == 0 &&
	    db_exec(&s, sql, err) == 0 && db_begin(&s, err) == 0 &&
	    (from == NULL || db_copy(&s, from, err) == 0) &&
	    db_exec(&s, "COMMIT; PRAGMA journal_mode = WAL", err) == 0;
	disconnect(&s);
	if (!ok)
		unlink(STORE_DRAFT_FILE);
	return ok ? 0 : -1;
}

static int
adopt_draft(struct error *err)
{
	if (rename_durably(STORE_DRAFT_FILE, STORE_FILE) == 0)
		return 0;
	fail_errno(err, "cannot create %s", STORE_FILE);
	unlink(STORE_DRAFT_FILE);
	return -1;
}

/* Builds the store under another name, so that it is never half made. */
static int
create(struct store *s, struct error *err)
{
	if (access(STORE_LOG_FILE, F_OK) == 0)
		return fail(err, "it is damaged: %s is there without %s",
		    STORE_LOG_FILE, STORE_FILE);
	return draft(s->sealer, NULL, err) == -1 ? -1 : adopt_draft(err);
}

/* Runs a query, and passes its first row to the checker. */
static int
check_row(struct store *s, const char *sql,
    int (*checker)(struct store *, sqlite3_stmt *, struct error *),
    struct error *err)
{
	sqlite3_stmt *q;
	int result;

	if (sqlite3_prepare_v2(s->db, sql, -1, &q, NULL) != SQLITE_OK)
		return db_fail(s, err);
	if ((result = sqlite3_step(q)) == SQLITE_ROW)
		result = checker(s, q, err);
	else if (result == SQLITE_DONE)
		result = fail(err, "it is damaged: a row is missing");
	else
		result = db_fail(s, err);
	sqlite3_finalize(q);
	return result;
}

static int
check_format(struct store *s, sqlite3_stmt *q, struct error *err)
{
	int format = sqlite3_column_int(q, 0);

	if (format > STORE_FORMAT)
		return fail(err,
		    "it has format %d, which is newer than this aved's %d",
		    format, STORE_FORMAT);
	s->format = format;
	return format < 1 ? fail(err, "it is damaged: it has no format") : 0;
}

/* Ignoring families would let their members' secrets open connections. */
static int
check_tables(struct store *s, sqlite3_stmt *q, struct error *err)
{
	if (s->format == 1 && sqlite3_column_int(q, 0) > 0)
		return fail(err,
		    "it is damaged: it has families, but is marked as "
		    "format 1; restore a backup into a new one");
	return 0;
}

static int
check_application(struct store *s, sqlite3_stmt *q, struct error *err)
{
	if (sqlite3_column_int(q, 0) != APPLICATION_ID)
		return fail(err, "it is damaged, or is not an aved keystore");
	return 0;
}

static int
check_pages(struct store *s, sqlite3_stmt *q, struct error *err)
{
	const char *verdict = (const char *)sqlite3_column_text(q, 0);

	if (verdict == NULL || strcmp(verdict, "ok") != 0)
		return fail(err,
		    "it is damaged; restore a backup into a new one");
	return 0;
}

static bool
is_sealed_by(struct sealer *sealer, sqlite3_stmt *q)
{
	const uint8_t *check = sqlite3_column_blob(q, 0);

	return sealer != NULL && sqlite3_column_bytes(q, 0) == SEAL_MAC_LEN &&
	    seal_verify(sealer, SEAL_CHECK, "", 0, check);
}

static int
check_master(struct store *s, sqlite3_stmt *q, struct error *err)
{
	if (is_sealed_by(s->sealer, q) && is_sealed_by(s->previous, q))
		return fail(err,
		    "the previous master key is the same as the new one");
	if (is_sealed_by(s->previous, q))
		s->sealer = s->previous;
	else if (!is_sealed_by(s->sealer, q))
		return fail(err,
		    "wrong master key: it was sealed under another; put that "
		    "one back, or name it as \"previous\", or move the "
		    "keystore "
		    "away to start an empty one");
	s->version = (uint64_t)sqlite3_column_int64(q, 1);
	history_load(s, q, 4);
	s->lineage.at.generation = (uint64_t)sqlite3_column_int64(q, 2);
	s->backed_up = sqlite3_column_int64(q, 3);
	return 0;
}

static int
attach(struct store *s, struct error *err)
{
	struct stat st;

	if (stat(STORE_FILE, &st) == -1) {
		if (errno != ENOENT)
			return fail_errno(err, STORE_FILE);
		if (create(s, err) == -1)
			return -1;
	} else if (st.st_size == 0)
		return fail(err, "it is damaged: %s is empty", STORE_FILE);
	if (connect_to(s, STORE_FILE, 0, err) == -1 ||
	    check_row(s, "PRAGMA application_id", check_application, err) ==
		-1 ||
	    check_row(s, "PRAGMA user_version", check_format, err) == -1 ||
	    check_row(s, "PRAGMA quick_check(1)", check_pages, err) == -1 ||
	    check_row(s,
		"SELECT count(*) FROM sqlite_master WHERE name = 'family'",
		check_tables, err) == -1 ||
	    check_row(s,
		s->format == 1 ?
		    "SELECT master, version, version, 0, NULL FROM meta" :
		    "SELECT master, version, generation, backed_up, lineage "
		    "FROM meta",
		check_master, err) == -1 ||
	    db_prepare(s, s->format > 1 ? Q_REVOCATIONS : Q_LOAD_FAMILIES,
		err) == -1 ||
	    db_exec(s, "PRAGMA journal_mode = WAL", err) == -1)
		return -1;
	/* A first write opens all SQLite's files. A full disk is not fatal. */
	if (db_begin(s, err) == -1 ||
	    db_exec(s, "UPDATE meta SET starts = starts + 1", err) == -1 ||
	    store_commit(s, err) == -1) {
		log_warning("cannot write the keystore: %s", err->text);
		store_rollback(s);
	}
	s->written = false;
	db_scrub(s);
	return 0;
}

/*
 * A new file takes the old one's place, so that no free page keeps an old row.
 * The old log must be gone by then, or SQLite would apply it to the new file.
 */
static int
reseal(struct store *s, struct sealer *sealer, struct error *err)
{
	int result = s->scrub || s->format != STORE_FORMAT ?
	    fail(err, "it cannot be written") :
	    draft(sealer, s, err);

	if (result == -1)
		return fail(err,
		    "cannot seal it under the new master key, so it "
		    "stays under the previous one: %s",
		    err->text);
	disconnect(s);
	s->sealer = sealer;
	unlink(STORE_LOG_FILE);
	if (adopt_draft(err) == -1)
		return -1;
	log_info("the keystore is now sealed under the new master key; make a "
		 "backup");
	return attach(s, err);
}

static void
suit_sandbox(void)
{
	sqlite3_vfs *vfs = sqlite3_vfs_find(NULL);

	/* The sandbox may forbid libc's fstat(), so give SQLite ours. */
	if (vfs != NULL && vfs->iVersion >= 3 && vfs->xSetSystemCall != NULL)
		vfs->xSetSystemCall(vfs, "fstat", (sqlite3_syscall_ptr)fd_stat);
}

int
store_open(struct store **store, struct sealer *sealer, struct sealer *previous,
    struct error *err)
{
	struct store *s = calloc(1, sizeof(*s));

	if (s == NULL)
		return fail(err, "out of memory");
	s->sealer = sealer;
	s->previous = previous;
	suit_sandbox();
	unlink(STORE_DRAFT_FILE);
	if (attach(s, err) == -1 ||
	    (s->sealer != sealer && reseal(s, sealer, err) == -1)) {
		store_close(s);
		return -1;
	}
	*store = s;
	return 0;
}

void
store_close(struct store *s)
{
	if (s->written)
		db_scrub(s);
	disconnect(s);
	free(s);
}
