#include "common/nvme/auth.h"
#include "controller/auth_cmd.h"

void
auth_cmd_reset(struct auth_cmd *d)
{
	buf_free(&d->message);
	d->outcome = OUTCOME_CONTINUE;
}

bool
is_dhchap(const struct nvme_cmd *o)
{
	return (DWORD(o, 10) & ~0xffU) == AUTH_PROTOCOL;
}

/*
 * Trouble on our side is not a wrong key. After Failure1, Linux would remove
 * the controller for good, so the transaction's commands fail instead, without
 * DNR. Linux repeats such a command, and may then send Failure2.
 */
static int
take_after_undecided(struct auth_cmd *d, bool failure2, bool served)
{
	if (!failure2)
		return NVME_INTERNAL_ERROR;
	if (!served)
		d->outcome = OUTCOME_ABANDONED;
	return NVME_SUCCESS;
}

int
auth_cmd_send(struct auth_cmd *d, struct queue *q, struct nvme_cmd *o,
    bool served, int *flags)
{
	struct auth_message m;
	int status = is_dhchap(o) ? nvme_cmd_take(q, o, DWORD(o, 11)) :
				    NVME_INVALID_FIELD;
	bool sound;

	if (status != NVME_SUCCESS)
		return status;
	if (d->outcome == OUTCOME_REFUSED)
		return NVME_SEQUENCE_ERROR;
	sound = auth_decode(o->data, o->data_len, &m) == 0;
	*flags = d->message.len > 0 ? MESSAGE_EARLY : 0;
	/* An authenticated host may drop a transaction and start anew. */
	if (sound && m.id == AUTH_NEGOTIATE &&
	    (served || d->outcome == OUTCOME_UNDECIDED)) {
		auth_cmd_reset(d);
		*flags = MESSAGE_RESTART;
	}
	if (d->outcome == OUTCOME_UNDECIDED)
		return take_after_undecided(d, sound && m.id == AUTH_FAILURE2,
		    served);
	return FOR_TRANSACTION;
}

int
auth_cmd_advance(struct auth_cmd *d, struct step *step)
{
	buf_free(&d->message);
	d->outcome = step->outcome;
	if (step->message.failed && d->outcome != OUTCOME_REFUSED)
		d->outcome = OUTCOME_UNDECIDED;
	if (step->message.failed || d->outcome == OUTCOME_UNDECIDED)
		buf_free(&step->message);
	d->message = step->message;
	step->message = (struct buf){ 0 };
	return d->outcome == OUTCOME_UNDECIDED ? NVME_INTERNAL_ERROR :
						 NVME_SUCCESS;
}

int
auth_cmd_receive(const struct auth_cmd *d, const struct nvme_cmd *o)
{
	if (!is_dhchap(o))
		return NVME_INVALID_FIELD;
	if (d->outcome == OUTCOME_UNDECIDED)
		return NVME_INTERNAL_ERROR;
	if (d->message.len == 0)
		return NVME_SEQUENCE_ERROR;
	if (DWORD(o, 11) < d->message.len || DWORD(o, 11) > RECEIVE_MAX)
		return NVME_INVALID_FIELD;
	return nvme_cmd_can_receive(o, DWORD(o, 11));
}

void
auth_cmd_deliver(struct auth_cmd *d, struct queue *q, uint16_t id, size_t asked)
{
	queue_send(q, id, d->message.data, d->message.len, asked);
	buf_free(&d->message);
}
