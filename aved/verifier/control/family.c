/* "family list": each family, and the connections that its PSKs opened. */
#include "aved/verifier/verifier.h"

/* A line of the listing. */
struct family_line {
	struct entity *family;
	size_t connections, outgoing;
};

static int
by_prefix(const void *a, const void *b)
{
	return strcmp(entity_name(((const struct family_line *)a)->family),
	    entity_name(((const struct family_line *)b)->family));
}

static void
count_connections(struct job *j, struct family_line *all, size_t count)
{
	const struct keyrow *row;
	struct family_line sought, *t;
	struct session *s;

	TAILQ_FOREACH(s, &verifier_of(&j->ctl)->auth.sessions, entry) {
		if (s->state != SESSION_OPEN ||
		    (row = table_opener(j->table, s->nqn, &s->key, j->now,
			 &sought.family)) == NULL ||
		    !sought.family->record.family ||
		    (t = bsearch(&sought, all, count, sizeof(*t), by_prefix)) ==
			NULL)
			continue;
		t->connections++;
		t->outgoing += row->outgoing;
	}
}

static void
show_family(struct job *j, const struct family_line *t)
{
	const struct record *r = &t->family->record;
	const struct keyrow *psk = record_find(r, KEY_PSK, "", false);
	const struct keyrow *old = record_find(r, KEY_PSK, "", true);
	struct buf *f = &j->ctl.fields;

	field_text(f, "prefix", r->nqn);
	field_text(f, "state", entity_state_name(t->family));
	field_number(f, "psk_age", psk != NULL ? FIELD_SPAN : FIELD_NULL,
	    psk != NULL ? span_since(psk->created, j->now) : 0);
	field_count(f, "connections", t->connections);
	field_time(f, "last_used", t->family->successes.last);
	field_time(f, "grace_ends", old != NULL ? old->expires : 0);
	field_count(f, "outgoing_connections", t->outgoing);
	ctl_record(&j->ctl);
}

int
show_families(struct ctl_request *ctl)
{
	struct job *j = (struct job *)ctl;
	size_t count = j->table->families.count, at = 0;
	struct family_line *all = calloc(count + 1, sizeof(*all));

	if (all == NULL)
		return fail(&ctl->err, "out of memory");
	for (size_t i = 0; i < count; i++)
		all[i].family = index_each(&j->table->families, &at);
	qsort(all, count, sizeof(*all), by_prefix);
	count_connections(j, all, count);
	for (size_t i = 0; i < count; i++)
		show_family(j, &all[i]);
	free(all);
	return 0;
}
