/*
 * Sharing when keys were last used, through a log of pages in etcd. The log is
 * apart from the entries, so a use makes no generation and races no change.
 *
 * Each node reads every page, its own too, and notes in each row what the log
 * says. Then it appends what it knows better. So a log that is too long or
 * damaged is just started again, and the nodes fill in what it lacks.
 */
#include "aved/verifier/cluster/txn.h"

/* A key in constant use is shared once in so many seconds. */
#define REFRESH (30 * 60)
/* A page is full with this many bytes. That leaves room for one more use. */
#define PAGE_FULL (LEDGER_PAGE_MAX - 1024)
/* The log may hold each used key twice, and this many uses more. */
#define SPARE_USES 16384
/* A page counts as at least this many uses, which bounds the pages too. */
#define PAGE_WEIGHT_MIN 64
/* One failure to reach the tip may only mean that the log was started again. */
#define FAULTS_MAX 2

static void
rewind_log(struct job *j, struct use_log *log)
{
	struct entity *e;

	for (size_t at = 0;
	     log->weight > 0 && (e = table_each(j->table, &at)) != NULL;)
		EACH_CHANGED_ROW(row, &e->record, NONE_KEPT)
			row->shared = 0;
	log->at = (struct position){ .generation = 0 };
	log->weight = 0;
}

static void
put_use(struct buf *b, const struct record *r, const struct keyrow *row,
    uint32_t last)
{
	buf_u8(b, r->family);
	buf_str(b, r->nqn);
	buf_u8(b, row->key.kind);
	buf_str(b, row->peer);
	buf_u8(b, row->outgoing);
	buf_u64(b, row->version);
	buf_u64(b, row->created);
	buf_u32(b, last);
}

/* The use of a key that has since been replaced or removed is ignored. */
static void
take_use(struct job *j, struct cursor *c)
{
	bool family = get_u8(c) != 0;
	const char *nqn = get_str(c, NQN_MAX);
	enum key_kind kind = get_u8(c);
	const char *peer = get_str(c, NQN_MAX);
	bool outgoing = get_u8(c) != 0;
	uint64_t version = get_u64(c);
	int64_t created = (int64_t)get_u64(c);
	uint32_t last = get_u32(c);
	struct entity *e = family ? table_find_family(j->table, nqn) :
				    table_find(j->table, nqn);
	struct keyrow *row;

	if (c->failed || e == NULL ||
	    (row = record_find(&e->record, kind, peer, outgoing)) == NULL ||
	    row->version != version || row->created != created)
		return;
	/* A clock that is ahead must not hide the uses that follow. */
	last = MINIMUM(last, (uint32_t)time(NULL));
	row->shared = MAXIMUM(row->shared, last);
	usage_raise(entity_usage(e, row), last);
}

/* Only this cluster's, and only under the master key that it has now. */
static bool
opens(struct job *j, uint8_t *bytes, size_t len, enum envelope_kind kind,
    struct position *at, struct cursor *contents)
{
	const struct position *own = OWN_POSITION(j);

	return envelope_open(bytes, len, TXN_KEYS(j), kind, at, contents) ==
	    ENVELOPE_SOUND &&
	    position_same_cluster(at, own) &&
	    memcmp(at->key, own->key, KEY_ID_LEN) == 0;
}

/* False unless it is the page that follows those already read. */
static bool
take_page(struct job *j, struct use_log *log, struct buf *page)
{
	uint8_t hash[HISTORY_HASH_LEN];
	struct position at;
	struct cursor c;
	size_t count = 0;

	if (page->len == 0 || page->len > LEDGER_PAGE_MAX ||
	    hash_digest(HASH_SHA256, page->data, page->len, hash) == -1 ||
	    !opens(j, page->data, page->len, ENVELOPE_USES, &at, &c) ||
	    at.generation != log->at.generation + 1 ||
	    memcmp(at.hash, log->at.hash, sizeof(hash)) != 0)
		return false;
	/* The page may name keys from entries that this node has yet to take.
	 */
	if (get_u64(&c) > OWN_POSITION(j)->generation &&
	    j->txn->sync == SYNC_BEHIND)
		return true;
	for (; c.left > 0 && !c.failed; count++)
		take_use(j, &c);
	log->weight += MAXIMUM(count, PAGE_WEIGHT_MIN);
	log->at = at;
	memcpy(log->at.hash, hash, sizeof(hash));
	return true;
}

static int
read_page(struct job *j, struct use_log *log)
{
	struct answer a;

	if (txn_fetch(j, LEDGER_FETCH_USES, log->at.generation + 1, &a) == -1)
		return -1;
	log->result = USES_READ;
	if (!sync_is_fault(j->txn->sync) && !take_page(j, log, &a.blob)) {
		rewind_log(j, log);
		log->faults++;
	}
	buf_free(&a.blob);
	return 0;
}

/* Fills a page with the uses that are due. Returns how many keys have a use. */
static size_t
fill_page(struct job *j, struct buf *page, bool *empty)
{
	size_t used = 0;
	struct entity *e;
	uint32_t last;

	buf_reset(page);
	envelope_begin(page);
	buf_u64(page, OWN_POSITION(j)->generation);
	*empty = true;
	for (size_t at = 0; (e = table_each(j->table, &at)) != NULL;) {
		EACH_CHANGED_ROW(row, &e->record, NONE_KEPT) {
			last = entity_usage(e, row)->last;
			used += last != 0;
			if (MINIMUM(last, j->now) <= row->shared ||
			    j->now - row->shared < REFRESH ||
			    page->len >= PAGE_FULL)
				continue;
			put_use(page, &e->record, row, last);
			*empty = false;
		}
	}
	return used;
}

static int
append_page(struct job *j, struct use_log *log, struct buf *page)
{
	struct position at = *OWN_POSITION(j);
	struct buf fields = { 0 };
	bool full = page->len >= PAGE_FULL;
	struct head tip;
	struct answer a;

	at.generation = log->at.generation + 1;
	memcpy(at.hash, log->at.hash, sizeof(at.hash));
	if (envelope_seal(page, TXN_KEYS(j), ENVELOPE_USES, &at) == -1 ||
	    hash_digest(HASH_SHA256, page->data, page->len, at.hash) == -1 ||
	    head_make(j, ENVELOPE_USES_TIP, &at, &tip) == -1)
		return fail(&j->ctl.err, "out of memory");
	buf_u64(&fields, at.generation);
	buf_head(&fields, &log->tip);
	buf_head(&fields, &tip);
	if (txn_request(j, LEDGER_APPEND_USES, &fields, page, &a) == -1)
		return -1;
	if (full || a.outcome != LEDGER_DONE)
		log->result = USES_LEFT_OVER;
	return 0;
}

static int
write_page(struct job *j, struct use_log *log, bool damaged)
{
	struct buf *page = &j->txn->entry;
	bool empty;
	size_t used = fill_page(j, page, &empty);

	log->result = USES_SHARED;
	if (empty && !damaged)
		return 0;
	if (log->weight > 2 * used + SPARE_USES) {
		rewind_log(j, log);
		fill_page(j, page, &empty);
	}
	return append_page(j, log, page);
}

int
cluster_share_uses(struct job *j)
{
	struct use_log *log = j->result;
	struct position tip = { .generation = 0 };
	struct head sealed = log->tip;
	struct cursor contents;
	bool damaged = log->faults >= FAULTS_MAX ||
	    (sealed.len > 0 &&
		!opens(j, sealed.bytes, sealed.len, ENVELOPE_USES_TIP, &tip,
		    &contents));

	if (damaged ||
	    (log->at.generation >= tip.generation &&
		!position_equal(&log->at, &tip)))
		rewind_log(j, log);
	if (!damaged && log->at.generation < tip.generation)
		return read_page(j, log);
	log->faults = 0;
	log->result = USES_LEVEL;
	return log->may_write ? write_page(j, log, damaged) : 0;
}
