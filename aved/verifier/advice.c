/* Warnings about enrolments that are allowed, but will surprise. */
#include "aved/verifier/job.h"
#include "common/psk.h"

#define ADVICE_MAX 20

static bool
may_advise(struct job *j)
{
	return j->advice++ < ADVICE_MAX;
}

static void
advise_name(struct job *j, const char *nqn)
{
	const struct entity *near = table_find_near(j->table, nqn);
	const char *oddity = nqn_oddity(nqn);

	if (oddity != NULL && may_advise(j))
		job_warn(j, "%s %s", nqn, oddity);
	if (near != NULL && may_advise(j))
		job_warn(j, "%s differs only in letter case from %s", nqn,
		    entity_name(near));
	if (strlen(nqn) + strlen(j->ave) > IDENTITY_V0_NAMES_MAX &&
	    may_advise(j))
		job_warn(j,
		    "%s is too long for identity version 0, which SPDK uses; "
		    "it can connect only with version 1",
		    nqn);
}

static void
advise_keys(struct job *j, const struct entity *e)
{
	const struct keyrow *rows[RECORD_CHOICES];

	/* What matters is how things stand once any grace period is over. */
	if (record_openers(&e->record, INT64_MAX, rows) > 0 ||
	    entity_pins(e) > 0)
		return;
	job_warn(j,
	    "%s has %s and no PSK: it can be verified, but cannot connect; "
	    "\"psk set\" gives it one",
	    entity_name(e),
	    record_find(&e->record, KEY_SECRET, "", false) != NULL ?
		"a DHHC-1:00: secret" :
		"no main secret");
}

static uint64_t
secret_hash(const struct job *j, const struct key *key)
{
	return index_hash(j->table->seed, key->bytes, key->len);
}

static bool
fresh(const struct job *j, const struct keyrow *row)
{
	return row->key.kind == KEY_SECRET && !row->outgoing &&
	    row->version == j->version;
}

/* The same bytes are the same secret, whatever their xx. */
static bool
newly_holds(const struct job *j, const struct entity *e, const struct key *key)
{
	for (size_t i = 0; i < e->record.nrows; i++) {
		const struct keyrow *row = &e->record.rows[i];

		if (fresh(j, row) && row->key.len == key->len &&
		    secret_equal(row->key.bytes, key->bytes, key->len))
			return true;
	}
	return false;
}

/* Returns an entity of another name that is being given this secret. */
static const struct entity *
sharer(const struct job *j, const struct index *secrets, const struct entity *e,
    const struct key *key, bool *listed)
{
	const struct entity *other;
	size_t at = 0;

	while ((other = index_find(secrets, secret_hash(j, key), &at)) !=
	    NULL) {
		*listed = true;
		if (strcmp(entity_name(other), entity_name(e)) != 0 &&
		    newly_holds(j, other, key))
			break;
	}
	return other;
}

/* Checks an entity's secrets against the new ones; adds its own if asked. */
static void
advise_shared(struct job *j, struct index *secrets, struct entity *e, bool add)
{
	const struct entity *other;

	for (size_t i = 0; i < e->record.nrows; i++) {
		const struct keyrow *row = &e->record.rows[i];
		bool listed = false;

		if (row->key.kind != KEY_SECRET || (add && !fresh(j, row)))
			continue;
		other = sharer(j, secrets, e, &row->key, &listed);
		if (other != NULL && may_advise(j))
			job_warn(j,
			    "%s has the same secret as %s; either can pose as "
			    "the other",
			    entity_name(other), entity_name(e));
		if (add && !listed && index_reserve(secrets, 1) == 0)
			index_add(secrets, secret_hash(j, &row->key), e);
	}
}

void
job_advise(struct job *j)
{
	struct index secrets = { 0 };
	struct entity *e;
	size_t at = 0;

	for (size_t i = 0; i < j->nchanges; i++) {
		const struct change *c = &j->changes[i];

		if (c->old == NULL)
			advise_name(j, entity_name(c->newer));
		/* An import lists such entities instead. */
		if (j->command.verb != CTL_IMPORT && j->command.peer[0] == '\0')
			advise_keys(j, c->newer);
		advise_shared(j, &secrets, c->newer, true);
	}
	while (secrets.count > 0 &&
	    (e = index_each(&j->table->names, &at)) != NULL)
		advise_shared(j, &secrets, e, false);
	index_free(&secrets);
	if (j->advice > ADVICE_MAX)
		job_warn(j, "%zu more such warnings are not shown",
		    j->advice - ADVICE_MAX);
}
