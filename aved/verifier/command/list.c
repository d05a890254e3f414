/* The listings that come from the store, a page at a time. */
#include <fnmatch.h>
#include <stdio.h>

#include "aved/verifier/command/commands.h"

#define PAGE 1000

/* A pattern with no wild card matches any name that contains it. */
static bool
matches(const char *pattern, const char *nqn)
{
	return strstr(nqn, pattern) != NULL || fnmatch(pattern, nqn, 0) == 0;
}

/* Counts a name of the page. Returns its entity, if the pattern matches it. */
static struct entity *
take_name(struct job *j, const char *nqn)
{
	struct entity *e = table_find(j->table, nqn);

	j->page_items++;
	if (e == NULL)
		return NULL;
	strlcpy(j->page_last, nqn, sizeof(j->page_last));
	return matches(j->ctl.command.nqn, nqn) && job_sees(j, e) ? e : NULL;
}

static void
list_entity(void *arg, const char *nqn)
{
	struct job *j = arg;
	const struct entity *e = take_name(j, nqn);
	const struct keyrow *rows[RECORD_CHOICES];
	const struct record *r;
	size_t peers = 0, outgoing = 0, tls = 0;

	if (e == NULL)
		return;
	r = &e->record;
	for (size_t i = 0; i < r->nrows; i++) {
		if (!job_sees_key(j, &r->rows[i]))
			continue;
		tls += r->rows[i].key.kind == KEY_TLS;
		outgoing += r->rows[i].outgoing;
		peers += !r->rows[i].outgoing && r->rows[i].peer[0] != '\0' &&
		    r->rows[i].key.kind == KEY_SECRET;
	}
	field_text(&j->ctl.fields, "nqn", nqn);
	field_text(&j->ctl.fields, "state", entity_state_name(e));
	field_bool(&j->ctl.fields, "secret",
	    record_find(r, KEY_SECRET, "", false) != NULL);
	field_count(&j->ctl.fields, "peer_secrets", peers);
	field_bool(&j->ctl.fields, "psk",
	    record_find(r, KEY_PSK, "", false) != NULL);
	field_bool(&j->ctl.fields, "cert", entity_pins(e) > 0);
	field_bool(&j->ctl.fields, "can_connect",
	    r->enabled &&
		entity_openers(e, table_family_of(j->table, nqn, e->nqn_len),
		    j->now, rows) +
			entity_pins(e) >
		    0);
	field_bool(&j->ctl.fields, "rotating", outgoing > 0);
	field_bool(&j->ctl.fields, "tls", tls > 0);
	ctl_record(&j->ctl);
}

/* Goes on from the last page. */
static int
list_page(struct job *j, void (*each)(void *, const char *))
{
	char after[NQN_SIZE];

	strlcpy(after, j->page_last, sizeof(after));
	j->page_items = 0;
	if (store_names(j->store, after, PAGE, each, j, &j->ctl.err) == -1)
		return -1;
	j->ctl.more = j->page_items == PAGE && strcmp(after, j->page_last) != 0;
	return 0;
}

int
list_entities(struct job *j)
{
	return list_page(j, list_entity);
}

static bool
is_wanted(const struct job *j, const struct keyrow *row, int64_t last)
{
	const struct command *c = &j->ctl.command;

	return job_sees_key(j, row) && (!c->outgoing || row->outgoing) &&
	    (!row->outgoing || row->expires > j->now) &&
	    span_since(row->created, j->now) >= c->older &&
	    (last == 0 || span_since(last, j->now) >= c->unused);
}

static void
list_keys_of(struct job *j, struct entity *e)
{
	struct buf *f = &j->ctl.fields;
	int64_t last;

	EACH_CHANGED_ROW(row, &e->record, NONE_KEPT) {
		if (!is_wanted(j, row, last = entity_usage(e, row)->last))
			continue;
		field_text(f, "nqn", entity_name(e));
		field_text(f, "peer", row->peer[0] != '\0' ? row->peer : NULL);
		field_text(f, "kind", key_kind_name(row->key.kind));
		field_bool(f, "family", e->record.family);
		field_time(f, "created", row->created);
		field_time(f, "expires", row->expires);
		field_time(f, "last_used", last);
		ctl_record(&j->ctl);
	}
}

static void
list_named_keys(void *arg, const char *nqn)
{
	struct entity *e = take_name(arg, nqn);

	if (e != NULL)
		list_keys_of(arg, e);
}

int
list_keys(struct job *j)
{
	struct entity *e;

	if (list_page(j, list_named_keys) == -1)
		return -1;
	for (size_t at = 0; !j->ctl.more &&
	     (e = index_each(&j->table->families, &at)) != NULL;)
		if (matches(j->ctl.command.nqn, entity_name(e)) &&
		    job_sees(j, e))
			list_keys_of(j, e);
	return 0;
}

static void
list_delegation(struct job *j, const struct entity *e)
{
	if (e == NULL || !e->record.delegated || !job_sees(j, e))
		return;
	field_text(&j->ctl.fields, "nqn", entity_name(e));
	field_bool(&j->ctl.fields, "family", e->record.family);
	ctl_record(&j->ctl);
}

static void
list_named_delegation(void *j, const char *nqn)
{
	list_delegation(j, take_name(j, nqn));
}

int
list_delegations(struct job *j)
{
	const struct entity *e;

	if (list_page(j, list_named_delegation) == -1)
		return -1;
	for (size_t at = 0; !j->ctl.more &&
	     (e = index_each(&j->table->families, &at)) != NULL;)
		list_delegation(j, e);
	return 0;
}

/* A scope hides the lines about the whole store, a family, or another peer. */
static bool
sees_line(const struct job *j, const struct audit *a)
{
	const char *peer = strstr(a->detail, "peer ");

	return j->ctl.scope == NULL ||
	    (*a->nqn != '\0' && ctl_covers(&j->ctl, a->nqn) &&
		strncmp(a->action, "family", 6) != 0 &&
		strncmp(a->detail, "family", 6) != 0 &&
		strcmp(a->detail, "prefix") != 0 &&
		(peer == NULL || ctl_covers(&j->ctl, peer + 5)));
}

static void
list_change(void *arg, const struct audit *a)
{
	struct job *j = arg;

	j->page_items++;
	j->page_last_id = a->id;
	if (!matches(j->ctl.command.nqn, a->nqn) || !sees_line(j, a))
		return;
	field_time(&j->ctl.fields, "time", a->time);
	field_number(&j->ctl.fields, "uid",
	    a->uid == AUDIT_NOBODY ? FIELD_NULL : FIELD_NUMBER, a->uid);
	field_text(&j->ctl.fields, "action", a->action);
	field_text(&j->ctl.fields, "nqn", *a->nqn != '\0' ? a->nqn : NULL);
	field_text(&j->ctl.fields, "detail",
	    *a->detail != '\0' ? a->detail : NULL);
	field_text(&j->ctl.fields, "node", *a->node != '\0' ? a->node : NULL);
	ctl_record(&j->ctl);
}

/* Other nodes trim theirs when they replay this job's audit line. */
int
trim_audit(struct job *j)
{
	uint32_t age = j->ctl.command.older;
	char detail[32];
	size_t removed;

	if (age == 0)
		return fail_as(&j->ctl.err, BAD_INPUT, "the time is missing");
	snprintf(detail, sizeof(detail), AUDIT_TRIM_PREFIX "%us", age);
	if (job_audit(j, AUDIT_TRIM, "", detail) == -1)
		return -1;
	if (store_trim_trail(j->store, j->now - age, &removed, &j->ctl.err) ==
	    -1)
		return job_store_failed(j);
	field_count(&j->ctl.fields, "removed", removed);
	ctl_record(&j->ctl);
	return 0;
}

int
list_audit(struct job *j)
{
	j->page_items = 0;
	if (store_trail(j->store, j->page_last_id, PAGE, list_change, j,
		&j->ctl.err) == -1)
		return -1;
	j->ctl.more = j->page_items == PAGE;
	return 0;
}
