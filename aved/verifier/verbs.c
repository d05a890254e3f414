#include <stdio.h>

#include "aved/verifier/verifier.h"
#include "common/sandbox/sandbox.h"

enum {
	HARMLESS = 1, /* allowed on the read-only socket */
	IN_STORE = 2, /* runs in the store's thread */
	NAMED = 4,    /* is about one entity */
	BULK = 8,     /* holds much memory, so one at a time */
	UPLOADS = 16,
	REHEARSES = 32 /* can be a dry run */
};

static job_function set_log, ask_reload;

static const struct verb {
	job_function *run;
	int flags;
	const char *logged_as;
} verbs[CTL_VERBS] = {
	[CTL_STATUS] = { show_status, HARMLESS, NULL },
	[CTL_METRICS] = { show_metrics, HARMLESS, NULL },
	[CTL_CONNECTIONS] = { show_connections, 0, NULL },
	[CTL_AUDIT] = { list_audit, IN_STORE, NULL },
	[CTL_RELOAD] = { ask_reload, 0, NULL },
	[CTL_LOG_VERBOSE] = { set_log, 0, NULL },
	[CTL_LOG_BRIEF] = { set_log, 0, NULL },
	[CTL_ENTITY_ADD] = { edit_add, IN_STORE | NAMED | REHEARSES, "added" },
	[CTL_ENTITY_LIST] = { list_entities, IN_STORE, NULL },
	[CTL_ENTITY_SHOW] = { show_entity, NAMED, NULL },
	[CTL_ENTITY_REMOVE] = { edit_remove, IN_STORE | NAMED, "removed" },
	[CTL_ENTITY_DISABLE] = { edit_enable, IN_STORE | NAMED, "disabled" },
	[CTL_ENTITY_ENABLE] = { edit_enable, IN_STORE | NAMED, "enabled" },
	[CTL_KEY_SET] = { edit_set, IN_STORE | NAMED | REHEARSES,
	    "set a key of" },
	[CTL_KEY_RETIRE] = { edit_retire, IN_STORE | NAMED,
	    "retired a key of" },
	[CTL_KEY_REMOVE] = { edit_unset, IN_STORE | NAMED, "removed a key of" },
	[CTL_IMPORT] = { run_import, IN_STORE | BULK | UPLOADS | REHEARSES,
	    "imported" },
	[CTL_BACKUP] = { run_backup, IN_STORE | BULK, NULL },
	[CTL_RESTORE] = { run_restore, IN_STORE | BULK | UPLOADS, "restored" },
};

static int
set_log(struct job *j)
{
	struct verifier *v = j->verifier;

	v->settings.verbose = j->command.verb == CTL_LOG_VERBOSE;
	/* The parent remembers it across reloads and restarts. */
	chan_send(&v->parent, MSG_VERBOSE, -1, &v->settings.verbose, 1);
	field_text(&j->fields, "log",
	    v->settings.verbose ? "verbose" : "brief");
	job_record(j);
	return 0;
}

static int
ask_reload(struct job *j)
{
	struct verifier *v = j->verifier;

	if (v->control.reloading != NULL)
		return fail(&j->err, "another reload is running");
	v->control.reloading = j;
	chan_send(&v->parent, MSG_RELOAD, -1, NULL, 0);
	return 0;
}

int
verb_reloaded(void *arg, struct message *m)
{
	struct verifier *v = arg;
	struct job *j = v->control.reloading;
	bool failed = get_u8(&m->body) != 0;
	char line[CTL_TEXT_MAX + 1];
	const uint8_t *end;
	size_t len;

	if (j == NULL)
		return -1;
	v->control.reloading = NULL;
	field_bool(&j->fields, "reloaded", !failed);
	field_bool(&j->fields, "needs_restart", !failed && m->body.left > 0);
	job_record(j);
	while ((end = memchr(m->body.p, '\n', m->body.left)) != NULL) {
		len = (size_t)(end - m->body.p);
		snprintf(line, sizeof(line), "%.*s", (int)len,
		    (const char *)get_bytes(&m->body, len + 1));
		if (failed)
			job_fault(j, 0, line);
		else
			job_warn(j, "%s", line);
	}
	if (failed) {
		fail(&j->err,
		    "reload failed; the old configuration stays in force");
		j->failed = true;
	}
	control_deliver(j);
	return 0;
}

static int
check_names(struct job *j)
{
	const struct command *c = &j->command;

	if (nqn_check(c->nqn, strlen(c->nqn), &j->err) == -1)
		return -1;
	if (c->peer[0] == '\0')
		return 0;
	if (c->key.kind != KEY_SECRET)
		return fail(&j->err, "only a secret can have a peer");
	return nqn_check(c->peer, strlen(c->peer), &j->err);
}

int
verb_prepare(struct job *j, bool read_only)
{
	const struct command *c = &j->command;
	const struct verb *verb = &verbs[c->verb];
	struct control *control = &j->verifier->control;

	if (read_only && !(verb->flags & HARMLESS))
		return fail(&j->err,
		    "this socket is read-only: it answers status and metrics");
	if ((c->upload > 0 && !(verb->flags & UPLOADS)) ||
	    (c->dry_run && !(verb->flags & REHEARSES)))
		return fail(&j->err, "malformed command");
	if ((verb->flags & NAMED) && check_names(j) == -1)
		return -1;
	if ((verb->flags & BULK) && control->bulk != NULL)
		return fail(&j->err,
		    "another import, backup or restore is running");
	if (c->upload > 0 && buf_reserve(&j->upload, c->upload) == -1)
		return fail(&j->err, "out of memory");
	if (c->verb == CTL_IMPORT)
		sandbox_lock(j->upload.data, c->upload);
	if (verb->flags & BULK)
		control->bulk = j;
	j->run = verb->run;
	return 0;
}

static void
stored(struct job *j)
{
	const char *what = verbs[j->command.verb].logged_as;
	const char *nqn = j->command.nqn;

	if (what != NULL && !j->failed) {
		field_count(&j->fields, "connections_closed", j->closed);
		job_record(j);
	}
	if (what != NULL && j->nchanges > 0 && *nqn != '\0')
		log_info("uid %lld %s %s", (long long)j->uid, what,
		    NQN_QUOTE(nqn, strlen(nqn)));
	else if (what != NULL && j->nchanges > 0)
		log_info("uid %lld %s %zu entities", (long long)j->uid, what,
		    j->nchanges);
	control_deliver(j);
}

void
verb_run(struct job *j)
{
	if (verbs[j->command.verb].flags & IN_STORE) {
		j->done = stored;
		worker_submit(j);
		return;
	}
	if (j->run(j) == -1)
		j->failed = true;
	if (j != j->verifier->control.reloading)
		control_deliver(j);
}
