/* DH-HMAC-CHAP, as the controller. The AVE judges the host's response. */
#include "avediscd/worker/worker.h"

/* ffdhe3072 is strong and still cheap; a stranger can make us compute it. */
static const uint8_t group_preference[FFDHE_GROUPS] = { 2, 3, 4, 5, 1, 0 };

static struct login *
login_of(const struct controller *c)
{
	return c->worker->now.logins[c->name];
}

void
auth_forget(struct controller *c)
{
	if (c->auth.verifying && login_of(c) != NULL)
		ave_cancel(login_of(c)->ave, c);
	DH_free(c->auth.dh);
	buf_free(&c->auth.message);
	explicit_bzero(&c->auth, sizeof(c->auth));
}

static void
say(struct controller *c, struct auth_message *m, enum auth_id awaited)
{
	m->transaction = c->auth.id;
	buf_reset(&c->auth.message);
	auth_encode(m, &c->auth.message);
	c->auth.awaited = awaited;
}

static void
refuse(struct controller *c, enum auth_failure failure, const char *why)
{
	struct auth_message m = { .id = AUTH_FAILURE1, .explanation = failure };

	if (ration_take(&c->worker->refusals))
		log_warning("%s: %s refused: %s",
		    ADDRESS_TEXT(&c->visitor.from),
		    NQN_QUOTE(c->host, strlen(c->host)),
		    why != NULL ? why : auth_failure_text(failure));
	c->worker->refused++;
	c->auth.failed = true;
	controller_demote(c);
	say(c, &m, AUTH_NEGOTIATE);
}

/*
 * Trouble on our side is not a wrong key. After Failure1, Linux would remove
 * the controller for good, so the transaction's commands fail instead, without
 * DNR.
 */
static void
give_up(struct controller *c, const char *why)
{
	if (ration_take(&c->worker->refusals))
		log_warning("%s: %s must try later: no verdict: %s",
		    ADDRESS_TEXT(&c->visitor.from),
		    NQN_QUOTE(c->host, strlen(c->host)), why);
	c->worker->undecided++;
	c->auth.undecided = true;
}

static enum nvme_status
status_of(const struct transaction *t)
{
	return t->undecided ? NVME_INTERNAL_ERROR : NVME_SUCCESS;
}

static void
succeed(struct controller *c)
{
	struct disc_worker *w = c->worker;

	w->accepted++;
	c->authenticated = true;
	if (!controller_establish(c))
		controller_end(c, "max connections reached");
	else if (w->role.verbose && ration_take(&w->successes))
		log_info("%s: %s authenticated %s with %s and %s",
		    ADDRESS_TEXT(&c->visitor.from),
		    NQN_QUOTE(c->host, strlen(c->host)),
		    c->auth.two_way ? "both ways" : "one way",
		    auth_hash_name(c->auth.hash),
		    auth_group_name(c->auth.group));
	auth_forget(c);
}

static void
challenge(struct controller *c, const struct auth_message *offer)
{
	struct disc_worker *w = c->worker;
	struct transaction *t = &c->auth;
	unsigned int hashes = offer->hashes & w->now.settings.hashes;
	unsigned int groups = offer->groups & w->now.settings.groups;
	uint8_t share[FFDHE_MAX];
	size_t i = 0;

	if (offer->concatenation != 0 || !offer->dhchap || hashes == 0 ||
	    groups == 0) {
		refuse(c,
		    offer->concatenation != 0 ? AUTH_CONCATENATION :
			!offer->dhchap	      ? AUTH_PROTOCOL_UNUSABLE :
			hashes == 0	      ? AUTH_HASH_UNUSABLE :
						AUTH_GROUP_UNUSABLE,
		    NULL);
		return;
	}
	while (!(groups & 1U << group_preference[i]))
		i++;
	t->group = group_preference[i];
	t->hash = auth_strongest(hashes);
	w->sequence += w->sequence == UINT32_MAX ? 2 : 1;
	t->sequence = w->sequence;
	arc4random_buf(t->challenge, sizeof(t->challenge));
	if (t->group != 0 && (t->dh = ffdhe_begin(t->group, share)) == NULL) {
		give_up(c, "out of memory");
		return;
	}
	say(c,
	    &(struct auth_message){ .id = AUTH_CHALLENGE,
		.hl = (uint8_t)hash_len(t->hash),
		.hash = t->hash,
		.group = t->group,
		.sequence = t->sequence,
		.challenge = t->challenge,
		.share = share,
		.share_len = ffdhe_len(t->group) },
	    AUTH_REPLY);
}

static ave_callback on_verdict;

static bool
ask(struct controller *c, int64_t spent)
{
	struct transaction *t = &c->auth;
	struct ave_request r = { c->host, t->challenge, t->response,
		t->sequence, t->id, 0, t->hash, AVE_ROLE_HOST };
	struct login *l = login_of(c);

	t->verifying = l != NULL && login_ask(l, &r, spent, on_verdict, c) == 0;
	if (!t->verifying)
		give_up(c, "no AVE can be asked");
	return t->verifying;
}

static void
on_verdict(void *arg, int status, int reason)
{
	struct controller *c = arg;
	struct transaction *t = &c->auth;

	t->verifying = false;
	if (status == AVE_OK)
		say(c,
		    &(struct auth_message){ .id = AUTH_SUCCESS1,
			.hl = (uint8_t)hash_len(t->hash),
			.response = t->two_way ? t->proof : NULL },
		    t->two_way ? AUTH_SUCCESS2 : AUTH_SUCCESS1);
	else if (status == AVE_REFUSED)
		refuse(c, AUTH_FAILED, "the AVE said no; its log says why");
	else if (status != AVE_ERR_CANCELLED)
		give_up(c, ave_error(login_of(c)->ave));
	else if (ask(c, clock_now() - t->asked))
		return;
	c->active = clock_now();
	controller_complete(c, t->deferred_id, 0, status_of(t));
	controller_run(c);
}

/* Computes R2 now, so that the shared value need not be kept. */
static bool
prove(struct controller *c, const struct auth_message *m, const uint8_t *shared)
{
	struct transaction *t = &c->auth;
	uint8_t augmented[HASH_MAX];
	struct ave_request r = { worker_nqn(&c->worker->now, c->name),
		augmented, NULL, m->sequence, t->id, 0, t->hash,
		AVE_ROLE_CONTROLLER };
	char secret[KEY_TEXT_SIZE];
	bool ok;

	key_format(&login_of(c)->secret, secret);
	ok = ave_augment(t->hash, shared, m->share_len, m->challenge,
		 augmented) == AVE_OK &&
	    ave_respond(secret, &r, c->host, t->proof) == AVE_OK;
	explicit_bzero(secret, sizeof(secret));
	return ok;
}

/* Returns true if the AVE has been asked. */
static bool
take_reply(struct controller *c, const struct auth_message *m)
{
	struct transaction *t = &c->auth;
	uint8_t shared[FFDHE_MAX], plain[HASH_MAX];
	bool asked = false;

	t->two_way = m->challenge != NULL && m->sequence != 0;
	memcpy(plain, t->challenge, sizeof(plain));
	if (m->hl != hash_len(t->hash) || m->share_len != ffdhe_len(t->group) ||
	    (t->dh != NULL && ffdhe_finish(t->dh, m->share, shared) == -1))
		refuse(c, AUTH_BAD_PAYLOAD, NULL);
	else if (m->challenge != NULL &&
	    memcmp(m->challenge, plain, m->hl) == 0)
		refuse(c, AUTH_FAILED, "it sent our own challenge back");
	else if (t->two_way && login_of(c)->secret.len == 0)
		refuse(c, AUTH_FAILED,
		    "it wants two-way authentication, for which "
		    "\"authenticate\" needs both a secret and a PSK");
	else if (ave_augment(t->hash, shared, m->share_len, plain,
		     t->challenge) != AVE_OK ||
	    (t->two_way && !prove(c, m, shared)))
		give_up(c, "out of memory");
	else {
		memcpy(t->response, m->response, m->hl);
		t->asked = clock_now();
		asked = ask(c, 0);
	}
	explicit_bzero(shared, sizeof(shared));
	DH_free(t->dh);
	t->dh = NULL;
	return asked;
}

/* Linux repeats a command that failed, and may then send Failure2. */
static int
take_leftover(struct controller *c, bool failure2)
{
	if (!failure2)
		return NVME_INTERNAL_ERROR;
	if (c->stage != ESTABLISHED)
		controller_end(c, NULL);
	return NVME_SUCCESS;
}

int
auth_send(struct controller *c, struct order *o)
{
	struct transaction *t = &c->auth;
	struct auth_message m;
	int fault, status = order_take(c, o, DWORD(o, 11));

	if (status != NVME_SUCCESS)
		return status;
	if (t->failed)
		return NVME_SEQUENCE_ERROR;
	fault = auth_decode(o->data, o->data_len, &m);
	/* A host that is being served may drop a transaction, and start anew.
	 */
	if (fault == 0 && m.id == AUTH_NEGOTIATE &&
	    (c->stage == ESTABLISHED || t->undecided))
		auth_forget(c);
	if (t->undecided)
		return take_leftover(c, fault == 0 && m.id == AUTH_FAILURE2);
	if (t->awaited == AUTH_NEGOTIATE)
		t->id = m.transaction;
	if (fault == 0 && m.id == AUTH_FAILURE2)
		controller_end(c, "the host refused our response, or gave up");
	else if (fault != 0 || m.id != t->awaited || t->message.len > 0)
		refuse(c, fault != 0 ? fault : AUTH_BAD_MESSAGE, NULL);
	else if (m.transaction != t->id)
		refuse(c, AUTH_BAD_PAYLOAD, NULL);
	else if (m.id == AUTH_NEGOTIATE)
		challenge(c, &m);
	else if (m.id == AUTH_SUCCESS2)
		succeed(c);
	else if (m.id == AUTH_REPLY && take_reply(c, &m)) {
		t->deferred_id = o->id;
		return DEFERRED;
	}
	return status_of(t);
}

int
auth_receive(struct controller *c, struct order *o)
{
	struct transaction *t = &c->auth;
	int status;

	if (t->undecided || t->message.failed)
		return NVME_INTERNAL_ERROR;
	if (t->message.len == 0)
		return NVME_SEQUENCE_ERROR;
	if (DWORD(o, 11) < t->message.len)
		return NVME_INVALID_FIELD;
	status = controller_send(c, o, t->message.data, t->message.len,
	    DWORD(o, 11));
	if (status != NVME_SUCCESS)
		return status;
	buf_free(&t->message);
	if (t->failed)
		controller_end(c, NULL);
	else if (t->awaited == AUTH_SUCCESS1)
		succeed(c);
	return NVME_SUCCESS;
}
