/* A target that asks for authentication itself. */
#include "libave/ave.h"
#include "regress/avegated/scene.h"

#define LATER NVME_INTERNAL_ERROR

/* As strictly as SPDK, which takes no padding. */
static struct auth_message
take_message(struct duo *d, enum auth_id id)
{
	const struct tcp_pdu *f = duo_take(d);
	struct auth_message m;

	CHECK(f->fields[SQE_OPCODE] == OP_FABRICS &&
	    f->fields[SQE_FABRICS_TYPE] == FABRICS_AUTH_SEND);
	CHECK(SQE_DWORD(f->fields, 10) == AUTH_PROTOCOL &&
	    SQE_DWORD(f->fields, 11) == f->data_len && !f->data_damaged);
	CHECK(auth_decode(f->data, f->data_len, &m) == 0 && m.id == id);
	CHECK(f->data_len ==
	    (id == AUTH_NEGOTIATE ? 72 : 16 + 2U * m.hl + m.share_len));
	return m;
}

static void
take_receive(struct duo *d)
{
	duo_complete(d, d->taken_id);
	CHECK(duo_take(d)->fields[SQE_FABRICS_TYPE] == FABRICS_AUTH_RECEIVE);
}

/* In two PDUs. Without flow control, the last completes the command. */
void
duo_tell(struct duo *d, struct auth_message m)
{
	uint8_t success = d->hello.attributes & NO_FLOW ? PDU_SUCCESS : 0;
	struct buf b = { 0 };

	m.transaction = d->transaction;
	auth_encode(&m, &b);
	end_put_data(&d->target, PDU_C2H_DATA, 0, d->taken_id, 0, 0, b.data, 4);
	end_put_data(&d->target, PDU_C2H_DATA, PDU_LAST | success, d->taken_id,
	    0, 4, b.data + 4, b.len - 4);
	if (!success)
		duo_complete(d, d->taken_id);
	end_flush(&d->target);
	buf_free(&b);
}

bool
duo_challenge(struct duo *d, const char *file, uint8_t hash, uint8_t group)
{
	uint8_t challenge[HASH_MAX], right[HASH_MAX], share[FFDHE_MAX],
	    shared[FFDHE_MAX];
	struct auth_message m = take_message(d, AUTH_NEGOTIATE);
	DH *dh = group != 0 ? ffdhe_begin(group, share) : NULL;
	char secret[KEY_TEXT_SIZE];
	struct key key;
	bool fits;

	CHECK((m.hashes & 1U << hash) && (m.groups & 1U << group));
	d->transaction = m.transaction;
	arc4random_buf(challenge, sizeof(challenge));
	take_receive(d);
	duo_tell(d,
	    (struct auth_message){ .id = AUTH_CHALLENGE,
		.hl = (uint8_t)hash_len(hash),
		.hash = hash,
		.group = group,
		.sequence = 9,
		.challenge = challenge,
		.share = share,
		.share_len = ffdhe_len(group) });
	m = take_message(d, AUTH_REPLY);
	CHECK(m.challenge == NULL && m.transaction == d->transaction &&
	    m.share_len == ffdhe_len(group));
	CHECK(group == 0 ||
	    ffdhe_finish(dh, m.share, m.share_len, shared) == 0);
	DH_free(dh);
	kit_key(file, &key);
	key_format(&key, secret);
	CHECK(ave_augment(hash, shared, m.share_len, challenge, challenge) ==
	    AVE_OK);
	CHECK(ave_respond(secret,
		  &(struct ave_request){ d->hello.host, challenge, NULL, 9,
		      d->transaction, 0, hash, AVE_ROLE_HOST },
		  d->hello.subsystem, right) == AVE_OK);
	fits = memcmp(right, m.response, hash_len(hash)) == 0;
	take_receive(d);
	return fits;
}

/* From nothing to the host's last command, for which a target wants a secret.
 */
static uint16_t
prove(struct duo *d, const struct duo *admin)
{
	uint16_t last;

	if (admin != NULL)
		duo_hold(d, admin, 1);
	else {
		duo_open(d);
		duo_connect(d);
		duo_answer_connect(d, 1 | ATR, 0);
		duo_status(d, d->connect_id, 0);
		d->hello.controller = 1;
	}
	last = host_prove_all_but_last(&d->host, &d->prover);
	if (admin != NULL)
		duo_answer_connect(d, 1 | ATR, 0);
	return last;
}

static void
admit(struct duo *d, const struct duo *admin, const char *file, uint8_t hash,
    uint8_t group)
{
	uint16_t last = prove(d, admin);
	struct buf data = { 0 };
	struct cqe c;

	CHECK(duo_challenge(d, file, hash, group) && end_is_quiet(&d->host));
	duo_tell(d, (struct auth_message){ .id = AUTH_SUCCESS1 });
	CHECK(end_result(&d->host, last, &data).status == 0);
	buf_free(&data);
	/* SQHD counts the host's commands alone. */
	c = duo_works(d);
	CHECK(c.head ==
	    (d->hello.attributes & NO_FLOW ? 0xffff : d->host.next_id));
}

static void
target_secret(void)
{
	operate("with_secret %u target.key", target_ports[0]);
	for (uint8_t i = 0; i < FFDHE_GROUPS; i++) {
		struct duo admin = { .digests = i % 4,
			.hello.attributes = i & NO_FLOW },
			   io = admin;

		if (i % 2)
			kit_key("array.key", &admin.prover.controller_secret);
		admit(&admin, NULL, "target.key", 1 + i % 3, i);
		admit(&io, &admin, "target.key", 1 + i % 3, i);
		host_prove(&io.host, &io.prover);
		duo_works(&io);
		duo_leave(&io);
		duo_leave(&admin);
	}
	operate("has_metric unprotected_total 0");
}

/* A host that is not proved earns nothing: the target gets only its Connect. */
static void
unproved_host(void)
{
	struct duo d = { 0 };

	operate("with_secret %u target.key", target_ports[0]);
	kit_key("target.key", &d.prover.secret);
	duo_open(&d);
	duo_connect(&d);
	duo_answer_connect(&d, 1 | ATR, 0);
	duo_status(&d, d.connect_id, 0);
	CHECK(duo_reply(&d).status == 0);
	duo_failure(&d, AUTH_FAILED);
	duo_ends(&d);
}

static void
refuse(struct duo *d)
{
	CHECK(!duo_challenge(d, "peer.key", HASH_SHA256, 0));
	duo_tell(d,
	    (struct auth_message){
		.id = AUTH_FAILURE1, .explanation = AUTH_FAILED });
	end_expect_eof(&d->target);
}

static void
changed_secret(void)
{
	struct duo live = { 0 }, io = { 0 }, one_way = { 0 }, two_way = { 0 },
		   again = { 0 };
	struct buf data = { 0 };
	uint16_t last;

	operate("with_secret %u target.key", target_ports[0]);
	admit(&live, NULL, "target.key", HASH_SHA256, 0);
	last = prove(&io, &live);
	refuse(&io);
	duo_status(&io, last, LATER);
	operate("logged '\"" HOST "\", for queue 1 of \"" ARRAY
		"\": the target 127.0.0.1:%u refused'",
	    target_ports[0]);

	kit_key("array.key", &two_way.prover.controller_secret);
	last = prove(&two_way, NULL);
	refuse(&two_way);
	duo_status(&two_way, last, LATER);

	/* SPDK must get Success1, so the failure comes with the next command.
	 */
	last = prove(&one_way, NULL);
	refuse(&one_way);
	CHECK(end_result(&one_way.host, last, &data).status == 0);
	prover_finish(&one_way.prover, &data, NULL);
	end_put_command(&one_way.host,
	    end_sqe(&one_way.host, OP_FABRICS, FABRICS_PROPERTY_GET), NULL, 0);
	duo_status(&one_way, one_way.host.next_id, LATER);
	operate("await has_metric refusals_total cause target_secret 3");

	kit_run("cp peer.key target.key");
	operate("gate reload");
	duo_works(&live);
	admit(&again, NULL, "peer.key", HASH_SHA256, 0);
}

static void
open_target(void)
{
	struct duo admin = { 0 }, io = { 0 }, far = { .route = 1 };

	operate("with_secret %u target.key", target_ports[0]);
	duo_admin(&far, 1);
	duo_admin(&admin, 1);
	duo_hold(&io, &admin, 1);
	duo_join(&io);
	duo_works(&io);
	operate("logged the target asked for no secret");
	operate("await has_metric unprotected_total 1");
}

/* A relay's word that a host was proved earns no response from a successor. */
static void
restored_queue(void)
{
	struct duo admin = { 0 }, io = { 0 };
	static const uint8_t challenge[HASH_MAX];
	uint16_t last;

	operate("with_secret %u target.key", target_ports[0]);
	admit(&admin, NULL, "target.key", HASH_SHA256, 0);
	duo_hold(&io, &admin, 1);
	last = host_prove_all_but_last(&io.host, &io.prover);
	CHECK(end_fill(&io.target));
	operate("stop_authenticator");
	operate("start_authenticator");
	operate("await is '.connections == 2'");
	duo_answer_connect(&io, 1 | ATR, 0);
	take_message(&io, AUTH_NEGOTIATE);
	take_receive(&io);
	duo_tell(&io,
	    (struct auth_message){ .id = AUTH_CHALLENGE,
		.hl = 32,
		.hash = HASH_SHA256,
		.sequence = 9,
		.challenge = challenge });
	end_expect_eof(&io.target);
	duo_status(&io, last, LATER);
	operate("logged the host must first authenticate again");
	duo_works(&admin);
}

const struct scene secret_scenes[] = { { "target_secret", target_secret },
	{ "unproved_host", unproved_host },
	{ "changed_secret", changed_secret }, { "open_target", open_target },
	{ "restored_queue", restored_queue }, { NULL, NULL } };
