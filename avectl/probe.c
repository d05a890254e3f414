/* The probe and verify commands, which ask an AVE for one verdict. */
#include "avectl/client.h"
#include "common/util/clock.h"
#include "common/util/text.h"

static const char *
refusal(int reason)
{
	if (reason == AVE_REASON_AUTHENTICATION)
		return "the response is wrong, or the responder is unknown or "
		       "disabled; the AVE's log says which";
	return reason == AVE_REASON_HASH ? "the AVE cannot use this hash" :
					   "the AVE gave no reason";
}

static int
ask(struct client *c, struct ave *ave)
{
	struct invocation *inv = c->inv;
	struct buf b = { 0 };
	int64_t start = clock_now(), connected;
	int status = ave_connect(ave), reason = AVE_REASON_NONE;

	connected = clock_now();
	if (status == AVE_OK)
		status = ave_verify(ave, &c->request, &reason);
	if (status != AVE_OK && status != AVE_REFUSED) {
		client_fail(c, ave, status);
		return fail(&inv->err, "no verdict: %s", inv->err.text);
	}
	field_text(&b, "verdict", status == AVE_OK ? "accepted" : "refused");
	field_count(&b, "reason", reason);
	field_text(&b, "responder", c->request.responder);
	field_text(&b, "authenticator", c->nqn);
	field_text(&b, "address", ADDRESS_TEXT(&c->dialed));
	field_number(&b, "handshake_seconds", FIELD_MICRO, connected - start);
	field_number(&b, "verdict_seconds", FIELD_MICRO,
	    clock_now() - connected);
	output_fields(&inv->out, &b);
	if (status == AVE_OK)
		return 0;
	return fail_as(&inv->err, REFUSED, "refused: %s%s", refusal(reason),
	    argument(inv, "cert") != NULL ?
		", and to which entity the certificate is pinned" :
		"");
}

struct fields {
	char responder[NQN_SIZE];
	uint8_t challenge[HASH_MAX], response[HASH_MAX];
};

static int
own_response(struct client *c, struct fields *f)
{
	char secret[KEY_TEXT_SIZE];
	int status;

	strlcpy(f->responder, c->nqn, NQN_SIZE);
	arc4random_buf(f->challenge, sizeof(f->challenge));
	c->request.sequence = 1 + arc4random_uniform(UINT32_MAX);
	key_format(&c->secret, secret);
	status = ave_respond(secret, &c->request, c->nqn, f->response);
	explicit_bzero(secret, sizeof(secret));
	return status == AVE_OK ?
	    0 :
	    fail(&c->inv->err, "cannot compute a response");
}

static int
given_fields(struct client *c, struct fields *f)
{
	struct invocation *inv = c->inv;
	const char *challenge = argument(inv, "challenge");
	const char *response = argument(inv, "response");
	uint64_t sequence = 0, transaction = 0, concatenation = 0;
	size_t len = strlen(challenge) / 2;

	while (c->request.hash <= HASH_SHA512 &&
	    hash_len(c->request.hash) != len)
		c->request.hash++;
	if (c->request.hash > HASH_SHA512 ||
	    hex_decode(challenge, strlen(challenge), f->challenge, len) == -1 ||
	    hex_decode(response, strlen(response), f->response, len) == -1)
		return misuse(inv,
		    "challenge and response must both have 64, 96 or 128 "
		    "hexadecimal digits");
	if (argument_nqn(inv, "responder", f->responder) == -1 ||
	    argument_number(inv, "sequence", 0, UINT32_MAX, &sequence) == -1 ||
	    argument_number(inv, "transaction", 0, UINT16_MAX, &transaction) ==
		-1 ||
	    argument_number(inv, "concatenation", 0, UINT8_MAX,
		&concatenation) == -1)
		return -1;
	c->request.sequence = (uint32_t)sequence;
	c->request.transaction = (uint16_t)transaction;
	c->request.concatenation = (uint8_t)concatenation;
	return 0;
}

static int
run(struct invocation *inv, int (*fill)(struct client *, struct fields *))
{
	struct handle h = { NULL, NULL };
	struct client c;
	struct fields f;
	int result = client_begin(&c, inv);

	c.request.responder = f.responder;
	c.request.challenge = f.challenge;
	c.request.response = f.response;
	if (result == -1 || fill(&c, &f) == -1 || client_open(&c, &h) == -1 ||
	    confine(inv, SANDBOX_TOOL) == -1 || ask(&c, h.ave) == -1)
		result = -1;
	ave_free(h.ave);
	client_end(&c);
	return result;
}

int
run_probe(struct invocation *inv)
{
	return run(inv, own_response);
}

int
run_verify(struct invocation *inv)
{
	return run(inv, given_fields);
}
