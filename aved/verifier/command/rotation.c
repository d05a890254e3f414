/*
 * Rotating a delegated subsystem's secret. During its grace period, the stamp
 * of a host's own secret decides which response that host gets. These checks
 * and warnings tell the operator what each host must then be given.
 */

#include "aved/verifier/command/commands.h"

/* More rotating subsystems than this are not warned of, to bound the work. */
#define SUBSYSTEMS_MAX 64

static bool
is_delegated(const struct table *t, const struct entity *e)
{
	const struct entity *family;

	if (e->record.delegated || t->delegated_families == 0)
		return e->record.delegated;
	family = table_family_of(t, entity_name(e), e->nqn_len);
	return family != NULL && family->record.delegated;
}

/* True if a grace period runs for a secret whose successor has no stamp. */
static bool
is_unordered(const struct record *r, int64_t now)
{
	/* The row before an outgoing one is its successor. */
	for (size_t i = 1; i < r->nrows; i++)
		if (r->rows[i].key.kind == KEY_SECRET && r->rows[i].outgoing &&
		    r->rows[i].expires > now && r->rows[i - 1].stamp == 0 &&
		    (r->rows[i].key.len > 0 || r->rows[0].peer[0] == '\0'))
			return true;
	return false;
}

int
rotation_check_delegation(struct job *j, const struct record *r)
{
	const struct entity *e;

	for (size_t i = 0; i < nitems(j->table->rotating); i++)
		LIST_FOREACH(e, &j->table->rotating[i], rotating)
			if (strncmp(entity_name(e), r->nqn,
				strlen(r->nqn) + !r->family) == 0 &&
			    is_unordered(&e->record, j->now))
				return fail_as(&j->ctl.err, CONFLICT,
				    "a secret of %s is in a grace period that "
				    "began under an earlier release, so it is "
				    "not known which one each host holds; let "
				    "that end, or retire it",
				    entity_name(e));
	return 0;
}

/* The stamp of the secret that a host had for that peer before the change. */
static uint64_t
former_stamp(const struct job *j, const struct change *c, const char *peer)
{
	const struct keyrow *rows[RECORD_CHOICES];

	return record_secrets(&c->old->record, peer, j->now, rows) > 0 ?
	    rows[0]->stamp :
	    0;
}

static void
advise_pair(struct job *j, const struct change *c,
    const struct entity *subsystem)
{
	const char *host = entity_name(c->newer),
		   *name = entity_name(subsystem);
	const struct keyrow *rows[RECORD_CHOICES];
	const struct record *r = &subsystem->record;
	const struct keyrow *due;
	uint64_t stamp;

	if (record_secrets(r, host, j->now, rows) < 2 ||
	    record_secrets(&c->newer->record, name, j->now, rows) == 0 ||
	    rows[0]->version != j->version)
		return;
	if ((stamp = rows[0]->stamp) == 0) {
		if (job_may_advise(j))
			ctl_warn(&j->ctl,
			    "%s is rotating its secret; %s gets the outgoing "
			    "one's response until its own secret is replaced",
			    name, host);
		return;
	}
	due = record_peer_secret(r, host, stamp, j->now);
	if (c->old != NULL &&
	    (due->outgoing ||
		due !=
		    record_peer_secret(r, host, former_stamp(j, c, name),
			j->now)) &&
	    job_may_advise(j))
		ctl_warn(&j->ctl,
		    "the %s secret of %s must go with this one: if %s "
		    "authenticates it, give the host both together",
		    due->outgoing ? "outgoing" : "new", name, host);
}

static void
advise_subsystem(struct job *j, const struct entity *subsystem)
{
	const struct keyrow *own[RECORD_CHOICES], *theirs[RECORD_CHOICES];
	const char *name = entity_name(subsystem);
	const struct entity *e, *example = NULL;
	size_t count = 0;

	LIST_FOREACH(e, &j->table->rotating[false], rotating) {
		if (record_secrets(&subsystem->record, entity_name(e), j->now,
			own) > 1 &&
		    own[0]->stamp == j->version &&
		    record_secrets(&e->record, name, j->now, theirs) > 1 &&
		    !is_delegated(j->table, e)) {
			example = e;
			count++;
		}
	}
	if (example != NULL && job_may_advise(j))
		ctl_warn(&j->ctl,
		    "the grace period of %s%s has already begun; such a host "
		    "gets the response of the outgoing secret of %s, until its "
		    "own is replaced again",
		    entity_name(example),
		    count > 1 ? " and of other hosts" : "", name);
}

static bool
has_new_secret(const struct job *j, const struct change *c)
{
	EACH_CHANGED_ROW(row, &c->newer->record, c->kept)
		if (row->key.kind == KEY_SECRET && !row->outgoing &&
		    row->version == j->version)
			return true;
	return false;
}

/* Lists the delegated subsystems that are rotating once the job is done. */
static size_t
find_subsystems(struct job *j, const struct entity **list)
{
	const struct table *t = j->table;
	struct index replaced = { 0 };
	const struct entity *e;
	size_t count = 0;

	for (const struct change *c = j->changes;
	     c < j->changes + j->nchanges && count < SUBSYSTEMS_MAX; c++) {
		if ((e = c->newer) == NULL || !is_delegated(t, e) ||
		    entity_set_add(j, &replaced, c->old) == -1 ||
		    !e->is_rotating)
			continue;
		list[count++] = e;
		if (has_new_secret(j, c))
			advise_subsystem(j, e);
	}
	/* Only a family can make an entity of the first list delegated. */
	for (size_t i = t->delegated_families == 0; i < nitems(t->rotating);
	     i++)
		LIST_FOREACH(e, &t->rotating[i], rotating)
			if (count < SUBSYSTEMS_MAX && is_delegated(t, e) &&
			    !entity_set_has(j, &replaced, e))
				list[count++] = e;
	index_free(&replaced);
	return count;
}

void
advise_rotation(struct job *j)
{
	const struct entity *subsystems[SUBSYSTEMS_MAX];
	size_t count = j->table->delegations > 0 && j->nchanges > 0 ?
	    find_subsystems(j, subsystems) :
	    0;

	for (const struct change *c = j->changes; count > 0 &&
	     c < j->changes + j->nchanges && j->advice <= ADVICE_MAX;
	     c++)
		if (c->newer != NULL && has_new_secret(j, c) &&
		    !is_delegated(j->table, c->newer))
			for (size_t i = 0; i < count; i++)
				advise_pair(j, c, subsystems[i]);
}
