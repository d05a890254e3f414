/* Putting a key into a record, with or without a grace period for the old. */
#include <stdio.h>

#include "aved/verifier/command/commands.h"

static int
put_row(struct job *j, struct record *r, struct keyrow *row)
{
	int result;

	row->version = j->version;
	result = record_set(r, row);
	explicit_bzero(row, sizeof(*row));
	return result == -1 ? fail(&j->ctl.err, "out of memory") : 0;
}

/* Call it before the record is changed. A key that is known keeps its stamp. */
uint64_t
stamp_for(const struct job *j, const struct record *r, const char *peer,
    const struct key *key)
{
	const struct keyrow *current = record_find(r, key->kind, peer, false);
	const struct keyrow *old = record_find(r, key->kind, peer, true);

	if (current != NULL && key_equal(&current->key, key))
		return current->stamp;
	if (old != NULL && key_equal(&old->key, key))
		return old->stamp;
	/* An older node would rotate without stamps, and so upset the order. */
	if (key->kind != KEY_SECRET ||
	    (j->old_node.certain && j->table->delegations == 0))
		return 0;
	return current != NULL ||
		record_find(r, KEY_SECRET, "", false) != NULL ?
	    j->version :
	    0;
}

int
put_key(struct job *j, struct record *r, const char *peer,
    const struct key *key, uint64_t stamp)
{
	return put_row(j, r,
	    &(struct keyrow){
		.peer = peer, .key = *key, .created = j->now, .stamp = stamp });
}

bool
grace_is_running(const struct job *j, const struct record *r, const char *peer,
    const struct key *key)
{
	const struct keyrow *old = record_find(r, key->kind, peer, true);

	return old != NULL && old->expires > j->now &&
	    !key_equal(&old->key, key);
}

int
begin_grace(struct job *j, struct record *r, const char *peer,
    const struct key *key)
{
	const struct keyrow *current = record_find(r, key->kind, peer, false);
	/* The clock counts whole seconds; the period is never cut short. */
	struct keyrow row = { .peer = peer,
		.outgoing = true,
		.key.kind = key->kind,
		.created = j->now,
		.expires = j->now + j->ctl.command.grace + 1 };

	if (current != NULL) {
		row.key = current->key;
		row.created = current->created;
		row.stamp = current->stamp;
	} else if (key->kind != KEY_PSK && peer[0] == '\0')
		return 0;
	return put_row(j, r, &row);
}

const char *
key_noun(const struct record *r, enum key_kind kind)
{
	return r->family ? "family" : key_kind_name(kind);
}

int
audit_key(struct job *j, const struct record *r, enum key_kind kind,
    const char *verb, const char *peer, uint32_t grace)
{
	char action[32], detail[NQN_SIZE + 32] = "";

	snprintf(action, sizeof(action), "%s %s", key_noun(r, kind), verb);
	if (grace > 0)
		snprintf(detail, sizeof(detail), "grace %us%s", grace,
		    *peer != '\0' ? ", " : "");
	if (*peer != '\0') {
		strlcat(detail, "peer ", sizeof(detail));
		strlcat(detail, peer, sizeof(detail));
	}
	return job_audit(j, action, r->nqn, detail);
}
