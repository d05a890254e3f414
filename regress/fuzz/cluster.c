/* What the verifier takes from the replicator, and from the other nodes. */
#include "aved/verifier/cluster/items.h"
#include "aved/verifier/cluster/state.h"
#include "regress/fuzz/harness.h"

/* In a record's type, above the number of a message. */
#define WITH_SERIAL 0x10 /* that of the request under way comes first */
#define AUTHENTIC 0x20	 /* as from a node that has the master key */
#define TIP 0x40	 /* LEDGER_USES_TIP, whatever the number */

static struct verifier verifier;
static struct cluster *cluster;
static struct exchange *exchange;
static int replicator = -1;

static bool
opens(const struct envelope_keys *keys, enum envelope_kind kind,
    const struct buf *sealed, const struct position *at, struct cursor plain)
{
	uint8_t *exact = malloc(MAXIMUM(sealed->len, 1));
	enum envelope_fault fault;
	struct position found;
	struct cursor in;
	bool opened;

	HOLDS(exact != NULL);
	if (sealed->len > 0)
		memcpy(exact, sealed->data, sealed->len);
	fault = envelope_open(exact, sealed->len, keys, kind, &found, &in);
	if ((opened = fault == ENVELOPE_SOUND || fault == ENVELOPE_NEWER))
		HOLDS(position_equal(&found, at) && in.left == plain.left &&
		    (in.left == 0 || memcmp(in.p, plain.p, in.left) == 0));
	free(exact);
	return opened;
}

/* Only what was sealed opens, and only whole, unchanged and as its kind. */
void
fuzz_envelope(const uint8_t *data, size_t len)
{
	static struct envelope_keys keys;
	struct cursor c = CURSOR(data, len);
	uint8_t choice = get_u8(&c), change = get_u8(&c) | 1;
	enum envelope_kind kind = ENVELOPE_HEAD + choice % 4;
	size_t place = get_u16(&c);
	struct buf b = { 0 };
	struct position at;

	while (keys.count < nitems(keys.list))
		HOLDS(envelope_keys_add(&keys,
			  (uint8_t[MASTER_LEN]){ (uint8_t)keys.count }) == 0);
	get_position(&c, &at);
	memcpy(at.key, keys.list[choice >> 7].id, KEY_ID_LEN);
	buf_put(&b, data, len);
	HOLDS(!opens(&keys, kind, &b, &at, c));
	buf_reset(&b);
	envelope_begin(&b);
	buf_put(&b, c.p, c.left);
	HOLDS(envelope_seal(&b, &keys, kind, &at) == 0);
	HOLDS(opens(&keys, kind, &b, &at, c));
	HOLDS(!opens(&keys, ENVELOPE_HEAD + (choice + 1) % 4, &b, &at, c));
	b.data[place %= b.len] ^= change;
	HOLDS(!opens(&keys, b.data[0], &b, &at, c));
	b.data[place] ^= change;
	b.len = place;
	HOLDS(!opens(&keys, kind, &b, &at, c));
	buf_free(&b);
}

/* A record that was taken can be written, and is then the same. */
static void
check_record(const struct table *t, const struct record *r)
{
	struct buf b = { 0 };
	struct item again;
	struct cursor c;

	item_record(&b, NULL, r, NONE_KEPT);
	c = CURSOR(b.data, b.len);
	HOLDS(item_take(&c, t, &again) == 0 && cursor_done(&c));
	HOLDS(again.record.nrows == r->nrows &&
	    record_compare(r, &again.record).head == r->nrows);
	record_free(&again.record);
	buf_free(&b);
}

/* The table has "e", at version 1, with three keys. */
void
fuzz_items(const uint8_t *data, size_t len)
{
	static struct keyrow rows[] = {
		{ "", .key = { KEY_SECRET, HASH_SHA256, 32, { 0 } } },
		{ "p", .key = { KEY_SECRET, HASH_SHA256, 32, { 1 } } },
		{ "", .key = { KEY_PSK, HASH_SHA256, 32, { 2 } } }
	};
	static const struct record first = { "e", rows, nitems(rows),
		.version = 1 };
	static struct table t;
	struct cursor c = CURSOR(data, len);
	struct entity *e;
	struct item item;

	if (begin()) {
		HOLDS((e = entity_new(&first, NULL, NONE_KEPT)) != NULL &&
		    index_reserve(&t.names, 1) == 0);
		table_swap(&t, NULL, e, NONE_KEPT);
	}
	for (bool good = true; good && c.left > 0; record_free(&item.record))
		if ((good = item_take(&c, &t, &item) == 0) &&
		    item.type == ITEM_RECORD && !item.record.damaged)
			check_record(&t, &item.record);
}

static struct request_slot
request(void)
{
	struct request_slot r;

	pthread_mutex_lock(&exchange->lock);
	r = exchange->request;
	pthread_mutex_unlock(&exchange->lock);
	return r;
}

/* Until the store's thread is idle, or waits for the replicator. */
static void
await_worker(void)
{
	while (verifier.worker.current != NULL && request().serial == 0)
		event_loop(EVLOOP_ONCE);
}

static void
unconfined(void)
{
}

static void
start_node(void)
{
	static const uint8_t master[MASTER_LEN] = { 1 };

	verifier.settings = (struct settings){ "a", .node = "a" };
	verifier_open(&verifier, master, NULL, ".");
	HOLDS(WITH_CLUSTER || cluster_open(&verifier, master, NULL) == 0);
	cluster = verifier.cluster;
	exchange = &cluster->shared.exchange;
	worker_start(&verifier.worker, unconfined);
	cluster_begin(cluster);
	evtimer_del(&cluster->tick);
	after_pass = await_worker;
}

/* A replicator that was expelled is replaced. */
static void
tell(uint32_t type, struct buf *b)
{
	if (exchange->chan.role == NULL) {
		if (replicator != -1)
			close(replicator);
		HOLDS(cluster_attach(cluster, pair(&replicator)) == 0);
	}
	say(replicator, type, false, b->data,
	    MINIMUM(b->len, CHAN_PAYLOAD_MAX));
	buf_free(b);
}

static struct position
position_ahead(uint64_t generations)
{
	struct position at = cluster->lineage.at;

	at.cluster[0] = 1;
	at.generation += generations;
	memcpy(at.key, cluster->own.newest, KEY_ID_LEN);
	return at;
}

static void
put_sealed(struct buf *to, enum envelope_kind kind, const struct position *at,
    struct cursor contents)
{
	struct buf b = { 0 };

	envelope_begin(&b);
	if (kind == ENVELOPE_SNAPSHOT)
		item_hash(&b, cluster->lineage.at.generation,
		    cluster->lineage.at.hash);
	buf_put(&b, contents.p, contents.left);
	HOLDS(envelope_seal(&b, cluster->shared.keys, kind, at) == 0);
	if (kind == ENVELOPE_HEAD || kind == ENVELOPE_USES_TIP)
		buf_u8(to, b.len);
	buf_put(to, b.data, b.len);
	buf_free(&b);
}

/* The head is so far ahead of the node, and the snapshot is as new. */
static void
put_head(struct buf *b, uint64_t generations)
{
	struct position at = position_ahead(generations);

	put_sealed(b, ENVELOPE_HEAD, &at, CURSOR("", 0));
	buf_u64(b, at.generation);
}

static void
tell_result(enum ledger_outcome outcome, uint64_t generations)
{
	struct buf b = { 0 };

	buf_u32(&b, request().serial);
	buf_u8(&b, outcome);
	put_head(&b, generations);
	buf_str(&b, "");
	tell(LEDGER_RESULT, &b);
}

/* The place in the log of uses that so many pages more would have. */
static struct position
page_ahead(uint64_t pages)
{
	struct position at = position_ahead(0);

	at.generation = cluster->uses.at.generation + pages;
	memcpy(at.hash, cluster->uses.at.hash, sizeof(at.hash));
	return at;
}

/* A part is the whole of the next entry, page or snapshot, as was asked. */
static void
tell_authentic(uint32_t type, struct cursor m)
{
	struct position at = position_ahead(1);
	struct buf b = { 0 };
	uint8_t first;

	if (type == LEDGER_PART) {
		buf_u32(&b, request().serial);
		if (request().type == LEDGER_FETCH_USES) {
			at = page_ahead(1);
			put_sealed(&b, ENVELOPE_USES, &at, m);
		} else
			put_sealed(&b,
			    request().type == LEDGER_FETCH ? ENVELOPE_ENTRY :
							     ENVELOPE_SNAPSHOT,
			    &at, m);
		tell(type, &b);
		return;
	}
	first = get_u8(&m);
	if (type == LEDGER_RESULT)
		tell_result(first % LEDGER_OUTCOMES, get_u8(&m));
	else if (type == LEDGER_USES_TIP) {
		at = page_ahead(first);
		put_sealed(&b, ENVELOPE_USES_TIP, &at, m);
		tell(type, &b);
	} else if (type == LEDGER_NODE) {
		at = position_ahead(first >> 4);
		buf_str(&b, first & 2 ? "a" : "b");
		buf_u8(&b, first & 1);
		put_sealed(&b, ENVELOPE_REPORT, &at, m);
		tell(type, &b);
	} else {
		put_head(&b, first);
		tell(LEDGER_HEAD, &b);
	}
}

static void
check_cluster(void)
{
	HOLDS(strpbrk(cluster->trouble, "\033\r\n") == NULL);
	HOLDS(cluster->nnodes <= nitems(cluster->nodes));
	for (size_t i = 0; i < cluster->nnodes; i++)
		HOLDS(node_name_valid(cluster->nodes[i].name) &&
		    cluster->nodes[i].confirmed <=
			cluster->lineage.at.generation &&
		    (i == 0 ||
			strcmp(cluster->nodes[i - 1].name,
			    cluster->nodes[i].name) < 0));
}

/* Without the master key, no change, confirmation or use is accepted. */
void
fuzz_ledger(const uint8_t *data, size_t len)
{
	static const uint32_t types[8] = { LEDGER_PART, LEDGER_PROGRESS,
		LEDGER_RESTART, LEDGER_RESULT, LEDGER_HEAD, LEDGER_HEALTH,
		LEDGER_NODE, LEDGER_APPEND };
	struct cursor c = CURSOR(data, len), m;
	struct position before;
	struct buf b = { 0 };
	bool forged = true;
	uint8_t type;

	if (begin())
		start_node();
	before = cluster->lineage.at;
	cluster->nnodes = 0;
	node_get(cluster, "a");
	cluster->roster_changed = false;
	cluster->head_checked = true;
	cluster->uses = (struct use_log){ .weight = 0 };
	cluster->tip.len = 0;
	cluster->sync = SYNC_UNKNOWN;
	while (next_record(&c, &type, &m)) {
		uint32_t message =
		    type & TIP ? LEDGER_USES_TIP : types[type % 8];

		cluster->next_follow = cluster->next_read =
		    cluster->next_write = 0;
		if (type & AUTHENTIC) {
			forged = false;
			tell_authentic(message, m);
		} else {
			if (type & WITH_SERIAL)
				buf_u32(&b, request().serial);
			buf_put(&b, m.p, m.left);
			tell(message, &b);
		}
		check_cluster();
	}
	while (verifier.worker.current != NULL)
		tell_result(LEDGER_SILENT, 0);
	HOLDS(!forged || position_equal(&before, &cluster->lineage.at));
	HOLDS(!forged || cluster->uses.at.generation == 0);
	for (size_t i = 0; forged && i < cluster->nnodes; i++)
		HOLDS(!cluster->nodes[i].reported);
}
