/* Warnings about enrolments that are allowed, but will surprise. */
#include "aved/verifier/job.h"
#include "common/ave/psk.h"

static void
advise_name(struct job *j, const char *nqn)
{
	const struct entity *near = table_find_near(j->table, nqn);
	const char *oddity = nqn_oddity(nqn);

	if (oddity != NULL && job_may_advise(j))
		call_warn(&j->call, "%s %s", nqn, oddity);
	if (near != NULL && job_may_advise(j))
		call_warn(&j->call, "%s differs only in letter case from %s",
		    nqn, entity_name(near));
	if (strlen(nqn) + strlen(j->ave) > IDENTITY_V0_NAMES_MAX &&
	    job_may_advise(j))
		call_warn(&j->call,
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
	call_warn(&j->call,
	    "%s has %s and no PSK: it can be verified, but cannot connect; "
	    "\"psk set\" gives it one",
	    entity_name(e),
	    record_find(&e->record, KEY_SECRET, "", false) != NULL ?
		"a DHHC-1:00: secret" :
		"no main secret");
}

void
job_advise(struct job *j)
{
	for (size_t i = 0; i < j->nchanges; i++) {
		const struct change *c = &j->changes[i];

		if (c->old == NULL)
			advise_name(j, entity_name(c->newer));
		/* An import lists such entities instead. */
		if (j->call.command.verb != CTL_IMPORT &&
		    j->call.command.verb != CTL_KEY_RETIRE &&
		    j->call.command.peer[0] == '\0')
			advise_keys(j, c->newer);
	}
	advise_twins(j);
	if (j->advice > ADVICE_MAX)
		call_warn(&j->call, "%zu more such warnings are not shown",
		    j->advice - ADVICE_MAX);
}
