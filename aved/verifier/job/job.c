/* What most jobs need: giving up early, warnings, and finding entities. */
#include "aved/verifier/job/job.h"

int
job_check_cancel(struct job *j)
{
	if (j->stopping)
		return fail_as(&j->ctl.err, UNAVAILABLE, "aved is stopping");
	return j->interrupted ? j->hooks->interrupted(j) : 0;
}

bool
job_may_advise(struct job *j)
{
	return j->advice++ < ADVICE_MAX;
}

bool
job_on_family(const struct job *j)
{
	return verb_traits(j->ctl.command.verb) & VERB_FAMILY;
}

bool
job_sees(const struct job *j, const struct entity *e)
{
	return j->ctl.scope == NULL ||
	    (!e->record.family && ctl_covers(&j->ctl, entity_name(e)));
}

bool
job_sees_key(const struct job *j, const struct keyrow *row)
{
	return row->peer[0] == '\0' || ctl_covers(&j->ctl, row->peer);
}

int
job_check_scope(struct job *j, const char *nqn)
{
	if (ctl_covers(&j->ctl, nqn))
		return 0;
	return fail_as(&j->ctl.err, DENIED,
	    "%s: this socket manages only the entities that match %s", nqn,
	    j->ctl.scope);
}

int
job_check_change(struct job *j, const char *nqn)
{
	const struct entity *e, *family;

	if (j->ctl.scope == NULL)
		return 0;
	if (job_check_scope(j, nqn) == -1)
		return -1;
	e = table_find(j->table, nqn);
	family = table_family_of(j->table, nqn, strlen(nqn));
	if ((e != NULL && (e->record.delegated || e->record.damaged)) ||
	    (family != NULL &&
		(family->record.delegated || family->record.damaged)))
		return fail_as(&j->ctl.err, DENIED,
		    "%s is delegated or damaged, so this socket cannot change "
		    "it",
		    nqn);
	return 0;
}

struct entity *
job_entity(struct job *j)
{
	const char *nqn = j->ctl.command.nqn;
	struct entity *e = table_find(j->table, nqn), *near;

	if (job_on_family(j)) {
		if ((e = table_find_family(j->table, nqn)) == NULL)
			fail_as(&j->ctl.err, NOT_FOUND, "%s: no such family",
			    nqn);
		return e;
	}
	if (e != NULL)
		return e;
	if ((near = table_find_near(j->table, nqn)) != NULL &&
	    job_sees(j, near))
		fail_as(&j->ctl.err, NOT_FOUND,
		    "%s: no such entity; %s differs in letter case", nqn,
		    entity_name(near));
	else
		fail_as(&j->ctl.err, NOT_FOUND, "%s: no such entity", nqn);
	return NULL;
}

static uint64_t
hash_of(const struct job *j, const struct entity *e)
{
	return table_hash(j->table, entity_name(e), e->nqn_len);
}

bool
entity_set_has(const struct job *j, const struct index *set,
    const struct entity *e)
{
	const struct entity *found;
	size_t at = 0;

	while ((found = index_find(set, hash_of(j, e), &at)) != NULL &&
	    found != e)
		continue;
	return found != NULL;
}

int
entity_set_add(struct job *j, struct index *set, struct entity *e)
{
	if (e == NULL || entity_set_has(j, set, e))
		return 0;
	if (index_reserve(set, 1) == -1)
		return fail(&j->ctl.err, "out of memory");
	index_add(set, hash_of(j, e), e);
	return 0;
}
