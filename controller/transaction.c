#include "common/ave/hostpsk.h"
#include "common/nvme/authreply.h"
#include "controller/transaction.h"

/* ffdhe3072 comes first: strong, yet cheap when any peer can demand it. */
static const uint8_t group_preference[FFDHE_GROUPS] = { 2, 3, 4, 5, 1, 0 };

void
transaction_end(struct transaction *t)
{
	DH_free(t->dh);
	explicit_bzero(t, sizeof(*t));
}

struct ave_request
evidence_request(const struct evidence *e, const char *host)
{
	return (struct ave_request){ host, e->challenge, e->response,
		e->sequence, e->transaction, e->concatenation, e->hash,
		AVE_ROLE_HOST };
}

struct ave_extra
transaction_extra(const struct transaction *t)
{
	return (struct ave_extra){ t->s2 != 0 ? AVE_ASK_RESPONSE : 0, t->s2,
		t->c2 };
}

int
verdict_cause(int status, const struct ave_answer *answer, const char **why)
{
	static const struct {
		int cause;
		const char *why;
	} told[] = {
		[AVE_CAUSE_UNTOLD] = { ATTEMPT_REFUSED,
		    "the AVE said no; its log says why" },
		[AVE_CAUSE_UNKNOWN] = { ATTEMPT_UNKNOWN,
		    "the AVE said no: it does not know that host" },
		[AVE_CAUSE_DISABLED] = { ATTEMPT_DISABLED,
		    "the AVE said no: the host is disabled" },
		[AVE_CAUSE_WRONG] = { ATTEMPT_WRONG_SECRET,
		    "the AVE said no: the host's key is wrong" },
		[AVE_CAUSE_NO_KEY] = { ATTEMPT_NO_PEER_SECRET,
		    "the AVE said no: the host has no key for this subsystem" },
	};

	if (status == AVE_REFUSED) {
		*why = told[answer->cause].why;
		return told[answer->cause].cause;
	}
	if (status == AVE_ERR_BUSY)
		return REFUSAL_FULL;
	return status == AVE_ERR_REJECTED ? REFUSAL_WRONG_PSK : REFUSAL_NO_AVE;
}

static struct step
bare_step(enum outcome outcome, const char *why)
{
	return (struct step){
		.outcome = outcome, .why = why, .cause = REFUSAL_FULL
	};
}

static struct step
message_step(struct transaction *t, enum outcome outcome, struct auth_message m,
    enum auth_id awaited)
{
	struct step step = { .outcome = outcome };

	m.transaction = t->evidence.transaction;
	auth_encode(&m, &step.message);
	t->awaited = awaited;
	return step;
}

static struct step
refuse(struct transaction *t, enum auth_failure failure, const char *why)
{
	struct step step = message_step(t, OUTCOME_REFUSED,
	    (struct auth_message){
		.id = AUTH_FAILURE1, .explanation = failure },
	    AUTH_NEGOTIATE);

	step.why = why != NULL ? why : auth_failure_text(failure);
	step.cause = ATTEMPT_MISMATCH;
	return step;
}

static struct step
with_cause(struct step step, int cause)
{
	step.cause = cause;
	return step;
}

static struct step
challenge(struct transaction *t, const struct auth_params *params,
    const struct auth_message *offer)
{
	struct evidence *e = &t->evidence;
	unsigned int hashes = offer->hashes & params->hashes;
	unsigned int groups = offer->groups & params->groups;
	uint8_t share[FFDHE_MAX];
	size_t i = 0;

	if ((e->concatenation = offer->concatenation) == CONCAT_NONE ?
		params->must_concatenate :
		e->concatenation != params->concatenation)
		return with_cause(refuse(t, AUTH_CONCATENATION, NULL),
		    REFUSAL_TLS);
	/* Linux offers SHA-512 and the null group, from which no key comes. */
	if (e->concatenation != CONCAT_NONE) {
		groups &= ~1U;
		/* Debian 13's tlshd fails with SHA-384. */
		hashes &= 1U
		    << (hashes & 1U << HASH_SHA256 ? HASH_SHA256 : HASH_SHA384);
	}
	if (!offer->dhchap)
		return refuse(t, AUTH_PROTOCOL_UNUSABLE, NULL);
	if (hashes == 0 || groups == 0)
		return refuse(t,
		    hashes == 0 ? AUTH_HASH_UNUSABLE : AUTH_GROUP_UNUSABLE,
		    NULL);
	while (!(groups & 1U << group_preference[i]))
		i++;
	e->group = group_preference[i];
	e->hash = auth_strongest(hashes);
	e->sequence = *params->sequence +=
	    *params->sequence == UINT32_MAX ? 2 : 1;
	arc4random_buf(e->challenge, sizeof(e->challenge));
	if (e->group != 0 &&
	    (t->dh = e->concatenation != CONCAT_NONE ?
		    ffdhe_begin(e->group, share) :
		    ffdhe_reuse(params->pairs, e->group, share)) == NULL)
		return bare_step(OUTCOME_UNDECIDED, "out of memory");
	return message_step(t, OUTCOME_CONTINUE,
	    (struct auth_message){ .id = AUTH_CHALLENGE,
		.hl = (uint8_t)hash_len(e->hash),
		.hash = e->hash,
		.group = e->group,
		.sequence = e->sequence,
		.challenge = e->challenge,
		.share = share,
		.share_len = ffdhe_len(e->group) },
	    AUTH_REPLY);
}

static struct step
check_reply(struct transaction *t, const struct auth_params *params,
    const struct auth_message *m, struct auth_context *x)
{
	struct evidence *e = &t->evidence;
	uint8_t plain[HASH_MAX];

	t->two_way = m->challenge != NULL && m->sequence != 0;
	memcpy(plain, e->challenge, sizeof(plain));
	if (m->hl != hash_len(e->hash) || m->share_len > ffdhe_len(e->group) ||
	    (t->dh != NULL &&
		ffdhe_finish(t->dh, m->share, m->share_len, x->shared) == -1))
		return refuse(t, AUTH_BAD_PAYLOAD, NULL);
	if (m->challenge != NULL && memcmp(m->challenge, plain, m->hl) == 0)
		return refuse(t, AUTH_FAILED, "it sent our own challenge back");
	if (e->concatenation != CONCAT_NONE && m->challenge == NULL)
		return refuse(t, AUTH_BAD_PAYLOAD,
		    "it concatenates, but sent no challenge");
	if (e->concatenation != CONCAT_NONE &&
	    hostpsk_generated(e->hash, x->shared, ffdhe_len(e->group), plain,
		m->challenge, t->generated) == -1)
		return bare_step(OUTCOME_UNDECIDED, "out of memory");
	if (t->two_way && params->secret == NULL) {
		t->s2 = m->sequence;
		t->why_no_secret = params->why_no_secret;
	}
	/* R2 is computed now, so that the shared value need not be kept. */
	if (ave_augment(e->hash, x->shared, ffdhe_len(e->group), plain,
		e->challenge) != AVE_OK ||
	    (t->s2 != 0 ? ave_augment(e->hash, x->shared, ffdhe_len(e->group),
			      m->challenge, t->c2) != AVE_OK :
			  t->two_way &&
			auth_respond(x, params->secret, m, t->r2) == -1))
		return bare_step(OUTCOME_UNDECIDED, "out of memory");
	memcpy(e->response, m->response, m->hl);
	return bare_step(OUTCOME_ASKING, NULL);
}

static struct step
take_reply(struct transaction *t, const struct auth_params *params,
    const struct auth_message *m)
{
	struct auth_context x = { .host = params->host,
		.subsystem = params->subsystem,
		.hash = t->evidence.hash,
		.group = t->evidence.group,
		.concatenation = t->evidence.concatenation };
	struct step step;

	/* Until the verdict, a host can only give up. */
	t->awaited = AUTH_FAILURE2;
	step = check_reply(t, params, m, &x);
	explicit_bzero(&x, sizeof(x));
	DH_free(t->dh);
	t->dh = NULL;
	return step;
}

struct step
transaction_take(struct transaction *t, const struct auth_params *params,
    const uint8_t *bytes, size_t len, int flags)
{
	struct auth_message m;
	int fault = auth_decode(bytes, len, &m);

	if (flags & MESSAGE_RESTART)
		transaction_end(t);
	if (t->awaited == AUTH_NEGOTIATE)
		t->evidence.transaction = m.transaction;
	if (fault == 0 && m.id == AUTH_FAILURE2)
		return with_cause(bare_step(OUTCOME_ABANDONED,
				      "the host refused our response, or gave "
				      "up"),
		    t->awaited == AUTH_SUCCESS2 ? ATTEMPT_RESPONSE_REJECTED :
						  ATTEMPT_ABANDONED);
	if (fault != 0 || m.id != t->awaited || (flags & MESSAGE_EARLY))
		return refuse(t, fault != 0 ? fault : AUTH_BAD_MESSAGE, NULL);
	if (m.transaction != t->evidence.transaction)
		return refuse(t, AUTH_BAD_PAYLOAD, NULL);
	if (m.id == AUTH_NEGOTIATE)
		return challenge(t, params, &m);
	if (m.id == AUTH_REPLY)
		return take_reply(t, params, &m);
	t->awaited = AUTH_FAILURE2;
	return bare_step(OUTCOME_PROVED, NULL);
}

struct step
transaction_judge(struct transaction *t, int status,
    const struct ave_answer *answer, const char *error)
{
	int cause;

	if (status != AVE_OK) {
		cause = verdict_cause(status, answer, &error);
		return with_cause(status == AVE_REFUSED ?
			refuse(t, AUTH_FAILED, error) :
			bare_step(OUTCOME_UNDECIDED, error),
		    cause);
	}
	if (t->s2 != 0 && answer->len != hash_len(t->evidence.hash))
		return with_cause(refuse(t, AUTH_FAILED, t->why_no_secret),
		    ATTEMPT_NO_RESPONSE);
	if (t->s2 != 0)
		memcpy(t->r2, answer->bytes, answer->len);
	return message_step(t, t->two_way ? OUTCOME_CONTINUE : OUTCOME_PROVED,
	    (struct auth_message){ .id = AUTH_SUCCESS1,
		.hl = (uint8_t)hash_len(t->evidence.hash),
		.response = t->two_way ? t->r2 : NULL },
	    t->two_way ? AUTH_SUCCESS2 : AUTH_FAILURE2);
}
