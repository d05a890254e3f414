/* Warnings about enrolments that are allowed, but will surprise. */
#include "aved/verifier/command/commands.h"
#include "common/ave/psk.h"

static void
advise_name(struct job *j, const char *nqn)
{
	const struct entity *near = table_find_near(j->table, nqn);
	const char *oddity = nqn_oddity(nqn);

	if (oddity != NULL && job_may_advise(j))
		ctl_warn(&j->ctl, "%s %s", nqn, oddity);
	if (near != NULL && job_sees(j, near) && job_may_advise(j))
		ctl_warn(&j->ctl, "%s differs only in letter case from %s", nqn,
		    entity_name(near));
	if (strlen(nqn) + strlen(j->ave) > IDENTITY_V0_NAMES_MAX &&
	    job_may_advise(j))
		ctl_warn(&j->ctl,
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
	    entity_pins(e) > 0 ||
	    table_family_of(j->table, entity_name(e), e->nqn_len) != NULL)
		return;
	ctl_warn(&j->ctl,
	    "%s has %s and no PSK: it can be verified, but cannot connect; "
	    "\"psk set\" gives it one",
	    entity_name(e),
	    record_find(&e->record, KEY_SECRET, "", false) != NULL ?
		"a DHHC-1:00: secret" :
		"no main secret");
}

void
advise_still_admitted(struct job *j, const struct table *t, const char *nqn)
{
	const struct entity *family = table_family_of(t, nqn, strlen(nqn));

	if (family != NULL && job_may_advise(j))
		ctl_warn(&j->ctl,
		    "%s can still connect, with the PSK of %s; to refuse it, "
		    "enrol it and disable it",
		    nqn, FAMILY_TITLE(j, family));
}

void
advise_left_out(struct job *j, const struct entity *e)
{
	bool family = e->record.family;

	if ((family ||
		table_family_of(j->table, entity_name(e), e->nqn_len) !=
		    NULL) &&
	    job_may_advise(j))
		ctl_warn(&j->ctl,
		    "%s is damaged and left out, so where this backup is "
		    "restored, %s",
		    ENTITY_TITLE(e),
		    family ? "its members can connect with a secret or a wider "
			     "family's PSK" :
			     "it can connect with its family's PSK");
}

/* How many enrolled entities fall back on their secrets without that family. */
static size_t
count_members(const struct job *j, const char *prefix)
{
	const struct keyrow *rows[RECORD_CHOICES];
	size_t count = 0, at = 0, len = strlen(prefix), n;
	const struct entity *e, *family;

	while ((e = index_each(&j->table->names, &at)) != NULL) {
		if (strncmp(entity_name(e), prefix, len) != 0)
			continue;
		family = table_family_of(j->table, entity_name(e), e->nqn_len);
		n = entity_openers(e, NULL, j->now, rows);
		count += (family == NULL || family->nqn_len <= len) && n > 0 &&
		    rows[n - 1]->key.kind == KEY_SECRET;
	}
	return count;
}

void
advise_members(struct job *j, bool coming)
{
	const char *prefix = j->ctl.command.nqn;
	const struct entity *wider =
	    table_family_of(j->table, prefix, strlen(prefix) - 1);
	size_t count;

	if (wider != NULL)
		ctl_warn(&j->ctl, "the PSK of %s %s names that start with %s",
		    ENTITY_TITLE(wider),
		    coming ? "no longer admits" : "now admits", prefix);
	else if ((count = count_members(j, prefix)) > 0)
		ctl_warn(&j->ctl, "%zu enrolled member%s can %s", count,
		    count == 1 ? "" : "s",
		    coming ? "connect only with the family's PSK, and no "
			     "longer with a secret" :
			     "connect with a secret again");
}

/* A placeholder such as "n/a" in a source makes a secret for no real peer. */
static void
advise_peers(struct job *j, const struct record *r, struct kept kept)
{
	const char *oddity;

	EACH_CHANGED_ROW(row, r, kept) {
		if (row->peer[0] != '\0' && !row->outgoing &&
		    row->version == j->version &&
		    (oddity = nqn_oddity(row->peer)) != NULL &&
		    table_find(j->table, row->peer) == NULL &&
		    job_may_advise(j))
			ctl_warn(&j->ctl,
			    "a %s of %s serves only the peer %s, which %s",
			    row->key.kind == KEY_TLS ? "TLS key" : "secret",
			    r->nqn, row->peer, oddity);
	}
}

/* Warns about a prefix that looks like a pattern, or the middle of a name. */
static void
advise_prefix(struct job *j, const char *prefix)
{
	if (strncmp(prefix, "nqn.", MINIMUM(strlen(prefix), 4)) != 0 ||
	    strchr(prefix, '*') != NULL)
		ctl_warn(&j->ctl,
		    "the family admits only names that start with \"%s\", byte "
		    "for byte; a prefix is not a pattern",
		    prefix);
}

void
job_advise(struct job *j)
{
	for (size_t i = 0; i < j->nchanges; i++) {
		const struct change *c = &j->changes[i];

		if (c->newer == NULL)
			continue;
		if (c->newer->record.family) {
			if (c->old == NULL)
				advise_prefix(j, entity_name(c->newer));
			continue;
		}
		if (c->old == NULL)
			advise_name(j, entity_name(c->newer));
		advise_peers(j, &c->newer->record, c->kept);
		/* An import lists such entities instead. */
		if (j->ctl.command.verb != CTL_IMPORT &&
		    j->ctl.command.verb != CTL_KEY_RETIRE &&
		    j->ctl.command.verb != CTL_RETIRE &&
		    j->ctl.command.key.kind != KEY_TLS &&
		    j->ctl.command.peer[0] == '\0')
			advise_keys(j, c->newer);
	}
	/* These are about delegated subsystems, which a scope leaves out. */
	if (j->ctl.scope == NULL)
		advise_rotation(j);
	advise_duplicate_keys(j);
	if (j->advice > ADVICE_MAX)
		ctl_warn(&j->ctl, "%zu more such warnings are not shown",
		    j->advice - ADVICE_MAX);
}
