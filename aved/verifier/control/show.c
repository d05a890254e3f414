/* What the running verifier knows: status, one entity, and connections. */
#include <stdio.h>

#include "aved/verifier/verifier.h"

int
show_status(struct ctl_request *ctl)
{
	struct verifier *v = verifier_of(ctl);
	struct buf *f = &ctl->fields;
	uint64_t refused = 0;

	for (enum cause cause = CAUSE_OK + 1; cause < CAUSES; cause++)
		refused += v->auth.counts.verdicts[cause];
	field_text(f, "nqn", v->settings.nqn);
	command_status_begin(ctl);
	if (ctl->scope != NULL) {
		field_text(f, "only", ctl->scope);
		ctl_record(ctl);
		return 0;
	}
	field_count(f, "generation", v->table.revision.generation);
	field_text(f, "digest", v->table.revision.text);
	field_time(f, "last_backup", v->worker.backed_up);
	if (IN_CLUSTER(v))
		cluster_status(v->cluster, f);
	field_count(f, "entities", v->table.names.count);
	field_count(f, "disabled", v->table.disabled);
	field_count(f, "damaged", v->table.damaged);
	field_count(f, "families", v->table.families.count);
	field_count(f, "damaged_families", v->table.damaged_families);
	field_count(f, "connections", v->auth.open);
	field_count(f, "accepted", v->auth.counts.verdicts[CAUSE_OK]);
	field_count(f, "refused", refused);
	field_bool(f, "access_log", v->auth.access.on);
	field_count(f, "access_lines_lost",
	    spool_stats(&v->auth.access.spool).lost);
	field_bool(f, "keys_locked", vault_locked());
	field_limit(f, "locked_memory_limit", vault_limit());
	command_status_end(ctl);
	return 0;
}

/* How many of an entity's connections that key opened; with NULL, any key. */
static size_t
count_sessions(struct verifier *v, const struct entity *e,
    const struct key *key)
{
	struct session *s;
	size_t count = 0;

	TAILQ_FOREACH(s, &v->auth.sessions, entry)
		count += s->state == SESSION_OPEN &&
		    strcmp(s->nqn, entity_name(e)) == 0 &&
		    (key == NULL || key_equal(&s->key, key));
	return count;
}

static const char *
form_of(const struct keyrow *row, bool member, char *text, size_t size)
{
	if (row->key.len == 0 && row->key.kind == KEY_PSK && member)
		return "the family's PSK";
	if (row->key.len == 0 && row->key.kind == KEY_TLS)
		return "the main TLS key";
	if (row->key.len == 0)
		return row->key.kind == KEY_PSK ? "the secret" :
						  "the main secret";
	if (row->key.kind == KEY_PIN) {
		strlcpy(text, "SHA256:", size);
		hex_encode(text + strlen(text), row->key.bytes, row->key.len);
	} else
		snprintf(text, size, "%s-1:%02u",
		    row->key.kind == KEY_SECRET ? "DHHC" : "NVMeTLSkey",
		    row->key.hash);
	return text;
}

/* Counts the connections by the keys that an entity's first PSK replaces. */
static size_t
count_stand_ins(struct job *j, const struct entity *e,
    const struct entity *family)
{
	const struct keyrow *rows[RECORD_CHOICES];
	size_t n = entity_openers(e, family, j->now, rows), count = 0;

	while (n-- > 1)
		count += count_sessions(verifier_of(&j->ctl), e, &rows[n]->key);
	return count;
}

static void
show_key(struct job *j, struct entity *e, const struct entity *family,
    const struct keyrow *row)
{
	const struct usage *usage = entity_usage(e, row);
	struct buf *f = &j->ctl.fields;
	size_t connections = 0;
	char form[80];

	if (row->peer[0] == '\0')
		connections = row->key.len == 0 ?
		    count_stand_ins(j, e, family) :
		    count_sessions(verifier_of(&j->ctl), e, &row->key);
	field_text(f, "kind", key_kind_name(row->key.kind));
	field_text(f, "peer", row->peer[0] != '\0' ? row->peer : NULL);
	field_text(f, "state", row->outgoing ? "outgoing" : "current");
	field_text(f, "form", form_of(row, family != NULL, form, sizeof(form)));
	field_span(f, "age", span_since(row->created, j->now));
	field_time(f, "expires", row->expires);
	field_count(f, "uses", usage->count);
	field_time(f, "last_used", usage->last);
	field_count(f, "connections", connections);
	/* A use at another node is not counted, but has a time. */
	field_bool(f, "in_use",
	    usage->count > 0 || connections > 0 ||
		usage->last > verifier_of(&j->ctl)->ctl_server.started);
	field_count(f, "version", row->version);
	ctl_record(&j->ctl);
}

int
show_entity(struct ctl_request *ctl)
{
	struct job *j = (struct job *)ctl;
	struct entity *e = job_entity(j), *family;
	struct buf *f = &j->ctl.fields;

	if (e == NULL)
		return -1;
	family = table_family_of(j->table, entity_name(e), e->nqn_len);
	field_text(f, "nqn", entity_name(e));
	field_text(f, "state", entity_state_name(e));
	field_text(f, "family",
	    family != NULL && job_sees(j, family) ? entity_name(family) : NULL);
	field_time(f, "created", e->record.created);
	field_count(f, "version", e->record.version);
	field_count(f, "connections",
	    count_sessions(verifier_of(&j->ctl), e, NULL));
	field_time(f, "counted_since",
	    verifier_of(&j->ctl)->ctl_server.started);
	field_count(f, "successes", e->successes.count);
	field_time(f, "last_success", e->successes.last);
	field_count(f, "failures", e->failures.count);
	field_time(f, "last_failure", e->failures.last);
	field_text(f, "last_failure_cause",
	    e->failures.count > 0 ? causes[e->last_cause].text : NULL);
	field_bool(f, "delegated", e->record.delegated);
	ctl_record(&j->ctl);
	ctl_list(&j->ctl, "keys");
	for (size_t i = 0; i < e->record.nrows; i++)
		if (job_sees_key(j, &e->record.rows[i]))
			show_key(j, e, family, &e->record.rows[i]);
	return 0;
}

/* The prefix of the family whose key opened a connection, or NULL. */
static const char *
opened_by_family(const struct job *j, const struct session *s)
{
	struct entity *owner;

	if (table_opener(j->table, s->nqn, &s->key, j->now, &owner) == NULL ||
	    !owner->record.family || !job_sees(j, owner))
		return NULL;
	return entity_name(owner);
}

int
show_connections(struct ctl_request *ctl)
{
	struct job *j = (struct job *)ctl;
	struct buf *f = &j->ctl.fields;
	struct session *s;

	TAILQ_FOREACH(s, &verifier_of(&j->ctl)->auth.sessions, entry) {
		bool psk = s->key.kind != KEY_PIN;

		if (s->state != SESSION_OPEN || !ctl_covers(ctl, s->nqn))
			continue;
		field_text(f, "nqn", s->nqn);
		field_text(f, "address", ADDRESS_TEXT(&s->from));
		field_text(f, "key", key_kind_name(s->key.kind));
		field_text(f, "suite", s->suite);
		field_text(f, "group", s->group);
		field_number(f, "identity", psk ? FIELD_NUMBER : FIELD_NULL,
		    s->identity);
		field_text(f, "formula", psk ? formula_name(s->formula) : NULL);
		field_span(f, "age", (clock_now() - s->since) / SECOND);
		field_count(f, "accepted", s->accepted);
		field_count(f, "refused", s->refused);
		field_text(f, "family", opened_by_family(j, s));
		field_bool(f, "delegated", session_is_delegated(s));
		ctl_record(&j->ctl);
	}
	return 0;
}
