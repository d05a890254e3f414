/* Taking the cluster's next entry. */
#include "aved/verifier/cluster/replay.h"
#include "aved/verifier/cluster/turn.h"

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
		return turn_refuse(j, STANDING_NEWER);
	if (index_reserve(&f->changed, 1) == -1)
		return fail(&j->ctl.err, "out of memory");
	j->unsliced |= named->family;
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

	if (turn_open_entry(j, blob, &at, &contents) == -1)
		return -1;
	j->turn->agreed = true;
	ok = job_begin(j) == 0 && replay(&f.replay, contents) == 0 &&
	    store_move(j->store, &at, &j->ctl.err) == 0;
	index_free(&f.changed);
	if (ok && at.generation >= j->turn->found.generation)
		j->turn->standing = STANDING_FOLLOWING;
	return ok ? 0 : -1;
}

int
follow(struct job *j)
{
	const struct position *own = OWN_POSITION(j);
	bool member = position_is_member(own);
	struct turn *t = j->turn;
	struct answer a;
	int result =
	    turn_look(j, LEDGER_FETCH, member ? own->generation + 1 : 0, &a);

	if (result == 0 && t->standing == STANDING_BEHIND) {
		if (member && a.outcome == LEDGER_DONE)
			result = take_entry(j, &a.blob);
		else if (!member || a.snapshot > own->generation)
			result = snapshot_adopt(j, false);
		else
			result = turn_refuse(j, STANDING_EDITED);
	}
	buf_free(&a.blob);
	return result;
}
