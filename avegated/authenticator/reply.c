/*
 * Authentication to a target that has the gateway's secret for every host. A
 * relay gets one response for each response of a host that the AVE has
 * accepted.
 */
#include "avegated/authenticator/authenticator.h"
#include "common/nvme/authreply.h"

/* Returns NULL, or why there is no Reply. */
static const char *
compose(struct gate_session *s, struct buf *out)
{
	struct authenticator *a = s->relay->authenticator;
	const struct key *secret =
	    keyring_target(&a->now.keyring, &s->info.target);
	struct auth_context x = { .host = s->info.connect.host,
		.subsystem = s->info.connect.subsystem };
	struct auth_message m;
	struct auth_reply reply;
	int fault;

	if (!s->verified)
		return "the host must first authenticate again";
	s->verified = false;
	if (secret == NULL)
		return "its listener has no \"secret\"";
	if ((fault = auth_decode(s->message.data, s->message.len, &m)) == 0)
		fault = m.id != AUTH_CHALLENGE ?
		    AUTH_BAD_MESSAGE :
		    auth_reply(&x, secret, &a->dh_cache, &m, &reply);
	explicit_bzero(&x, sizeof(x));
	if (fault != 0)
		return auth_failure_text((unsigned int)fault);
	auth_encode(&reply.message, out);
	return out->failed ? "out of memory" : NULL;
}

struct step
reply_to_target(struct gate_session *s)
{
	struct authenticator *a = s->relay->authenticator;
	struct step step = { .outcome = OUTCOME_CONTINUE };
	const char *why = compose(s, &step.message);

	if (why == NULL)
		return step;
	buf_free(&step.message);
	gate_session_note_refusal(s, REFUSAL_TARGET_SECRET);
	if (ratelimit_take(&a->refusals))
		log_warning("%s: %s, for %s, must try later: cannot answer the "
			    "target's challenge: %s",
		    ADDRESS_TEXT(&s->info.from), HOST_OF(&s->info),
		    SUBSYSTEM_OF(&s->info), why);
	return (struct step){ .outcome = OUTCOME_UNDECIDED };
}
