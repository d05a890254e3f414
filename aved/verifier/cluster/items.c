/* Encoding and decoding the items of entries and snapshots. */
#include "aved/ledger.h"
#include "aved/verifier/cluster/items.h"

/* A record of up to so many rows goes whole, and so mends a damaged copy. */
#define WHOLE_MAX 64
#define ROW_LEN_MIN 30

void
item_version(struct buf *b, uint64_t version)
{
	buf_u8(b, ITEM_VERSION);
	buf_u64(b, version);
}

/*
 * Stamps go before their record, each as the hash of generation 0, which no
 * entry has. An earlier release stores that and goes on, where it would stop at
 * a new kind of item. The hash holds the row's number, and its stamp.
 */
#define STAMP_HEAD_LEN 9
#define STAMP_ITEM_LEN (STAMP_HEAD_LEN + HISTORY_HASH_LEN)

static void
item_stamps(struct buf *b, const struct record *r, struct kept kept)
{
	uint8_t hash[HISTORY_HASH_LEN] = { 0 };

	EACH_CHANGED_ROW(row, r, kept) {
		if (row->stamp == 0)
			continue;
		store_le(hash, 8, (uint64_t)(row - r->rows));
		store_le(hash + 8, 8, row->stamp);
		item_hash(b, 0, hash);
	}
}

static struct cursor
take_stamps(struct cursor *c)
{
	struct cursor stamps = *c;

	while (c->left >= STAMP_ITEM_LEN && c->p[0] == ITEM_HASH &&
	    load_le(c->p + 1, 8) == 0)
		get_bytes(c, STAMP_ITEM_LEN);
	stamps.left -= c->left;
	return stamps;
}

static int
apply_stamps(struct cursor stamps, struct record *r)
{
	const uint8_t *item;
	uint64_t number;

	while (!r->damaged &&
	    (item = get_bytes(&stamps, STAMP_ITEM_LEN)) != NULL) {
		if ((number = load_le(item + STAMP_HEAD_LEN, 8)) >= r->nrows)
			return -1;
		r->rows[number].stamp = load_le(item + STAMP_HEAD_LEN + 8, 8);
	}
	return 0;
}

void
item_record(struct buf *b, const struct record *old, const struct record *r,
    struct kept kept)
{
	const struct record *named = r != NULL ? r : old;

	if (r == NULL)
		buf_u8(b, ITEM_REMOVAL);
	else {
		if (r->nrows <= WHOLE_MAX)
			kept = NONE_KEPT;
		item_stamps(b, r, kept);
		buf_u8(b, r->delegated ? ITEM_DELEGATED : ITEM_RECORD);
	}
	buf_u8(b, named->family);
	buf_str(b, named->nqn);
	if (r == NULL)
		return;
	buf_u8(b, r->enabled);
	buf_u64(b, r->created);
	buf_u64(b, r->version);
	buf_u64(b, old != NULL ? old->version : 0);
	buf_u32(b, kept.head);
	buf_u32(b, kept.tail);
	buf_u32(b, r->nrows - kept.head - kept.tail);
	EACH_CHANGED_ROW(row, r, kept) {
		buf_str(b, row->peer);
		buf_u8(b, row->outgoing);
		buf_key(b, &row->key);
		buf_u64(b, row->created);
		buf_u64(b, row->expires);
		buf_u64(b, row->version);
	}
}

void
item_audit(struct buf *b, const struct audit *a)
{
	buf_u8(b, ITEM_AUDIT);
	buf_u64(b, a->time);
	buf_u64(b, a->uid);
	buf_str(b, a->action);
	buf_str(b, a->nqn);
	buf_str(b, a->detail);
	buf_str(b, a->node);
}

void
item_node(struct buf *b, const char *name, bool forgotten)
{
	buf_u8(b, forgotten ? ITEM_FORGOTTEN : ITEM_NODE);
	buf_str(b, name);
}

void
item_hash(void *b, uint64_t generation, const uint8_t *hash)
{
	buf_u8(b, ITEM_HASH);
	buf_u64(b, generation);
	buf_put(b, hash, HISTORY_HASH_LEN);
}

void
item_revoked(void *b, uint64_t unused, const uint8_t *tag)
{
	buf_u8(b, ITEM_REVOKED);
	buf_put(b, tag, REVOKED_TAG_LEN);
}

static bool
is_name(const char *nqn)
{
	struct error err;

	return nqn_check(nqn, strlen(nqn), &err) == 0;
}

static bool
take_row(struct cursor *c, bool family, struct keyrow *row)
{
	enum key_kind kind;

	*row = (struct keyrow){ .peer = get_str(c, NQN_MAX) };
	row->outgoing = get_u8(c) != 0;
	get_key(c, &row->key);
	row->created = (int64_t)get_u64(c);
	row->expires = (int64_t)get_u64(c);
	row->version = get_u64(c);
	kind = row->key.kind;
	return !c->failed && kind >= KEY_SECRET && kind <= KEY_TLS &&
	    (!family || kind == KEY_PSK) &&
	    (row->outgoing || row->key.len > 0) &&
	    (row->peer[0] == '\0' ||
		(key_has_peers(kind) && is_name(row->peer)));
}

static void
keep_rows(struct record *r, const struct record *old, size_t from, size_t count)
{
	for (size_t i = 0; i < count; i++)
		r->rows[r->nrows++] = old->rows[from + i];
}

static int
take_record(struct cursor *c, const struct record *old, struct record *r)
{
	struct kept kept;
	uint64_t base;
	size_t count;
	bool fits;

	r->enabled = get_u8(c) != 0;
	r->created = (int64_t)get_u64(c);
	r->version = get_u64(c);
	base = get_u64(c);
	kept.head = get_u32(c);
	kept.tail = get_u32(c);
	if ((count = get_u32(c)) > c->left / ROW_LEN_MIN)
		return -1;
	fits = (kept.head == 0 && kept.tail == 0) ||
	    (old != NULL && old->version == base && kept.head <= old->nrows &&
		kept.tail <= old->nrows - kept.head);
	if (!fits)
		kept = NONE_KEPT;
	r->cap = kept.head + count + kept.tail + 1;
	if ((r->rows = reallocarray(NULL, r->cap, sizeof(*r->rows))) == NULL)
		return -1;
	keep_rows(r, old, 0, kept.head);
	while (count-- > 0)
		if (!take_row(c, r->family, &r->rows[r->nrows++]))
			return -1;
	keep_rows(r, old, kept.tail > 0 ? old->nrows - kept.tail : 0,
	    kept.tail);
	if (fits)
		return record_in_order(r) ? 0 : -1;
	record_free(r);
	*r = (struct record){
		.nqn = r->nqn, .family = r->family, .damaged = true
	};
	return 0;
}

static void
take_audit(struct cursor *c, struct audit *a)
{
	a->time = (int64_t)get_u64(c);
	a->uid = (int64_t)get_u64(c);
	a->action = get_str(c, CTL_TEXT_MAX);
	a->nqn = get_str(c, CTL_TEXT_MAX);
	a->detail = get_str(c, CTL_TEXT_MAX);
	a->node = get_str(c, CTL_TEXT_MAX);
}

int
item_take(struct cursor *c, const struct table *t, struct item *item)
{
	struct cursor stamps = take_stamps(c);
	struct record *r = &item->record;

	*item = (struct item){ .type = get_u8(c) };
	if ((r->delegated = item->type == ITEM_DELEGATED))
		item->type = ITEM_RECORD;
	switch (item->type) {
	case ITEM_VERSION:
		item->number = get_u64(c);
		break;
	case ITEM_RECORD:
	case ITEM_REMOVAL:
		r->family = get_u8(c) != 0;
		if (!is_name(r->nqn = get_str(c, NQN_MAX)))
			return -1;
		item->old = table_find_record(t, r);
		if (item->type == ITEM_RECORD &&
		    (take_record(c,
			 item->old != NULL ? &item->old->record : NULL,
			 r) == -1 ||
			apply_stamps(stamps, r) == -1))
			return -1;
		break;
	case ITEM_AUDIT:
		take_audit(c, &item->audit);
		break;
	case ITEM_NODE:
	case ITEM_FORGOTTEN:
		if (!node_name_valid(item->name = get_str(c, NODE_NAME_SIZE)))
			return -1;
		break;
	case ITEM_HASH:
		item->number = get_u64(c);
		item->bytes = get_bytes(c, HISTORY_HASH_LEN);
		break;
	case ITEM_REVOKED:
		item->bytes = get_bytes(c, REVOKED_TAG_LEN);
		break;
	default:
		return -1;
	}
	return c->failed ? -1 : 0;
}
