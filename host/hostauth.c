#include "host/hostauth.h"
#include "common/nvme/authreply.h"

#define MESSAGE_MAX 4096

struct exchange {
	struct host *host;
	uint16_t transaction;
	struct auth_context context;
	struct ffdhe_cache pairs;
	uint8_t in[MESSAGE_MAX];
};

static int
auth_send(struct exchange *x, struct auth_message *m)
{
	struct host_command c = { .name = "Authentication Send",
		.opcode = OP_FABRICS,
		.fabrics_type = FABRICS_AUTH_SEND };
	struct buf b = { 0 };
	int result;

	m->transaction = x->transaction;
	auth_encode(m, &b);
	c.send = b.data;
	c.dwords[0] = AUTH_PROTOCOL;
	c.len = c.dwords[1] = (uint32_t)b.len;
	result = b.failed ? fail(x->host->err, "out of memory") :
			    host_execute(x->host, &c);
	buf_free(&b);
	return result;
}

/* Sends Failure2. Whether or not that works, the fault is what we report. */
static int
send_failure2(struct exchange *x, int fault, const char *what)
{
	(void)auth_send(x,
	    &(struct auth_message){
		.id = AUTH_FAILURE2, .explanation = (uint8_t)fault });
	return fail_as(x->host->err, REFUSED, "%s: %s", what,
	    auth_failure_text(fault));
}

/* Linux pads a message to the length asked for; SPDK sends only the message. */
static int
auth_receive(struct exchange *x, enum auth_id expected, struct auth_message *m)
{
	const struct host_command c = { "Authentication Receive", OP_FABRICS,
		FABRICS_AUTH_RECEIVE, { AUTH_PROTOCOL, MESSAGE_MAX }, NULL,
		x->in, MESSAGE_MAX, true };
	int fault;

	if (host_execute(x->host, &c) == -1)
		return -1;
	fault = auth_decode(x->in, x->host->received, m);
	if (fault == 0 && m->id == AUTH_FAILURE1)
		return fail_as(x->host->err, REFUSED,
		    "the controller refused us: %s",
		    auth_failure_text(m->explanation));
	if (fault == 0 && m->id != expected)
		fault = AUTH_BAD_MESSAGE;
	if (fault == 0 && m->transaction != x->transaction)
		fault = AUTH_BAD_PAYLOAD;
	return fault == 0 ?
	    0 :
	    send_failure2(x, fault, "the controller's message is unusable");
}

/* Answers a Challenge. Returns 0, or an enum auth_failure. */
static int
answer_challenge(struct exchange *x, const struct auth_message *m,
    struct auth_reply *r)
{
	const struct host *h = x->host;

	if (hash_len(m->hash) == 0 || !(h->hashes & 1U << m->hash))
		return AUTH_HASH_UNUSABLE;
	if (m->group >= FFDHE_GROUPS || !(h->groups & 1U << m->group))
		return AUTH_GROUP_UNUSABLE;
	return auth_reply(&x->context, &h->secret, &x->pairs, m, r);
}

static int
check_controller(struct exchange *x, const struct auth_message *reply,
    const struct auth_message *success)
{
	const char *wrong = "the controller's response is wrong";
	uint8_t right[HASH_MAX];

	if (success->hl != reply->hl)
		return send_failure2(x, AUTH_BAD_PAYLOAD, wrong);
	if (success->response == NULL ||
	    auth_respond(&x->context, &x->host->controller_secret, reply,
		right) == -1 ||
	    !secret_equal(right, success->response, reply->hl))
		return send_failure2(x, AUTH_FAILED, wrong);
	return auth_send(x, &(struct auth_message){ .id = AUTH_SUCCESS2 });
}

static int
exchange(struct exchange *x)
{
	struct host *h = x->host;
	uint8_t challenge[HASH_MAX];
	struct auth_message m = { .id = AUTH_NEGOTIATE,
		.dhchap = true,
		.hashes = h->hashes,
		.groups = h->groups };
	struct auth_reply answer;
	struct auth_message *reply = &answer.message;
	int fault;

	if (auth_send(x, &m) == -1 || auth_receive(x, AUTH_CHALLENGE, &m) == -1)
		return -1;
	if ((fault = answer_challenge(x, &m, &answer)) != 0)
		return send_failure2(x, fault,
		    "the controller's challenge is unusable");
	if (h->controller_secret.len > 0) {
		arc4random_buf(challenge, sizeof(challenge));
		reply->challenge = challenge;
		reply->sequence = 1 + arc4random_uniform(UINT32_MAX);
	}
	if (auth_send(x, reply) == -1 ||
	    auth_receive(x, AUTH_SUCCESS1, &m) == -1)
		return -1;
	return reply->challenge != NULL ? check_controller(x, reply, &m) : 0;
}

int
host_authenticate(struct host *h)
{
	struct exchange x = { .host = h,
		.context = { .host = h->nqn, .subsystem = h->subsystem },
		.transaction = (uint16_t)arc4random() };
	int result;

	if (h->secret.len == 0)
		return fail_as(h->err, REFUSED,
		    "the controller requires authentication; give \"hostnqn\" "
		    "and \"secret\"");
	result = exchange(&x);
	ffdhe_cache_free(&x.pairs);
	explicit_bzero(&x, sizeof(x));
	return result;
}
