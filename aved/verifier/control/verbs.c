/* Which function runs each command, and in which thread. */
#include "aved/verifier/command/commands.h"
#include "aved/verifier/verifier.h"

#define NO_CLUSTER "this aved is in no cluster; see \"cluster\" in aved.conf(5)"

/* The commands that run in the store's thread. */
static const struct stored_verb {
	job_function *run; /* NULL where the cluster supplies it */
	bool named;	   /* it is about one entity or family */
	const char *logged_as;
} stored_verbs[CTL_VERBS] = {
	[CTL_AUDIT] = { list_audit, false, NULL },
	[CTL_AUDIT_TRIM] = { trim_audit, false, "trimmed the audit trail" },
	[CTL_ENTITY_ADD] = { edit_add, true, "added" },
	[CTL_ENTITY_LIST] = { list_entities, false, NULL },
	[CTL_KEYS] = { list_keys, false, NULL },
	[CTL_ENTITY_REMOVE] = { edit_remove, true, "removed" },
	[CTL_ENTITY_DISABLE] = { edit_enable, true, "disabled" },
	[CTL_ENTITY_ENABLE] = { edit_enable, true, "enabled" },
	[CTL_KEY_SET] = { edit_set, true, "set a key of" },
	[CTL_KEY_RETIRE] = { edit_retire, true, "retired a key of" },
	[CTL_KEY_REMOVE] = { edit_unset, true, "removed a key of" },
	[CTL_RETIRE] = { run_retire, false, "retired keys of" },
	[CTL_IMPORT] = { run_import, false, "imported" },
	[CTL_BACKUP] = { run_backup, false, NULL },
	[CTL_BACKUP_SAVED] = { note_backup, false, NULL },
	[CTL_RESTORE] = { run_restore, false, "restored" },
	[CTL_FAMILY_ADD] = { edit_add_family, true, "added family" },
	[CTL_FAMILY_SET] = { edit_set, true, "set the PSK of family" },
	[CTL_FAMILY_RETIRE] = { edit_retire, true, "retired a PSK of family" },
	[CTL_FAMILY_REMOVE] = { edit_remove, true, "removed family" },
	[CTL_DELEGATE] = { edit_delegation, true, "delegated to" },
	[CTL_UNDELEGATE] = { edit_delegation, true, "ended the delegation to" },
	[CTL_FAMILY_DELEGATE] = { edit_delegation, true,
	    "delegated to family" },
	[CTL_FAMILY_UNDELEGATE] = { edit_delegation, true,
	    "ended the delegation to family" },
	[CTL_DELEGATIONS] = { list_delegations, false, NULL },
	[CTL_CLUSTER_INIT] = { NULL, false, "started a cluster of" },
	[CTL_CLUSTER_JOIN] = { NULL, false, "joined the cluster, changing" },
	[CTL_CLUSTER_FORGET] = { NULL, false, "forgot a node of" },
};

static int
check_names(struct job *j)
{
	const struct command *c = &j->ctl.command;

	if (nqn_check(c->nqn, strlen(c->nqn), &j->ctl.err) == -1 ||
	    job_check_scope(j, c->nqn) == -1)
		return -1;
	if (job_on_family(j) && c->key.kind != KEY_PSK)
		return fail_as(&j->ctl.err, BAD_INPUT,
		    "a family has only a PSK");
	if (c->peer[0] == '\0')
		return 0;
	if (!key_has_peers(c->key.kind))
		return fail_as(&j->ctl.err, BAD_INPUT,
		    "only a secret or a TLS key can have a peer");
	if (nqn_check(c->peer, strlen(c->peer), &j->ctl.err) == -1)
		return -1;
	return job_check_scope(j, c->peer);
}

static void
reply(struct job *j)
{
	const char *what = stored_verbs[j->ctl.command.verb].logged_as;
	const char *nqn = j->ctl.command.nqn;

	if (what != NULL && !j->ctl.failed) {
		field_count(&j->ctl.fields, "connections_closed",
		    j->sched->closed);
		ctl_record(&j->ctl);
	}
	if (j->ctl.command.verb == CTL_AUDIT_TRIM && !j->ctl.failed)
		log_info("uid %lld %s", (long long)j->ctl.uid, what);
	else if (what != NULL && j->nchanges > 0 &&
	    stored_verbs[j->ctl.command.verb].named)
		log_info("uid %lld %s %s", (long long)j->ctl.uid, what,
		    NQN_QUOTE(nqn, strlen(nqn)));
	else if (what != NULL && j->nchanges > 0)
		log_info("uid %lld %s %zu entities", (long long)j->ctl.uid,
		    what, j->nchanges);
	ctl_finish(&j->ctl);
}

static void
committed(struct job *j)
{
	struct verifier *v = verifier_of(&j->ctl);

	if (IN_CLUSTER(v))
		cluster_confirm(v->cluster, j, reply);
	else
		reply(j);
}

static enum urgency
urgency_of(const struct command *c)
{
	switch (c->verb) {
	case CTL_ENTITY_REMOVE:
	case CTL_ENTITY_DISABLE:
	case CTL_KEY_RETIRE:
	case CTL_KEY_REMOVE:
	case CTL_FAMILY_RETIRE:
	case CTL_FAMILY_REMOVE:
	case CTL_UNDELEGATE:
	case CTL_FAMILY_UNDELEGATE:
		return URGENCY_REVOCATION;
	case CTL_KEY_SET:
	case CTL_FAMILY_SET:
		return c->grace == 0 ? URGENCY_REVOCATION : URGENCY_NONE;
	case CTL_IMPORT:
		if (!c->prune && !(c->replace && c->grace == 0))
			return URGENCY_NONE;
		/* FALLTHROUGH */
	case CTL_RETIRE:
	case CTL_RESTORE:
		return c->dry_run ? URGENCY_NONE : URGENCY_BULK_REVOCATION;
	default:
		return URGENCY_NONE;
	}
}

static int
run_stored(struct ctl_request *ctl)
{
	const struct stored_verb *verb = &stored_verbs[ctl->command.verb];
	struct verifier *v = verifier_of(ctl);
	struct job *j = (struct job *)ctl;

	if (verb->run == NULL && verb->logged_as == NULL)
		return fail_as(&ctl->err, UNSUPPORTED,
		    "aved has no such command");
	j->run = verb->run;
	if ((verb->named && check_names(j) == -1) ||
	    (IN_CLUSTER(v) && cluster_prepare_command(v->cluster, j) == -1))
		return -1;
	if (j->run == NULL)
		return fail_as(&ctl->err, UNSUPPORTED, NO_CLUSTER);
	if (ctl->command.verb == CTL_KEYS && j->page_last[0] == '\0') {
		sessions_touch_keys(&v->auth);
		if (IN_CLUSTER(v))
			cluster_warn_of_uses(v->cluster, j);
	}
	j->sched->done = committed;
	j->sched->urgency = urgency_of(&ctl->command);
	worker_submit(j);
	return CTL_LATER;
}

static int
run_show(struct ctl_request *ctl)
{
	return check_names((struct job *)ctl) == -1 ? -1 : show_entity(ctl);
}

static int
show_cluster(struct ctl_request *ctl)
{
	if (IN_CLUSTER(verifier_of(ctl)))
		return cluster_show(ctl);
	return fail_as(&ctl->err, UNSUPPORTED, NO_CLUSTER);
}

static struct ctl_request *
create(struct role *role)
{
	struct worker *w = &((struct verifier *)role)->worker;

	return (struct ctl_request *)job_new(w, NULL, NULL);
}

static void
destroy(struct ctl_request *ctl)
{
	job_free((struct job *)ctl);
}

static bool
busy(struct role *role)
{
	return ((struct verifier *)role)->worker.depth >= BUSY_DEPTH;
}

static ctl_handler *const verbs[CTL_VERBS] = {
	[CTL_STATUS] = show_status,
	[CTL_METRICS] = show_metrics,
	[CTL_CONNECTIONS] = show_connections,
	[CTL_ENTITY_SHOW] = run_show,
	[CTL_FAMILY_LIST] = show_families,
	[CTL_CLUSTER_STATUS] = show_cluster,
};

const struct ctl_server_ops verifier_ctl_server = { verbs, run_stored, create,
	destroy, busy };
