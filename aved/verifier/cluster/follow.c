/* Taking the cluster's next entry. */
#include "aved/verifier/cluster/replay.h"
#include "aved/verifier/cluster/txn.h"

struct following {
	struct replay replay; /* first */
	struct index changed; /* by name */
};

/* The table changes only after the job, so no name may come twice. */
static bool
is_changed(const struct index *changed, uint64_t hash, const struct record *r)
{
	const struct entity *e;

	for (size_t at = 0; (e = index_find(changed, hash, &at)) != NULL;)
		if (e->record.family == r->family &&
		    strcmp(entity_name(e), r->nqn) == 0)
			break;
	return e != NULL;
}

static int
change(struct replay *replay, struct entity *old, struct record *r)
{
	struct following *f = (struct following *)replay;
	const struct record *named = r != NULL ? r : &old->record;
	struct job *j = replay->job;
	uint64_t hash = table_hash(j->table, named->nqn, strlen(named->nqn));

	if (is_changed(&f->changed, hash, named))
		return txn_refuse(j, SYNC_TOO_OLD);
	if (index_reserve(&f->changed, 1) == -1)
		return fail(&j->ctl.err, "out of memory");
	j->apply_at_once |= named->family;
	if (job_put(j, old, r) == -1)
		return -1;
	index_add(&f->changed, hash,
	    old != NULL ? old : j->changes[j->nchanges - 1].newer);
	return 0;
}

static int
take_entry(struct job *j, struct buf *blob)
{
	struct following f = { .replay = { j, j->table, change, false } };
	struct position at = *OWN_POSITION(j);
	struct cursor contents;
	bool ok;

	if (txn_open_entry(j, blob, &at, &contents) == -1)
		return -1;
	j->txn->agreed = true;
	ok = job_begin(j) == 0 && replay(&f.replay, contents) == 0 &&
	    store_move(j->store, &at, &j->ctl.err) == 0;
	index_free(&f.changed);
	if (ok && at.generation >= j->txn->found.generation)
		j->txn->sync = SYNC_FOLLOWING;
	return ok ? 0 : -1;
}

int
follow(struct job *j)
{
	const struct position *own = OWN_POSITION(j);
	bool member = position_is_member(own);
	struct cluster_txn *t = j->txn;
	struct answer a;
	int result =
	    txn_fetch(j, LEDGER_FETCH, member ? own->generation + 1 : 0, &a);

	if (result == 0 && t->sync == SYNC_BEHIND) {
		if (member && a.outcome == LEDGER_DONE)
			result = take_entry(j, &a.blob);
		else if (!member || a.snapshot > own->generation)
			result = snapshot_adopt(j, false);
		else
			result = txn_refuse(j, SYNC_EDITED);
	}
	buf_free(&a.blob);
	return result;
}
