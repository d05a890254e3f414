/* Removing what a source does not have. */
#include <fnmatch.h>

#include "aved/verifier/job/job.h"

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

int
prune(struct job *j, const struct index *set, size_t *removed)
{
	struct entity *e;

	ctl_list(&j->ctl, "pruned");
	for (size_t at = 0; (e = index_each(&j->table->names, &at)) != NULL;) {
		if (fnmatch(j->ctl.command.nqn, entity_name(e), 0) != 0 ||
		    entity_set_has(j, set, e))
			continue;
		++*removed;
		field_text(&j->ctl.fields, "nqn", entity_name(e));
		ctl_record(&j->ctl);
		advise_still_admitted(j, j->table, entity_name(e));
		if (job_change(j, e, NULL) == -1 ||
		    job_audit(j, "import", entity_name(e), "pruned") == -1)
			return -1;
	}
	return 0;
}
