/* Scenarios: a target that asks for authentication itself. */
#include "libave/ave.h"
#include "regress/avegated/scenario.h"

#define LATER NVME_INTERNAL_ERROR

/* As strictly as SPDK, which takes no padding. */
static struct auth_message
take_message(struct test_queue *d, enum auth_id id)
{
	const struct tcp_pdu *f = tq_target_recv(d);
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
take_receive(struct test_queue *d)
{
	tq_complete(d, d->taken_id);
	CHECK(tq_target_recv(d)->fields[SQE_FABRICS_TYPE] ==
	    FABRICS_AUTH_RECEIVE);
}

/* In two PDUs. Without flow control, the last completes the command. */
void
tq_target_send(struct test_queue *d, struct auth_message m)
{
	uint8_t success = d->connect.attributes & NO_FLOW ? PDU_SUCCESS : 0;
	struct buf b = { 0 };

	m.transaction = d->transaction;
	auth_encode(&m, &b);
	ep_put_data(&d->target, PDU_C2H_DATA, 0, d->taken_id, 0, 0, b.data, 4);
	ep_put_data(&d->target, PDU_C2H_DATA, PDU_LAST | success, d->taken_id,
	    0, 4, b.data + 4, b.len - 4);
	if (!success)
		tq_complete(d, d->taken_id);
	ep_flush(&d->target);
	buf_free(&b);
}

bool
tq_challenge(struct test_queue *d, const char *file, uint8_t hash,
    uint8_t group)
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
	tq_target_send(d,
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
		  &(struct ave_request){ d->connect.host, challenge, NULL, 9,
		      d->transaction, 0, hash, AVE_ROLE_HOST },
		  d->connect.subsystem, right) == AVE_OK);
	fits = memcmp(right, m.response, hash_len(hash)) == 0;
	take_receive(d);
	return fits;
}

/* Runs a host up to its last command, before a target that wants a secret. */
static uint16_t
prove(struct test_queue *d, const struct test_queue *admin)
{
	uint16_t last;

	if (admin != NULL)
		tq_connect_io(d, admin, 1);
	else {
		tq_open(d);
		tq_send_connect(d);
		tq_answer_connect(d, 1 | ATR, 0);
		tq_status(d, d->connect_id, 0);
		d->connect.controller = 1;
	}
	last = host_prove_all_but_last(&d->host, &d->prover);
	if (admin != NULL)
		tq_answer_connect(d, 1 | ATR, 0);
	return last;
}

static void
admit(struct test_queue *d, const struct test_queue *admin, const char *file,
    uint8_t hash, uint8_t group)
{
	uint16_t last = prove(d, admin);
	struct buf data = { 0 };
	struct cqe c;

	CHECK(tq_challenge(d, file, hash, group) && ep_is_quiet(&d->host));
	tq_target_send(d, (struct auth_message){ .id = AUTH_SUCCESS1 });
	CHECK(ep_result(&d->host, last, &data).status == 0);
	buf_free(&data);
	/* SQHD counts the host's commands alone. */
	c = tq_check_io(d);
	CHECK(c.head ==
	    (d->connect.attributes & NO_FLOW ? 0xffff : d->host.next_id));
}

static void
target_secret(void)
{
	gate_sh("with_secret %u target.key", target_ports[0]);
	for (uint8_t i = 0; i < FFDHE_GROUPS; i++) {
		struct test_queue admin = { .digests = i % 4,
			.connect.attributes = i & NO_FLOW },
				  io = admin;

		if (i % 2)
			kit_key("array.key", &admin.prover.controller_secret);
		admit(&admin, NULL, "target.key", 1 + i % 3, i);
		admit(&io, &admin, "target.key", 1 + i % 3, i);
		host_prove(&io.host, &io.prover);
		tq_check_io(&io);
		tq_hang_up(&io);
		tq_hang_up(&admin);
	}
	gate_sh("has_metric unprotected_total 0");
}

/* A host that is not proved earns nothing: the target gets only its Connect. */
static void
unproved_host(void)
{
	struct test_queue d = { 0 };

	gate_sh("with_secret %u target.key", target_ports[0]);
	kit_key("target.key", &d.prover.secret);
	tq_open(&d);
	tq_send_connect(&d);
	tq_answer_connect(&d, 1 | ATR, 0);
	tq_status(&d, d.connect_id, 0);
	CHECK(tq_reply(&d).status == 0);
	tq_expect_failure1(&d, AUTH_FAILED);
	tq_expect_close(&d);
}

static void
refuse(struct test_queue *d)
{
	CHECK(!tq_challenge(d, "peer.key", HASH_SHA256, 0));
	tq_target_send(d,
	    (struct auth_message){
		.id = AUTH_FAILURE1, .explanation = AUTH_FAILED });
	ep_expect_eof(&d->target);
}

static void
changed_secret(void)
{
	struct test_queue live = { 0 }, io = { 0 }, one_way = { 0 },
			  two_way = { 0 }, again = { 0 };
	struct buf data = { 0 };
	uint16_t last;

	gate_sh("with_secret %u target.key", target_ports[0]);
	admit(&live, NULL, "target.key", HASH_SHA256, 0);
	last = prove(&io, &live);
	refuse(&io);
	tq_status(&io, last, LATER);
	gate_sh("logged '\"" HOST "\", for queue 1 of \"" ARRAY
		"\": the target 127.0.0.1:%u refused'",
	    target_ports[0]);

	kit_key("array.key", &two_way.prover.controller_secret);
	last = prove(&two_way, NULL);
	refuse(&two_way);
	tq_status(&two_way, last, LATER);

	/* SPDK must get Success1, so the next command fails instead. */
	last = prove(&one_way, NULL);
	refuse(&one_way);
	CHECK(ep_result(&one_way.host, last, &data).status == 0);
	prover_finish(&one_way.prover, &data, NULL);
	ep_put_command(&one_way.host,
	    ep_sqe(&one_way.host, OP_FABRICS, FABRICS_PROPERTY_GET), NULL, 0);
	tq_status(&one_way, one_way.host.next_id, LATER);
	gate_sh("await has_metric refusals_total cause target_secret 3");

	kit_run("cp peer.key target.key");
	gate_sh("gate reload");
	tq_check_io(&live);
	admit(&again, NULL, "peer.key", HASH_SHA256, 0);
}

static void
open_target(void)
{
	struct test_queue admin = { 0 }, io = { 0 }, far = { .route = 1 };

	gate_sh("with_secret %u target.key", target_ports[0]);
	tq_start_admin(&far, 1);
	tq_start_admin(&admin, 1);
	tq_connect_io(&io, &admin, 1);
	tq_auth_io(&io);
	tq_check_io(&io);
	gate_sh("logged the target asked for no secret");
	gate_sh("await has_metric unprotected_total 1");
}

/* A new authenticator does not answer the target on a relay's word alone. */
static void
restored_queue(void)
{
	struct test_queue admin = { 0 }, io = { 0 };
	static const uint8_t challenge[HASH_MAX];
	uint16_t last;

	gate_sh("with_secret %u target.key", target_ports[0]);
	admit(&admin, NULL, "target.key", HASH_SHA256, 0);
	tq_connect_io(&io, &admin, 1);
	last = host_prove_all_but_last(&io.host, &io.prover);
	CHECK(ep_fill(&io.target));
	gate_sh("stop_authenticator");
	gate_sh("start_authenticator");
	gate_sh("await is '.connections == 2'");
	tq_answer_connect(&io, 1 | ATR, 0);
	take_message(&io, AUTH_NEGOTIATE);
	take_receive(&io);
	tq_target_send(&io,
	    (struct auth_message){ .id = AUTH_CHALLENGE,
		.hl = 32,
		.hash = HASH_SHA256,
		.sequence = 9,
		.challenge = challenge });
	ep_expect_eof(&io.target);
	tq_status(&io, last, LATER);
	gate_sh("logged the host must first authenticate again");
	tq_check_io(&admin);
}

const struct scenario secret_scenarios[] = { { "target_secret", target_secret },
	{ "unproved_host", unproved_host },
	{ "changed_secret", changed_secret }, { "open_target", open_target },
	{ "restored_queue", restored_queue }, { NULL, NULL } };
