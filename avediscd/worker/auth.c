/* Passes a host's authentication commands to its transaction and the AVE. */
#include "avediscd/worker/worker.h"

static struct login *
login_of(const struct controller *c)
{
	return c->worker->now.logins[c->name];
}

static void
note_success(struct controller *c)
{
	struct disc_worker *w = c->worker;
	const struct transaction *t = &c->transaction;

	w->accepted++;
	c->authenticated = true;
	if (!controller_establish(c))
		controller_end(c, "max connections reached");
	else if (w->role.verbose && ratelimit_take(&w->successes))
		log_info("%s: %s authenticated %s with %s and %s",
		    ADDRESS_TEXT(&c->conn.from), HOST_QUOTED(c),
		    t->two_way ? "both ways" : "one way",
		    auth_hash_name(t->evidence.hash),
		    auth_group_name(t->evidence.group));
	transaction_end(&c->transaction);
	auth_cmd_reset(&c->auth_cmd);
}

static void
finish_if_ended(struct controller *c)
{
	if (auth_cmd_ended(&c->auth_cmd, OUTCOME_PROVED))
		note_success(c);
	else if (auth_cmd_ended(&c->auth_cmd, OUTCOME_REFUSED) ||
	    auth_cmd_ended(&c->auth_cmd, OUTCOME_ABANDONED))
		controller_end(c, NULL);
}

/* Acts on a step, and returns the status of the Send that led to it. */
static int
take_step(struct controller *c, struct step step)
{
	struct disc_worker *w = c->worker;
	bool refused = step.outcome == OUTCOME_REFUSED;
	int status;

	/* A host that is given two new secrets tries between the two. */
	if (step.cause == ATTEMPT_RESPONSE_REJECTED && c->authenticated &&
	    c->stage == ESTABLISHED) {
		transaction_end(&c->transaction);
		step.outcome = OUTCOME_CONTINUE;
	}
	status = auth_cmd_advance(&c->auth_cmd, &step);

	if (step.outcome == OUTCOME_ABANDONED)
		controller_end(c, step.why);
	else if (refused || step.outcome == OUTCOME_UNDECIDED) {
		++*(refused ? &w->refused : &w->undecided);
		if (ratelimit_take(&w->refusals))
			log_warning("%s: %s %s: %s",
			    ADDRESS_TEXT(&c->conn.from), HOST_QUOTED(c),
			    refused ? "refused" : "must try later: no verdict",
			    step.why);
	}
	if (refused)
		controller_demote(c);
	finish_if_ended(c);
	return status;
}

static ave_callback on_verdict;

static int
ask(struct controller *c, int64_t spent)
{
	struct ave_request r =
	    evidence_request(&c->transaction.evidence, c->connect.host);
	struct ave_extra extra = transaction_extra(&c->transaction);

	c->verifying = login_of(c) != NULL &&
	    login_ask(login_of(c), &r, &extra, spent, on_verdict, c) == 0;
	if (c->verifying)
		return DEFERRED;
	return take_step(c,
	    transaction_judge(&c->transaction, AVE_ERR_NETWORK, NULL,
		"no AVE can be asked"));
}

static void
on_verdict(void *arg, int verdict, int reason)
{
	struct controller *c = arg;
	int status;

	c->verifying = false;
	/* A reload has replaced the login. */
	if (verdict == AVE_ERR_CANCELLED)
		status = ask(c, clock_now() - c->asked);
	else
		status = take_step(c,
		    transaction_judge(&c->transaction, verdict,
			ave_answer(login_of(c)->ave),
			ave_error(login_of(c)->ave)));
	if (status != DEFERRED)
		controller_resume(c, c->deferred_id, 0, status);
}

int
auth_send(struct controller *c, struct nvme_cmd *o)
{
	struct disc_worker *w = c->worker;
	const struct key *secret = &w->now.secrets[c->name];
	const struct auth_params params = { c->connect.host,
		c->connect.subsystem, w->now.settings.hashes,
		w->now.settings.groups, secret->len > 0 ? secret : NULL,
		"it wants two-way authentication, for which \"authenticate\" "
		"needs both a secret and a PSK, or a PSK that is delegated",
		&w->sequence, &w->dh_cache, CONCAT_NONE, false };
	struct step step;
	int flags,
	    status = auth_cmd_send(&c->auth_cmd, &c->queue, o,
		c->stage == ESTABLISHED, &flags);

	if (status != FOR_TRANSACTION) {
		finish_if_ended(c);
		return status;
	}
	step = transaction_take(&c->transaction, &params, o->data, o->data_len,
	    flags);
	if (step.outcome != OUTCOME_ASKING)
		return take_step(c, step);
	c->deferred_id = o->id;
	c->asked = clock_now();
	return ask(c, 0);
}

int
auth_receive(struct controller *c, struct nvme_cmd *o)
{
	int status = auth_cmd_receive(&c->auth_cmd, o);

	if (status == NVME_SUCCESS) {
		auth_cmd_deliver(&c->auth_cmd, &c->queue, o->id, DWORD(o, 11));
		finish_if_ended(c);
	}
	return status;
}
