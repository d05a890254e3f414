/* Commands that change one entity or family. */
#include "aved/verifier/command/commands.h"

/* Changes a copy of the record. 1 if it did, 0 if there was no need, or -1. */
typedef int editor(struct job *, struct record *);

static editor enable, delegate;

static int
audit_command(struct job *j, const struct record *r, const char *verb)
{
	const struct command *c = &j->ctl.command;

	return audit_key(j, r, c->key.kind, verb, c->peer, c->grace);
}

static void
reply_changed(struct job *j, bool changed)
{
	field_text(&j->ctl.fields, job_on_family(j) ? "prefix" : "nqn",
	    j->ctl.command.nqn);
	field_bool(&j->ctl.fields, "changed", changed);
	ctl_record(&j->ctl);
}

static int
edit(struct job *j, editor *change)
{
	const struct command *c = &j->ctl.command;
	struct entity *e = job_entity(j);
	struct record r;
	int result;

	if (e == NULL || job_check_change(j, c->nqn) == -1)
		return -1;
	if (e->record.damaged)
		return fail_as(&j->ctl.err, DAMAGED,
		    "%s: its stored state is damaged; restore a backup, or "
		    "remove it and add it again",
		    c->nqn);
	/* A dry run of a new key needs none of the other peers' secrets. */
	if ((c->dry_run && c->verb == CTL_KEY_SET ?
		    record_excerpt(&r, &e->record, c->peer) :
		    record_copy(&r, &e->record)) == -1)
		return fail(&j->ctl.err, "out of memory");
	if ((result = change(j, &r)) == 1 && !c->dry_run &&
	    job_change(j, e, &r) == -1)
		result = -1;
	record_free(&r);
	if (result == -1)
		return -1;
	if (change != enable && change != delegate && !c->dry_run)
		job_advise(j);
	reply_changed(j, result);
	return 0;
}

int
edit_add(struct job *j)
{
	const struct command *c = &j->ctl.command;
	struct record r = { .nqn = c->nqn, .created = j->now, .enabled = true };
	bool ok;

	if (table_find(j->table, c->nqn) != NULL)
		return fail_as(&j->ctl.err, EXISTS,
		    "%s: the entity already exists", c->nqn);
	if (c->key.kind != KEY_SECRET || c->key.len == 0 ||
	    (c->psk.len > 0 && c->psk.kind != KEY_PSK))
		return fail_as(&j->ctl.err, UNSUPPORTED, "malformed command");
	ok = put_key(j, &r, c->peer, &c->key, 0) == 0 &&
	    (c->psk.len == 0 || put_key(j, &r, "", &c->psk, 0) == 0) &&
	    job_change(j, NULL, &r) == 0 &&
	    job_audit(j, "entity add", c->nqn,
		c->psk.len > 0 ? "secret, psk" : "secret") == 0;
	record_free(&r);
	if (!ok)
		return -1;
	if (!c->dry_run)
		job_advise(j);
	reply_changed(j, true);
	return 0;
}

int
edit_add_family(struct job *j)
{
	const struct command *c = &j->ctl.command;
	struct record r = { .nqn = c->nqn,
		.created = j->now,
		.enabled = true,
		.family = true };
	bool ok;

	if (table_find_family(j->table, c->nqn) != NULL)
		return fail_as(&j->ctl.err, EXISTS,
		    "%s: the family already exists", c->nqn);
	if (c->key.len == 0)
		return fail_as(&j->ctl.err, UNSUPPORTED, "malformed command");
	ok = put_key(j, &r, "", &c->key, 0) == 0 &&
	    job_change(j, NULL, &r) == 0 &&
	    job_audit(j, "family add", c->nqn, "psk") == 0;
	record_free(&r);
	if (!ok)
		return -1;
	if (!c->dry_run) {
		advise_members(j, true);
		job_advise(j);
	}
	reply_changed(j, true);
	return 0;
}

int
edit_remove(struct job *j)
{
	struct entity *e = job_entity(j);

	if (e == NULL || job_change(j, e, NULL) == -1 ||
	    job_audit(j, e->record.family ? "family remove" : "entity remove",
		entity_name(e), "") == -1)
		return -1;
	if (e->record.family)
		advise_members(j, false);
	else
		advise_still_admitted(j, j->table, entity_name(e));
	reply_changed(j, true);
	return 0;
}

static int
enable(struct job *j, struct record *r)
{
	bool on = j->ctl.command.verb == CTL_ENTITY_ENABLE;

	if (r->enabled == on)
		return 0;
	r->enabled = on;
	return job_audit(j, on ? "entity enable" : "entity disable", r->nqn,
		   "") ?
	    -1 :
	    1;
}

int
edit_enable(struct job *j)
{
	return edit(j, enable);
}

static int
delegate(struct job *j, struct record *r)
{
	enum ctl_verb verb = j->ctl.command.verb;
	bool on = verb == CTL_DELEGATE || verb == CTL_FAMILY_DELEGATE;

	if (r->delegated == on)
		return 0;
	if (on && rotation_check_delegation(j, r) == -1)
		return -1;
	if (on && record_find(r, KEY_PSK, "", false) == NULL)
		ctl_warn(&j->ctl,
		    "%s has no PSK of its own, and a delegation counts only on "
		    "a connection by that; \"psk set\" gives it one",
		    r->nqn);
	r->delegated = on;
	return job_audit(j, on ? "delegation add" : "delegation remove", r->nqn,
		   r->family ? "prefix" : "") == -1 ?
	    -1 :
	    1;
}

int
edit_delegation(struct job *j)
{
	return edit(j, delegate);
}

static int
set_key(struct job *j, struct record *r)
{
	const struct command *c = &j->ctl.command;
	const struct keyrow *current =
	    record_find(r, c->key.kind, c->peer, false);
	bool same = current != NULL && key_equal(&current->key, &c->key);
	uint64_t stamp = stamp_for(j, r, c->peer, &c->key);
	const struct entity *owner;

	if (c->key.len == 0)
		return fail_as(&j->ctl.err, UNSUPPORTED, "malformed command");
	if (c->key.kind == KEY_PIN &&
	    (owner = table_find_pin(j->table, &c->key)) != NULL &&
	    strcmp(entity_name(owner), c->nqn) != 0)
		return fail_as(&j->ctl.err, CONFLICT,
		    "the certificate is already pinned to %s",
		    job_sees(j, owner) ? entity_name(owner) : "another entity");
	if (same &&
	    (c->grace > 0 || !record_find(r, c->key.kind, c->peer, true)))
		return 0;
	if (c->grace == 0)
		record_unset(r, c->key.kind, c->peer, true);
	else if (grace_is_running(j, r, c->peer, &c->key))
		return fail_as(&j->ctl.err, CONFLICT,
		    "%s: a grace period is already running; end it with \"%s "
		    "retire\" first",
		    c->nqn, key_noun(r, c->key.kind));
	else if (begin_grace(j, r, c->peer, &c->key) == -1)
		return -1;
	if (!same && put_key(j, r, c->peer, &c->key, stamp) == -1)
		return -1;
	return audit_command(j, r, "set") == -1 ? -1 : 1;
}

int
edit_set(struct job *j)
{
	return edit(j, set_key);
}

static int
retire_key(struct job *j, struct record *r)
{
	const struct command *c = &j->ctl.command;

	if (!record_unset(r, c->key.kind, c->peer, true))
		return fail_as(&j->ctl.err, NOT_FOUND,
		    "%s: that %s has no grace period running", c->nqn,
		    c->key.kind == KEY_TLS ? "TLS key" :
					     key_noun(r, c->key.kind));
	return audit_command(j, r, "retire") == -1 ? -1 : 1;
}

int
edit_retire(struct job *j)
{
	return edit(j, retire_key);
}

static int
unset_key(struct job *j, struct record *r)
{
	const struct command *c = &j->ctl.command;
	const struct entity *family =
	    table_family_of(j->table, c->nqn, strlen(c->nqn));
	const struct keyrow *rows[RECORD_CHOICES];

	record_unset(r, c->key.kind, c->peer, true);
	if (!record_unset(r, c->key.kind, c->peer, false))
		return fail_as(&j->ctl.err, NOT_FOUND, "%s has no %s%s%s",
		    c->nqn,
		    c->key.kind == KEY_TLS ? "TLS key" :
					     key_kind_name(c->key.kind),
		    c->peer[0] != '\0' ? " for peer " : "", c->peer);
	if (c->key.kind == KEY_PSK && family != NULL)
		ctl_warn(&j->ctl, "the PSK of %s opens connections as %s again",
		    FAMILY_TITLE(j, family), c->nqn);
	else if (c->key.kind == KEY_PSK && record_openers(r, j->now, rows) > 0)
		ctl_warn(&j->ctl,
		    "the secret of %s opens connections again; whoever knows "
		    "it can pose as the AVE to that entity",
		    c->nqn);
	return audit_command(j, r, "remove") == -1 ? -1 : 1;
}

int
edit_unset(struct job *j)
{
	return edit(j, unset_key);
}
