/* Merging the keys that avectl found in a source. */
#include <fnmatch.h>

#include "aved/verifier/command/commands.h"
#include "keystore/import.h"

struct merge {
	struct job *job;
	struct entity *old;
	struct record record; /* being merged; nqn is NULL if none is */
	size_t taken;	      /* old's rows copied into it so far */
	bool changed, replaced;
	enum key_kind main_conflict; /* the kind whose main key conflicts */
	bool by_peer;		/* "per-peer" would have avoided a conflict */
	bool unnamed;		/* only naming a peer settles some conflict */
	bool rotating;		/* only retiring a key settles one */
	struct index in_source; /* entities that "prune" must keep */
	uint8_t effects[4096];
	size_t neffects;
	enum key_kind last_kind; /* of the key before this one */
	const char *last_peer;
	size_t number; /* of the key being read */
	size_t added, updated, unchanged, removed, conflicts;
};

/* Returns true if the source's key may take the place of the store's. */
static bool
may_replace(struct merge *m, const char *what)
{
	struct job *j = m->job;

	if (j->ctl.command.replace) {
		m->replaced = true;
		return true;
	}
	m->conflicts++;
	ctl_fault(&j->ctl, m->number, what);
	return false;
}

static bool
is_same(const struct keyrow *row, const struct import_key *k)
{
	return row != NULL && key_equal(&row->key, &k->key);
}

static bool
has_peer_keys(const struct merge *m, enum key_kind kind)
{
	/* The main key comes first, so none has been merged yet. */
	const struct record *r = m->old != NULL ? &m->old->record : &m->record;

	for (size_t i = 0; i < r->nrows; i++)
		if (r->rows[i].key.kind == kind && r->rows[i].peer[0] != '\0')
			return true;
	return false;
}

/* True if the store gives the entity such keys, but only peer by peer. */
static bool
kept_by_peer(const struct merge *m, enum key_kind kind)
{
	return record_find(&m->record, kind, "", false) == NULL &&
	    has_peer_keys(m, kind);
}

static const char *
different(enum key_kind kind)
{
	if (kind == KEY_TLS)
		return "a different TLS key";
	return kind == KEY_PSK ? "a different PSK" : "a different secret";
}

static enum import_effect
addition(const struct merge *m)
{
	return m->old == NULL ? IMPORT_NEW_ENTITY : IMPORT_NEW_KEY;
}

static enum import_effect
judge_main(struct merge *m, const struct import_key *k)
{
	enum key_kind kind = k->key.kind;
	const struct keyrow *row = record_find(&m->record, kind, "", false);
	bool widened = k->scope == IMPORT_WIDENED;

	/* The per-peer keys that follow carry this key instead. */
	if (is_same(row, k) || (widened && kept_by_peer(m, kind)))
		return IMPORT_NO_EFFECT;
	/* Even with "replace", this would serve more peers than it was for. */
	if (k->scope == IMPORT_UNNAMED && has_peer_keys(m, kind)) {
		m->conflicts++;
		m->unnamed = true;
		m->main_conflict = kind;
		ctl_fault(&m->job->ctl, m->number,
		    kind == KEY_TLS ? "per-peer TLS keys" : "per-peer secrets");
		return IMPORT_NO_EFFECT;
	}
	if (row == NULL)
		return addition(m);
	m->by_peer |= widened;
	if (may_replace(m, different(kind)))
		return IMPORT_REPLACED;
	m->main_conflict = kind;
	return IMPORT_NO_EFFECT;
}

/* An entity's main key is merged before those of its peers. */
static enum import_effect
judge_peer(struct merge *m, const struct import_key *k)
{
	enum key_kind kind = k->key.kind;
	const struct keyrow *before = NULL,
			    *row =
				record_find(&m->record, kind, k->peer, false);
	/* Do not copy the main key unasked: the copy would outlive it. */
	bool served = k->scope != IMPORT_PINNED &&
	    is_same(record_find(&m->record, kind, "", false), k);

	if (is_same(row, k))
		return IMPORT_NO_EFFECT;
	if (row != NULL) {
		if (!may_replace(m,
			kind == KEY_TLS ? "a different TLS key for that peer" :
					  "a different secret for that peer"))
			return IMPORT_NO_EFFECT;
		return served ? IMPORT_REMOVED : IMPORT_REPLACED;
	}
	if (served || (k->scope == IMPORT_IMPLIED && m->main_conflict == kind))
		return IMPORT_NO_EFFECT;
	if (m->old != NULL && !m->job->ctl.command.per_peer)
		before = record_find(&m->old->record, kind, "", false);
	if (before == NULL || is_same(before, k))
		return addition(m);
	m->by_peer = true;
	return may_replace(m, different(kind)) ? IMPORT_NEW_KEY :
						 IMPORT_NO_EFFECT;
}

static void
send_effects(struct merge *m)
{
	const struct command *c = &m->job->ctl.command;

	if (c->itemise && m->neffects > 0)
		ctl_reply(&m->job->ctl, CTL_DATA, m->effects, m->neffects);
	m->neffects = 0;
}

/* With a grace period, whatever served that peer before goes on serving. */
static int
put(struct merge *m, const struct import_key *k, enum import_effect effect)
{
	struct job *j = m->job;
	struct record *r = &m->record;
	uint64_t stamp = m->old != NULL ?
	    stamp_for(j, &m->old->record, k->peer, &k->key) :
	    0;
	bool served_before = m->old != NULL && !m->old->record.damaged &&
	    (effect != IMPORT_NEW_KEY ||
		record_find(&m->old->record, k->key.kind, "", false) != NULL ||
		k->key.kind == KEY_PSK);

	if (j->ctl.command.grace == 0 || !served_before)
		record_unset(r, k->key.kind, k->peer, true);
	else if (grace_is_running(j, r, k->peer, &k->key)) {
		m->conflicts++;
		m->rotating = true;
		ctl_fault(&j->ctl, m->number, "a grace period running");
	} else if (begin_grace(j, r, k->peer, &k->key) == -1)
		return -1;
	if (effect != IMPORT_REMOVED)
		return put_key(j, r, k->peer, &k->key, stamp);
	record_unset(r, k->key.kind, k->peer, false);
	return 0;
}

/* Copies old rows up to this key. Inserting 100,000 keys would take minutes. */
static int
take_rows(struct merge *m, enum key_kind kind, const char *peer)
{
	if (m->old != NULL &&
	    record_take(&m->record, &m->old->record, &m->taken, kind, peer) ==
		-1)
		return fail(&m->job->ctl.err, "out of memory");
	return 0;
}

/* A subsystem that has a gateway already must not lose its way to the AVE. */
static int
delegate(struct merge *m)
{
	struct job *j = m->job;
	struct record *r = &m->record;

	if (j->ctl.scope != NULL)
		return fail_as(&j->ctl.err, DENIED,
		    "this socket cannot delegate");
	if (!r->enabled)
		may_replace(m, "a disabled entry");
	if (record_find(r, KEY_PSK, "", false) == NULL &&
	    table_family_of(j->table, r->nqn, strlen(r->nqn)) != NULL)
		may_replace(m, "a family's PSK");
	if (r->delegated)
		return 0;
	m->changed = r->delegated = true;
	if (rotation_check_delegation(j, r) == -1)
		return -1;
	return job_audit(j, "delegation add", r->nqn, "");
}

static int
merge_key(struct merge *m, const struct import_key *k)
{
	enum import_effect effect;

	if (take_rows(m, k->key.kind, k->peer) == -1 ||
	    (k->scope == IMPORT_DELEGATED && delegate(m) == -1))
		return -1;
	effect = k->peer[0] == '\0' ? judge_main(m, k) : judge_peer(m, k);
	/* An outgoing key needs a successor in a row of its own. */
	if (effect == IMPORT_REMOVED && m->job->ctl.command.grace > 0)
		effect = IMPORT_REPLACED;
	m->effects[m->neffects++] = (uint8_t)effect;
	if (m->neffects == sizeof(m->effects))
		send_effects(m);
	if (effect == IMPORT_NO_EFFECT)
		return 0;
	m->changed = true;
	return put(m, k, effect);
}

static int
begin_entity(struct merge *m, const char *nqn)
{
	struct job *j = m->job;

	if (job_check_change(j, nqn) == -1)
		return -1;
	m->old = table_find(j->table, nqn);
	m->taken = 0;
	m->changed = m->replaced = false;
	m->main_conflict = KEY_ANY;
	m->record =
	    (struct record){ .nqn = nqn, .created = j->now, .enabled = true };
	if (m->old == NULL)
		return 0;
	if (j->ctl.command.prune &&
	    entity_set_add(j, &m->in_source, m->old) == -1)
		return -1;
	/* It may have been disabled, so it is not enabled unasked. */
	if (m->old->record.damaged) {
		m->record.enabled = false;
		may_replace(m, "a damaged entry");
		return 0;
	}
	m->record = m->old->record;
	m->record.rows = NULL;
	m->record.nrows = m->record.cap = 0;
	return 0;
}

static int
end_entity(struct merge *m)
{
	const struct keyrow *rows[RECORD_CHOICES];
	struct job *j = m->job;
	struct record *r = &m->record;
	int result = 0;

	if (r->nqn == NULL)
		return 0;
	if (take_rows(m, KEY_SECRET, NULL) == -1)
		return -1;
	m->unchanged += !m->changed;
	*(m->old == NULL ? &m->added : &m->updated) += m->changed;
	if (m->changed && m->conflicts == 0 &&
	    (result = job_change(j, m->old, r)) == 0)
		result = job_audit(j, "import", r->nqn,
		    m->old == NULL  ? "added" :
			m->replaced ? "keys replaced" :
				      "keys added");
	if (record_openers(r, INT64_MAX, rows) == 0 &&
	    record_pins(r, INT64_MAX, rows) == 0 &&
	    table_family_of(j->table, r->nqn, strlen(r->nqn)) == NULL) {
		field_text(&j->ctl.fields, "nqn", r->nqn);
		ctl_record(&j->ctl);
	}
	record_free(r);
	return result;
}

static int
check_key(struct job *j, const struct cursor *in, const struct import_key *k)
{
	bool main_key = k->peer[0] == '\0';
	bool stated = k->scope == IMPORT_STATED || k->scope == IMPORT_DELEGATED;

	if (k->scope >= IMPORT_SCOPES ||
	    (k->scope == IMPORT_DELEGATED && k->key.kind != KEY_PSK) ||
	    (!stated &&
		main_key !=
		    (k->scope == IMPORT_WIDENED || k->scope == IMPORT_UNNAMED)))
		return fail_as(&j->ctl.err, UNSUPPORTED, "malformed import");
	if (in->failed || k->key.len == 0 || k->key.kind == KEY_PIN ||
	    ((!main_key || !stated) && !key_has_peers(k->key.kind)))
		return fail_as(&j->ctl.err, UNSUPPORTED, "malformed import");
	if (!main_key &&
	    (nqn_check(k->peer, strlen(k->peer), &j->ctl.err) == -1 ||
		job_check_scope(j, k->peer) == -1))
		return -1;
	return nqn_check(k->nqn, strlen(k->nqn), &j->ctl.err);
}

/* take_rows() cannot go back, so an entity's keys must come in order. */
static bool
goes_back(const struct merge *m, const struct import_key *k)
{
	return k->key.kind != m->last_kind ? k->key.kind < m->last_kind :
					     strcmp(k->peer, m->last_peer) < 0;
}

static int
merge_all(struct merge *m, struct import_key *k)
{
	struct job *j = m->job;
	struct cursor in = CURSOR(j->ctl.upload.data, j->ctl.upload.len);
	int order;

	for (j->ctl.steps = in.left; in.left > 0; m->number++) {
		get_import_key(&in, k);
		if (k->scope == IMPORT_KEYLESS && !in.failed) {
			if (entity_set_add(j, &m->in_source,
				table_find(j->table, k->nqn)) == -1)
				return -1;
			continue;
		}
		if (check_key(j, &in, k) == -1)
			return -1;
		order =
		    m->record.nqn == NULL ? 1 : strcmp(k->nqn, m->record.nqn);
		if (order < 0 || (order == 0 && goes_back(m, k)))
			return fail_as(&j->ctl.err, UNSUPPORTED,
			    "malformed import");
		if (order > 0 &&
		    (end_entity(m) == -1 || begin_entity(m, k->nqn) == -1))
			return -1;
		if (merge_key(m, k) == -1 || job_check_cancel(j) == -1)
			return -1;
		m->last_kind = k->key.kind;
		m->last_peer = k->peer;
		j->ctl.steps_done = j->ctl.upload.len - in.left;
	}
	return end_entity(m);
}

/* Removes the entities that match the pattern, but are not in the source. */
static int
prune(struct merge *m)
{
	struct job *j = m->job;
	struct entity *e;

	ctl_list(&j->ctl, "pruned");
	for (size_t at = 0; (e = index_each(&j->table->names, &at)) != NULL;) {
		if (fnmatch(j->ctl.command.nqn, entity_name(e), 0) != 0 ||
		    !job_sees(j, e) || entity_set_has(j, &m->in_source, e))
			continue;
		m->removed++;
		field_text(&j->ctl.fields, "nqn", entity_name(e));
		ctl_record(&j->ctl);
		advise_still_admitted(j, j->table, entity_name(e));
		if (job_change(j, e, NULL) == -1 ||
		    job_audit(j, "import", entity_name(e), "pruned") == -1)
			return -1;
	}
	return 0;
}

int
run_import(struct job *j)
{
	const char *noun =
	    j->ctl.command.key.kind == KEY_TLS ? "key" : "secret";
	struct merge m = { .job = j };
	struct import_key key;
	int result;

	ctl_list(&j->ctl, "cannot_connect_without_psk");
	result = merge_all(&m, &key);
	explicit_bzero(&key, sizeof(key));
	record_free(&m.record);
	/* A source that has lost its contents must not empty the keystore. */
	if (result == 0 && m.conflicts == 0 && j->ctl.command.prune &&
	    m.added + m.updated + m.unchanged > 0)
		result = prune(&m);
	index_free(&m.in_source);
	if (result == -1)
		return -1;
	if (m.rotating)
		return fail_as(&j->ctl.err, CONFLICT,
		    "%zu conflict%s with the keystore; nothing was imported; a "
		    "key can have one grace period at a time, so let those "
		    "that run end, or retire them",
		    m.conflicts, m.conflicts == 1 ? "" : "s");
	if (m.unnamed)
		return fail_as(&j->ctl.err, CONFLICT,
		    "%zu conflict%s with the keystore; nothing was imported; "
		    "where an NQN has per-peer %ss, the source must name "
		    "the peer that its %s is for",
		    m.conflicts, m.conflicts == 1 ? "" : "s", noun, noun);
	if (m.conflicts > 0 && m.by_peer)
		return fail_as(&j->ctl.err, CONFLICT,
		    "%zu conflict%s with the keystore; nothing was imported; "
		    "\"per-peer\" stores a %s for its own peer and leaves the "
		    "others theirs, while \"replace\" lets the source win",
		    m.conflicts, m.conflicts == 1 ? "" : "s", noun);
	if (m.conflicts > 0)
		return fail_as(&j->ctl.err, CONFLICT,
		    "%zu conflict%s with the keystore; nothing was imported; "
		    "\"replace\" lets the source win",
		    m.conflicts, m.conflicts == 1 ? "" : "s");
	send_effects(&m);
	job_advise(j);
	ctl_list(&j->ctl, "");
	field_bool(&j->ctl.fields, "dry_run", j->ctl.command.dry_run);
	field_count(&j->ctl.fields, "added", m.added);
	field_count(&j->ctl.fields, "updated", m.updated);
	field_count(&j->ctl.fields, "unchanged", m.unchanged);
	if (j->ctl.command.prune)
		field_count(&j->ctl.fields, "removed", m.removed);
	ctl_record(&j->ctl);
	return 0;
}
