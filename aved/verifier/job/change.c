/* Writing a job's changes to the store, and listing them for the table. */
#include <stdio.h>

#include "aved/verifier/job/job.h"

int
job_store_failed(struct job *j)
{
	return fail(&j->ctl.err, "keystore: %s; nothing was changed",
	    j->ctl.err.text);
}

int
job_begin(struct job *j)
{
	if (j->writing || j->ctl.command.dry_run)
		return 0;
	j->writing = true;
	return store_begin(j->store, j->version, &j->ctl.err) == -1 ?
	    job_store_failed(j) :
	    0;
}

static void
carry_uses(const struct record *r, const struct record *was, struct kept kept)
{
	const struct keyrow *same;

	EACH_CHANGED_ROW(row, r, kept) {
		row->used = row->shared = 0;
		if (was == NULL || (same = record_find_same(was, row)) == NULL)
			continue;
		row->used = same->used;
		/* The cluster's log of uses knows a key by these two. */
		if (row->version == same->version &&
		    row->created == same->created)
			row->shared = same->shared;
	}
}

int
job_replace(struct job *j, struct entity *old, struct entity *newer,
    struct kept kept)
{
	const struct record *was = old != NULL ? &old->record : NULL;
	const struct record *r = newer != NULL ? &newer->record : NULL;
	struct digest *digest = &j->revision.digest;
	struct change *changes = array_grow(j->changes, j->nchanges,
	    &j->changes_cap, sizeof(*changes));

	if (changes == NULL) {
		entity_free(newer, kept);
		return fail(&j->ctl.err, "out of memory");
	}
	j->changes = changes;
	changes[j->nchanges++] = (struct change){ old, newer, kept };
	if (job_check_cancel(j) == -1)
		return -1;
	if ((was != NULL &&
		digest_toggle(digest, j->sealer, was, kept) == -1) ||
	    (r != NULL && digest_toggle(digest, j->sealer, r, kept) == -1))
		return fail(&j->ctl.err, "out of memory");
	if (j->ctl.command.dry_run)
		return 0;
	if (r != NULL)
		carry_uses(r, was, kept);
	if (job_begin(j) == -1)
		return -1;
	return store_replace(j->store, was, r, kept, &j->ctl.err) == -1 ?
	    job_store_failed(j) :
	    0;
}

int
job_put(struct job *j, struct entity *old, const struct record *r)
{
	struct kept kept = record_compare(old != NULL ? &old->record : NULL, r);
	struct entity *newer = NULL;

	if (r != NULL && (newer = entity_new(r, old, kept)) == NULL)
		return fail(&j->ctl.err, "out of memory");
	return job_replace(j, old, newer, kept);
}

/* TLS keys sort last. */
static bool
has_tls_key(const struct record *r)
{
	return r->nrows > 0 && r->rows[r->nrows - 1].key.kind == KEY_TLS;
}

/* True if the record gains something at which an earlier release stops. */
static bool
needs_format_3(const struct entity *old, const struct record *r)
{
	return (r->delegated && (old == NULL || !old->record.delegated)) ||
	    (has_tls_key(r) && (old == NULL || !has_tls_key(&old->record)));
}

int
job_change(struct job *j, struct entity *old, struct record *r)
{
	if (job_check_change(j, r != NULL ? r->nqn : entity_name(old)) == -1)
		return -1;
	if (r == NULL)
		return job_put(j, old, NULL);
	if (j->old_node.name[0] != '\0' && needs_format_3(old, r))
		return fail_as(&j->ctl.err, UNSUPPORTED,
		    "the node %s %s; upgrade it first, or forget it if it is "
		    "gone; nothing was changed",
		    j->old_node.name,
		    j->old_node.certain ?
			"runs a release that cannot read this change" :
			"has not reported which release it runs");
	r->version = j->version;
	return job_put(j, old, r);
}

int
job_audit(struct job *j, const char *action, const char *nqn,
    const char *detail)
{
	struct audit line = { 0, j->now, j->ctl.uid, action, nqn, detail, "" };
	char named[SOCKET_PATH_SIZE + NQN_SIZE + 64];

	if (j->ctl.command.dry_run)
		return 0;
	if (j->ctl.socket != NULL) {
		snprintf(named, sizeof(named), "socket %s%s%s", j->ctl.socket,
		    *detail != '\0' ? ", " : "", detail);
		line.detail = named;
	}
	if (j->hooks != NULL)
		j->hooks->audit(j, &line);
	if (job_begin(j) == -1)
		return -1;
	return store_audit(j->store, &line, &j->ctl.err) == -1 ?
	    job_store_failed(j) :
	    0;
}
