/* The listings that come from the store, a page at a time. */
#include <fnmatch.h>

#include "aved/verifier/job.h"

#define PAGE 1000

/* A pattern with no wild card matches any name that contains it. */
static bool
matches(const char *pattern, const char *nqn)
{
	return strstr(nqn, pattern) != NULL || fnmatch(pattern, nqn, 0) == 0;
}

static void
list_entity(void *arg, const char *nqn)
{
	struct job *j = arg;
	const struct entity *e = table_find(j->table, nqn);
	const struct keyrow *rows[RECORD_CHOICES];
	const struct record *r;
	size_t peers = 0, outgoing = 0;

	j->page_items++;
	if (e == NULL)
		return;
	strlcpy(j->page_last, nqn, sizeof(j->page_last));
	if (!matches(j->call.command.nqn, nqn))
		return;
	r = &e->record;
	for (size_t i = 0; i < r->nrows; i++) {
		outgoing += r->rows[i].outgoing;
		peers += !r->rows[i].outgoing && r->rows[i].peer[0] != '\0';
	}
	field_text(&j->call.fields, "nqn", nqn);
	field_text(&j->call.fields, "state", entity_state_name(e));
	field_bool(&j->call.fields, "secret",
	    record_find(r, KEY_SECRET, "", false) != NULL);
	field_count(&j->call.fields, "peer_secrets", peers);
	field_bool(&j->call.fields, "psk",
	    record_find(r, KEY_PSK, "", false) != NULL);
	field_bool(&j->call.fields, "cert", entity_pins(e) > 0);
	field_bool(&j->call.fields, "can_connect",
	    r->enabled &&
		entity_openers(e, table_family_of(j->table, nqn, e->nqn_len),
		    j->now, rows) +
			entity_pins(e) >
		    0);
	field_bool(&j->call.fields, "rotating", outgoing > 0);
	call_record(&j->call);
}

int
list_entities(struct job *j)
{
	char after[NQN_SIZE];

	strlcpy(after, j->page_last, sizeof(after));
	j->page_items = 0;
	if (store_names(j->store, after, PAGE, list_entity, j, &j->call.err) ==
	    -1)
		return -1;
	j->call.more =
	    j->page_items == PAGE && strcmp(after, j->page_last) != 0;
	return 0;
}

static void
list_change(void *arg, const struct audit *a)
{
	struct job *j = arg;

	j->page_items++;
	j->page_last_id = a->id;
	if (!matches(j->call.command.nqn, a->nqn))
		return;
	field_time(&j->call.fields, "time", a->time);
	field_number(&j->call.fields, "uid",
	    a->uid == AUDIT_NOBODY ? FIELD_NULL : FIELD_NUMBER, a->uid);
	field_text(&j->call.fields, "action", a->action);
	field_text(&j->call.fields, "nqn", *a->nqn != '\0' ? a->nqn : NULL);
	field_text(&j->call.fields, "detail",
	    *a->detail != '\0' ? a->detail : NULL);
	call_record(&j->call);
}

int
list_audit(struct job *j)
{
	j->page_items = 0;
	if (store_trail(j->store, j->page_last_id, PAGE, list_change, j,
		&j->call.err) == -1)
		return -1;
	j->call.more = j->page_items == PAGE;
	return 0;
}
