/*
 * Making and adopting snapshots. A snapshot and all later entries go into a
 * separate table first, so that the node never serves a long outdated state.
 */
#include "aved/verifier/cluster/replay.h"
#include "aved/verifier/cluster/txn.h"
#include "aved/verifier/command/commands.h"

struct making {
	struct job *job;
	struct buf *out;
	size_t count;
};

static void
add_entity(void *arg, const char *nqn)
{
	struct making *m = arg;
	const struct entity *e = table_find(m->job->table, nqn);

	if (e == NULL || m->job->stopping)
		return;
	item_record(m->out, NULL, &e->record, NONE_KEPT);
	m->job->ctl.steps_done = ++m->count;
}

static void
add_audit(void *out, const struct audit *a)
{
	item_audit(out, a);
}

int
snapshot_make(struct job *j, const struct position *at, struct buf *out)
{
	const struct table *t = j->table;
	struct cursor roster = CURSOR(j->txn->roster.data, j->txn->roster.len);
	struct making m = { j, out, 0 };
	struct error *err = &j->ctl.err;
	const struct entity *e;

	if (t->damaged + t->damaged_families > 0)
		return fail_as(err, DAMAGED,
		    "this node has damaged entities, which a snapshot "
		    "would lose; remove or restore them, or use another node");
	j->ctl.steps = t->names.count;
	envelope_begin(out);
	item_version(out, j->version);
	while (roster.left > 0)
		item_node(out, get_str(&roster, NODE_NAME_SIZE), false);
	for (size_t i = 0; (e = index_each(&t->families, &i)) != NULL;)
		item_record(out, NULL, &e->record, NONE_KEPT);
	if (store_names(j->store, "", -1, add_entity, &m, err) == -1 ||
	    job_check_cancel(j) == -1 ||
	    store_hashes(j->store, item_hash, out, err) == -1 ||
	    store_revocations(j->store, item_revoked, out, err) == -1 ||
	    store_recent_trail(j->store, add_audit, out, err) == -1)
		return -1;
	if (m.count != t->names.count)
		return fail(err, "the keystore was changed from outside");
	if (envelope_seal(out, TXN_KEYS(j), ENVELOPE_SNAPSHOT, at) == -1)
		return fail(err, "out of memory");
	return out->len <= LEDGER_BLOB_MAX ?
	    0 :
	    fail(err, "a snapshot would pass the limit of %u MiB",
		LEDGER_BLOB_MAX >> 20);
}

struct adoption {
	struct replay replay; /* first */
	struct table table;   /* the cluster's state */
	struct position at;
	bool joining;
	struct entity **sorted; /* NULL once the job owns one */
	size_t count;
	size_t added, changed, removed;
};

static int
change(struct replay *replay, struct entity *old, struct record *r)
{
	struct table *t = &((struct adoption *)replay)->table;
	const struct record *was = old != NULL ? &old->record : NULL;
	struct kept kept = record_compare(was, r);
	struct job *j = replay->job;
	struct entity *e = NULL;

	if (r != NULL && r->damaged)
		return txn_refuse(j, SYNC_EDITED);
	if (was != NULL && !j->ctl.command.dry_run &&
	    store_remember(j->store, was, r, kept, &j->ctl.err) == -1)
		return -1;
	if (r != NULL &&
	    ((e = entity_new(r, old, kept)) == NULL ||
		index_reserve(r->family ? &t->families : &t->names, 1) == -1 ||
		index_reserve(&t->pins, entity_pins(e)) == -1)) {
		entity_free(e, kept);
		return fail(&j->ctl.err, "out of memory");
	}
	table_swap(t, old, e, kept);
	return 0;
}

static bool
may_adopt(const struct adoption *ad, enum sync_state s)
{
	return s == SYNC_BEHIND || s == SYNC_FOLLOWING ||
	    (ad->joining &&
		(s == SYNC_OTHER_CLUSTER || s == SYNC_DIVERGED ||
		    s == SYNC_AHEAD));
}

/* Not even a join goes back to a key that was replaced, and may have leaked. */
static bool
accepts_key(const struct adoption *ad)
{
	const struct job *j = ad->replay.job;
	const struct position *own = OWN_POSITION(j);

	return txn_accepts_key(j, own, ad->at.key) ||
	    (ad->joining && envelope_key(TXN_KEYS(j), own->key) == NULL);
}

static int
load_snapshot(struct adoption *ad, struct answer *a)
{
	struct job *j = ad->replay.job;
	const struct position *own = OWN_POSITION(j);
	enum envelope_fault fault;
	struct cursor contents;

	if (!may_adopt(ad, j->txn->sync))
		return txn_refuse(j, j->txn->sync);
	if (a->outcome != LEDGER_DONE)
		return txn_refuse(j, SYNC_EDITED);
	fault = envelope_open(a->blob.data, a->blob.len, TXN_KEYS(j),
	    ENVELOPE_SNAPSHOT, &ad->at, &contents);
	if (fault != ENVELOPE_SOUND)
		return txn_refuse(j, sync_of_envelope(fault));
	if (!position_same_cluster(&ad->at, &j->txn->found) || !accepts_key(ad))
		return txn_refuse(j, SYNC_EDITED);
	buf_u8(&j->txn->roster_changes, ROSTER_CLEARED);
	j->txn->agreed = !ad->joining;
	if (job_begin(j) == -1 ||
	    (!j->ctl.command.dry_run &&
		store_forget_past(j->store, &j->ctl.err) == -1) ||
	    replay(&ad->replay, contents) == -1)
		return -1;
	if (ad->joining || !position_is_member(own) || ad->replay.has_own_hash)
		return 0;
	return txn_refuse(j, SYNC_DIVERGED);
}

static int
load_entry(struct adoption *ad, struct answer *a)
{
	struct job *j = ad->replay.job;
	struct cursor contents;

	if (a->outcome != LEDGER_DONE && a->snapshot > ad->at.generation)
		return fail_as(&j->ctl.err, BUSY,
		    "a newer snapshot has come meanwhile; try again");
	if (a->outcome != LEDGER_DONE)
		return txn_refuse(j, SYNC_EDITED);
	if (txn_open_entry(j, &a->blob, &ad->at, &contents) == -1)
		return -1;
	j->txn->agreed = !ad->joining;
	if (replay(&ad->replay, contents) == -1)
		return -1;
	return j->ctl.command.dry_run ?
	    0 :
	    store_put_hash(j->store, ad->at.generation, ad->at.hash,
		&j->ctl.err);
}

/* Up to the head that came with the snapshot. */
static int
load(struct adoption *ad)
{
	struct job *j = ad->replay.job;
	struct position goal;
	struct answer a;
	int result = txn_fetch(j, LEDGER_FETCH_SNAPSHOT, 0, &a) == -1 ?
	    -1 :
	    load_snapshot(ad, &a);

	for (goal = j->txn->found;
	     result == 0 && ad->at.generation < goal.generation;) {
		buf_free(&a.blob);
		/* A failed fetch must not mark the node as stuck. */
		j->txn->agreed = false;
		result = txn_fetch(j, LEDGER_FETCH, ad->at.generation + 1,
			     &a) == -1 ?
		    -1 :
		    load_entry(ad, &a);
	}
	buf_free(&a.blob);
	if (result == 0 && !position_equal(&ad->at, &goal))
		return txn_refuse(j, SYNC_EDITED);
	return result;
}

static int
by_name(const void *a, const void *b)
{
	return strcmp(entity_name(*(struct entity *const *)a),
	    entity_name(*(struct entity *const *)b));
}

static bool
is_same(const struct record *a, const struct record *b)
{
	return !a->damaged && a->version == b->version &&
	    a->enabled == b->enabled && a->delegated == b->delegated &&
	    a->created == b->created && a->nrows == b->nrows &&
	    record_compare(a, b).head == a->nrows;
}

static int
remove_others(struct adoption *ad)
{
	struct job *j = ad->replay.job;
	struct entity *e;

	if (ad->joining)
		ctl_list(&j->ctl, "removals");
	for (size_t at = 0; (e = table_each(j->table, &at)) != NULL;) {
		if (table_find_record(&ad->table, &e->record) != NULL)
			continue;
		ad->removed++;
		j->apply_at_once |= e->record.family;
		if (ad->joining) {
			field_text(&j->ctl.fields, "nqn", entity_name(e));
			field_bool(&j->ctl.fields, "family", e->record.family);
			ctl_record(&j->ctl);
		}
		if (job_replace(j, e, NULL, NONE_KEPT) == -1)
			return -1;
	}
	return 0;
}

/* In the store's own order, which makes a million of them fast. */
static int
put_all(struct adoption *ad)
{
	struct job *j = ad->replay.job;
	struct entity *e, *old;

	if (ad->joining)
		ctl_list(&j->ctl, "brought_back");
	j->ctl.steps = ad->count;
	for (size_t i = 0; i < ad->count; j->ctl.steps_done = ++i) {
		if (job_check_cancel(j) == -1)
			return -1;
		e = ad->sorted[i];
		old = table_find_record(j->table, &e->record);
		if (old != NULL && is_same(&old->record, &e->record))
			continue;
		++*(old == NULL ? &ad->added : &ad->changed);
		j->apply_at_once |= e->record.family;
		if (ad->joining &&
		    report_revived(j, &ad->table,
			old != NULL ? &old->record : NULL, &e->record) == -1)
			return -1;
		ad->sorted[i] = NULL;
		if (job_replace(j, old, e, NONE_KEPT) == -1)
			return -1;
	}
	return 0;
}

static int
sort(struct adoption *ad)
{
	size_t count = ad->table.names.count + ad->table.families.count;

	if ((ad->sorted = calloc(count + 1, sizeof(struct entity *))) == NULL)
		return fail(&ad->replay.job->ctl.err, "out of memory");
	for (size_t at = 0; ad->count < count; ad->count++)
		ad->sorted[ad->count] = table_each(&ad->table, &at);
	qsort(ad->sorted, count, sizeof(struct entity *), by_name);
	return 0;
}

static void
release(struct adoption *ad)
{
	struct entity *e;

	for (size_t i = 0; i < ad->count; i++)
		entity_free(ad->sorted[i], NONE_KEPT);
	for (size_t at = 0;
	     ad->sorted == NULL && (e = table_each(&ad->table, &at)) != NULL;)
		entity_free(e, NONE_KEPT);
	free(ad->sorted);
	index_free(&ad->table.names);
	index_free(&ad->table.families);
	index_free(&ad->table.pins);
}

int
snapshot_adopt(struct job *j, bool joining)
{
	struct adoption ad = { .replay = { j, &ad.table, change, false },
		.table = { .seed = j->table->seed, .uncounted = true },
		.joining = joining };
	struct buf *f = &j->ctl.fields;
	bool ok = load(&ad) == 0 && sort(&ad) == 0 && remove_others(&ad) == 0 &&
	    put_all(&ad) == 0 &&
	    (j->ctl.command.dry_run ||
		store_move(j->store, &ad.at, &j->ctl.err) == 0);

	release(&ad);
	if (!ok)
		return -1;
	j->txn->sync = j->ctl.command.dry_run		? SYNC_UNKNOWN :
	    ad.at.generation < j->txn->found.generation ? SYNC_BEHIND :
							  SYNC_FOLLOWING;
	ctl_list(&j->ctl, "");
	field_bool(f, "dry_run", j->ctl.command.dry_run);
	field_count(f, "generation", ad.at.generation);
	field_count(f, "added", ad.added);
	field_count(f, "changed", ad.changed);
	field_count(f, "removed", ad.removed);
	ctl_record(&j->ctl);
	return 0;
}
