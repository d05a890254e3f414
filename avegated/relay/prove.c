/* A host's Authentication Send and Receive, which never reach the target. */
#include "avegated/relay/relay.h"
#include "common/nvme/auth.h"

/* Completes the deferred command, unless the target must answer first. */
static void
complete_deferred(struct relay_queue *p, int status)
{
	struct auth_cmd *d = &p->auth_cmd;
	bool last = status == NVME_SUCCESS && d->outcome == OUTCOME_PROVED &&
	    (p->deferred_len > 0 || d->message.len == 0);

	if (last && p->stage == STAGE_PROVING) {
		admit_proved(p);
		return;
	}
	/*
	 * SPDK would never connect again after a failed command here, but does
	 * after a close. So does Linux, once the command has timed out.
	 * SPDK never concatenates, so a host that does is spared that wait.
	 */
	if (d->outcome == OUTCOME_UNDECIDED && p->stage == STAGE_PROVING &&
	    p->info.connect.queue == 0 &&
	    p->info.auth.evidence.concatenation == CONCAT_NONE) {
		p->deferred = false;
		relay_queue_end(p);
		return;
	}
	if (status == NVME_SUCCESS && p->deferred_len > 0)
		auth_cmd_deliver(d, &p->queue, p->deferred_id, p->deferred_len);
	relay_queue_answer(p, 0, status);
	if (last)
		auth_cmd_reset(d);
	else if (auth_cmd_ended(d, OUTCOME_REFUSED) ||
	    auth_cmd_ended(d, OUTCOME_ABANDONED))
		relay_queue_end(p);
	else if (d->outcome == OUTCOME_REFUSED)
		relay_queue_fail(p, NVME_AUTH_REQUIRED);
}

void
prove_step(struct relay_queue *p, struct step *step)
{
	complete_deferred(p, auth_cmd_advance(&p->auth_cmd, step));
}

void
prove_abort(struct relay_queue *p)
{
	if (p->deferred || p->auth_cmd.outcome != OUTCOME_PROVED)
		prove_step(p, &(struct step){ .outcome = OUTCOME_UNDECIDED });
}

/* Linux may send Failure2 after any failure, and waits for its completion. */
static int
send_after_failure(struct relay_queue *p, struct nvme_cmd *o)
{
	struct auth_message m;
	int status = nvme_cmd_take(&p->queue, o, DWORD(o, 11));

	if (status != NVME_SUCCESS)
		return status;
	if (auth_decode(o->data, o->data_len, &m) != 0 || m.id != AUTH_FAILURE2)
		return p->fail_status;
	relay_queue_complete(p, o->id, 0, NVME_SUCCESS);
	relay_queue_end(p);
	return DEFERRED;
}

int
prove_send(struct relay_queue *p, struct nvme_cmd *o)
{
	int flags, status;

	if (p->stage == STAGE_FAILED)
		return send_after_failure(p, o);
	status = auth_cmd_send(&p->auth_cmd, &p->queue, o,
	    p->stage == STAGE_RELAYING, &flags);
	if (status == NVME_SUCCESS) {
		relay_queue_defer(p, o);
		complete_deferred(p, status);
		return DEFERRED;
	}
	if (status != FOR_TRANSACTION)
		return status;
	relay_queue_defer(p, o);
	if (!relay_queue_ask(p, flags, o->data, o->data_len))
		prove_abort(p);
	return DEFERRED;
}

int
prove_receive(struct relay_queue *p, struct nvme_cmd *o)
{
	int status;

	if (p->stage == STAGE_FAILED && p->auth_cmd.outcome != OUTCOME_REFUSED)
		return p->fail_status;
	if ((status = auth_cmd_receive(&p->auth_cmd, o)) != NVME_SUCCESS)
		return status;
	relay_queue_defer(p, o);
	p->deferred_len = DWORD(o, 11);
	complete_deferred(p, status);
	return DEFERRED;
}
