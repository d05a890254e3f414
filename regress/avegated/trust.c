/* Scenarios: what must never reach the target, which trusts its peer. */
#include "regress/avegated/scenario.h"

#define REQUIRED (NVME_AUTH_REQUIRED | DNR)
#define SEQUENCE NVME_SEQUENCE_ERROR

static const struct connect_args intruder = { OTHER, ARRAY, 0, CNTLID_DYNAMIC,
	32, 0 };

/* At each step of a transaction, every other command ends at the gateway. */
static void
probe_transaction(struct test_queue *d)
{
	struct buf in = { 0 }, out = { 0 };

	kit_key("array.key", &d->prover.controller_secret);
	prover_negotiate(&d->prover, &out);
	for (int round = 0; round < 2; round++) {
		tq_check_blocked(d, REQUIRED);
		tq_status(d, ep_put_connect(&d->host, &intruder),
		    SEQUENCE | DNR);
		host_send(&d->host, &out);
		tq_check_blocked(d, REQUIRED);
		host_receive(&d->host, &in);
		(round == 0 ? prover_reply : prover_finish)(&d->prover, &in,
		    &out);
	}
	tq_check_blocked(d, REQUIRED);
	tq_hang_up(d);
}

static void
before_proof(void)
{
	struct test_queue early = { 0 }, unproved = { .digests = BOTH_DIGESTS },
			  admin = { 0 }, io = { 0 };

	tq_open(&early);
	tq_check_blocked(&early, SEQUENCE | DNR);
	tq_status(&early, ep_put_auth_receive(&early.host), SEQUENCE | DNR);
	tq_hang_up(&early);
	tq_connect_admin(&unproved, 1);
	probe_transaction(&unproved);

	tq_start_admin(&admin, 2);
	tq_connect_io(&io, &admin, 1);
	probe_transaction(&io);
	/* One way, the AVE's yes is not enough: Success1 must be fetched. */
	io = (struct test_queue){ 0 };
	tq_connect_io(&io, &admin, 1);
	CHECK(tq_reply(&io).status == 0);
	tq_check_blocked(&io, REQUIRED);
	tq_hang_up(&io);
}

/* All in one segment, before any answer. */
static void
pipelined(void)
{
	struct test_queue d = { 0 };
	struct endpoint *h = &d.host;

	tq_dial(&d);
	d.connect_id = ep_put_connect(h, &d.connect);
	ep_put_connect(h, &intruder);
	for (int i = 0; i < 300; i++)
		ep_put_command(h, ep_sqe(h, OP_READ, 0), NULL, 512);
	ep_flush(h);
	tq_accept(&d);
	tq_answer_connect(&d, 1, 0);
	ep_expect(h, PDU_ICRESP);
	tq_status(&d, 1, 0);
	tq_status(&d, 2, SEQUENCE | DNR);
	for (uint16_t id = 3; id <= h->next_id; id++)
		tq_status(&d, id, REQUIRED);
	tq_hang_up(&d);
}

/* Whatever else the host puts in its Connect, the target gets ours. */
static void
fresh_connect(void)
{
	struct test_queue d = { 0 };
	uint8_t *sqe, *data;

	tq_open(&d);
	d.host.framing.alignment = 31;
	d.connect_id = ep_put_connect(&d.host, &d.connect);
	sqe = d.host.out.data + PDU_COMMON_LEN;
	data = d.host.out.data + 128;
	memset(sqe + 5, 'x', 19);
	memset(sqe + 56, 'x', 8 + 56);
	memset(data + 18, 'x', CONNECT_SUBNQN - 18);
	memcpy(data + CONNECT_HOSTNQN + sizeof(HOST), OTHER, sizeof(OTHER));
	memset(data + 768, 'x', 256);
	tq_answer_connect(&d, 1, 0);
	tq_status(&d, d.connect_id, 0);
	tq_hang_up(&d);
}

static void
one_connect(void)
{
	struct test_queue refused = { 0 },
			  unknown = { .connect.subsystem = OTHER },
			  admin = { 0 }, io = { 0 };
	struct test_queue discovery = { .connect.subsystem = NQN_DISCOVERY };
	struct cqe c;
	uint16_t last;

	tq_open(&refused);
	tq_send_connect(&refused);
	tq_answer_connect(&refused, 0x10200, NVME_CONNECT_HOST | DNR);
	c = ep_result(&refused.host, refused.connect_id, NULL);
	CHECK(c.status == (NVME_CONNECT_HOST | DNR) && c.result == 0x10200);
	gate_sh("logged does not allow this host");
	gate_sh("await has_metric refusals_total cause target 1");
	tq_status(&refused, ep_put_connect(&refused.host, &intruder), SEQUENCE);
	tq_check_blocked(&refused, SEQUENCE);
	tq_hang_up(&refused);

	tq_open(&unknown);
	tq_send_connect(&unknown);
	tq_status(&unknown, unknown.connect_id, NVME_CONNECT_PARAMETER | DNR);
	tq_status(&unknown, ep_put_connect(&unknown.host, &intruder), SEQUENCE);
	tq_hang_up(&unknown);

	tq_start_admin(&admin, 1);
	tq_status(&admin, ep_put_connect(&admin.host, &intruder),
	    SEQUENCE | DNR);
	tq_check_io(&admin);
	tq_open(&discovery);
	tq_send_connect(&discovery);
	tq_answer_connect(&discovery, 2, 0);
	tq_status(&discovery, discovery.connect_id, 0);
	tq_status(&discovery, ep_put_connect(&discovery.host, &intruder),
	    SEQUENCE | DNR);
	tq_hang_up(&discovery);

	/* The last command fails as the target's Connect did. */
	tq_connect_io(&io, &admin, 1);
	last = host_prove_all_but_last(&io.host, &io.prover);
	tq_answer_connect(&io, 0, NVME_CONNECT_BUSY);
	tq_status(&io, last, NVME_CONNECT_BUSY);
	tq_status(&io, ep_put_auth_receive(&io.host), NVME_CONNECT_BUSY);
	/* A host that has not heeded that is closed at its first I/O. */
	ep_put_command(&io.host, ep_sqe(&io.host, OP_READ, 0), NULL, 512);
	tq_expect_close(&io);
}

static void
target_with_secrets(void)
{
	struct test_queue d = { 0 };

	tq_open(&d);
	tq_send_connect(&d);
	tq_answer_connect(&d, 1 | ATR, 0);
	tq_status(&d, d.connect_id, NVME_CONNECT_BUSY);
	tq_status(&d, ep_put_auth_receive(&d.host), NVME_INTERNAL_ERROR);
	tq_hang_up(&d);
	gate_sh("logged 'its listener has no \"secret\"'");
}

/* Ways to hide a Connect in one PDU. */
static const struct trick {
	const char *logged;
	uint8_t type, opcode, sgl;
	int32_t claimed; /* by how much its length field falls short */
	uint32_t offset, size;
} tricks[] = {
	{ "SGL and PLEN disagree", PDU_CAPSULE_CMD, OP_WRITE, SGL_IN_CAPSULE,
	    1096, 0, 2048 },
	{ "SGL and PLEN disagree", PDU_CAPSULE_CMD, OP_WRITE, SGL_IN_CAPSULE,
	    -512, 0, 2048 },
	{ "SGL and PLEN disagree", PDU_CAPSULE_CMD, OP_WRITE, SGL_IN_CAPSULE,
	    -512, 0, 0 },
	{ "SGL and PLEN disagree", PDU_CAPSULE_CMD, OP_WRITE, SGL_TRANSPORT, 0,
	    0, 2048 },
	{ "SGL and PLEN disagree", PDU_CAPSULE_CMD, OP_WRITE, 0x00, 0, 0,
	    2048 },
	{ "does not describe", PDU_CAPSULE_CMD, OP_WRITE, 0x31, 0, 0, 2048 },
	{ "does not describe", PDU_CAPSULE_CMD, OP_WRITE, SGL_IN_CAPSULE, 0,
	    512, 2048 },
	{ "writes nothing", PDU_CAPSULE_CMD, OP_READ, SGL_IN_CAPSULE, 0, 0,
	    2048 },
	{ "too large for the target", PDU_CAPSULE_CMD, OP_WRITE, SGL_IN_CAPSULE,
	    0, 0, 32768 },
	{ "DATAL and PLEN disagree", PDU_H2C_DATA, 0, 0, 1096, 0, 2048 },
	{ "DATAL and PLEN disagree", PDU_H2C_DATA, 0, 0, -4, 0, 2048 },
	{ "longer than MAXH2CDATA", PDU_H2C_DATA, 0, 0, 0, 0,
	    TRANSFER_MAX + 4 },
};

static void
put_trick(struct endpoint *h, const struct trick *t)
{
	struct endpoint inner = { .framing = h->framing };
	struct sqe c = ep_sqe(h, t->opcode, 0);
	uint32_t claimed = t->size - (uint32_t)t->claimed;

	ep_put_connect(&inner, &intruder);
	buf_zeros(&inner.out, t->size);
	c.bytes[SQE_SGL_TYPE] = t->sgl;
	store_le(c.bytes + SQE_SGL_OFFSET, 8, t->offset);
	store_le(c.bytes +
		(t->type == PDU_CAPSULE_CMD ? SQE_SGL_LENGTH : DATA_LENGTH),
	    4, claimed);
	ep_put(h,
	    &(struct tcp_pdu){ .type = t->type,
		.fields = c.bytes,
		.data = inner.out.data,
		.data_len = t->size });
	buf_free(&inner.out);
}

static void
is_terminated(struct test_queue *d, const char *logged)
{
	ep_expect(&d->host, PDU_C2H_TERM_REQ);
	tq_expect_close(d);
	gate_sh("logged \"%s\"", logged);
}

static void
lengths(void)
{
	struct test_queue admin = { 0 };

	tq_start_admin(&admin, 1);
	for (size_t i = 0; i < nitems(tricks); i++) {
		struct test_queue io = { .digests = i % 4 };

		tq_connect_io(&io, &admin, 1);
		tq_auth_io(&io);
		put_trick(&io.host, &tricks[i]);
		is_terminated(&io, tricks[i].logged);
		tq_check_io(&admin);
	}
	gate_sh("await has_metric faults_total by host %zu", nitems(tricks));
}

/* A discovery queue may send no capsule like a PDU, and no unasked data. */
static void
stranger_lengths(void)
{
	static const struct trick small[] = {
		{ "too large for the target", PDU_CAPSULE_CMD, OP_SET_FEATURES,
		    SGL_IN_CAPSULE, 0, 0, 2048 },
		{ "no R2T asked for", PDU_H2C_DATA, 0, 0, 0, 0, 2048 },
	};

	for (size_t i = 0; i < nitems(small); i++) {
		struct test_queue d = { .connect.subsystem = NQN_DISCOVERY };

		tq_open(&d);
		tq_send_connect(&d);
		tq_answer_connect(&d, 1, 0);
		tq_status(&d, d.connect_id, 0);
		put_trick(&d.host, &small[i]);
		is_terminated(&d, small[i].logged);
	}
}

/* What the target says fits in a capsule may hold any bytes, even a PDU's. */
static void
large_capsule(void)
{
	const struct trick honest = { "", PDU_CAPSULE_CMD, OP_WRITE,
		SGL_IN_CAPSULE, 0, 0, 32768 };

	for (uint16_t twice = 0; twice < 2; twice++) {
		struct test_queue admin = { 0 }, io = { 0 };

		tq_start_admin(&admin, 1 + twice);
		/* From another relay, the Connect may overtake the news. */
		tq_connect_io(&io, &admin, 1);
		tq_identify(&admin, honest.size, 1 + twice);
		tq_auth_io(&io);
		put_trick(&io.host, &honest);
		if (twice)
			is_terminated(&io, "too large for the target");
		else
			CHECK(tq_target_recv(&io)->data_len == honest.size);
	}
}

/* nvmet has one limit for both kinds of queue, which may be under 8 KiB. */
static void
small_capsule(void)
{
	struct trick t = { "too large for the target", PDU_CAPSULE_CMD,
		OP_WRITE, SGL_IN_CAPSULE, 0, 0, 0 };

	for (uint16_t told = 0; told < 2; told++) {
		struct test_queue admin = { 0 }, io = { 0 },
				  *both[] = { &io, &admin };

		tq_start_admin(&admin, 1 + told);
		if (told)
			tq_identify(&admin, 4096, 1);
		tq_connect_io(&io, &admin, 1);
		tq_auth_io(&io);
		for (size_t i = 0; i < nitems(both); i++) {
			t.size = told ? 4096 : CONNECT_DATA_LEN;
			put_trick(&both[i]->host, &t);
			CHECK(tq_target_recv(both[i])->data_len == t.size);
			t.size += 512;
			put_trick(&both[i]->host, &t);
			ep_flush(&both[i]->host);
			ep_expect_eof(&both[i]->target);
			is_terminated(both[i], t.logged);
		}
	}
}

/* A target that takes four bytes too many would find a command at PLEN. */
static void
slipped_digest(void)
{
	static uint8_t data[0x480204 - 72 - DIGEST_LEN] = { 0xff };

	for (uint8_t padding = 0; padding < 32; padding += 31) {
		struct test_queue d = { .connect.subsystem = NQN_DISCOVERY,
			.digests = PDU_DDGST };

		tq_open(&d);
		tq_send_connect(&d);
		tq_answer_connect(&d, 1, 0);
		tq_status(&d, d.connect_id, 0);
		d.host.framing.alignment = padding;
		ep_put_command(&d.host, ep_sqe(&d.host, OP_SET_FEATURES, 0),
		    data, sizeof(data));
		d.host.out.len = 256;
		ep_flush(&d.host);
		ep_expect_eof(&d.target);
		is_terminated(&d, "PLEN could be taken");
	}
}

static void
padding(void)
{
	static const uint8_t data[64] = "the data", zeros[256];
	struct test_queue admin = { 0 };
	const struct tcp_pdu *f;

	tq_start_admin(&admin, 1);
	for (uint8_t cpda = 0; cpda < 16; cpda += 7) {
		struct test_queue io = { .cpda = cpda };
		size_t unit = 4 * ((size_t)cpda + 1);

		tq_connect_io(&io, &admin, 1);
		tq_auth_io(&io);
		io.host.framing.alignment = 31;
		ep_put_command(&io.host, ep_sqe(&io.host, OP_WRITE, 0), data,
		    sizeof(data));
		memset(io.host.out.data + 72, 'x', 128 - 72);
		f = tq_target_recv(&io);
		CHECK(f->data_at == (72 + unit - 1) / unit * unit);
		CHECK(memcmp(f->data, data, sizeof(data)) == 0 &&
		    f->data_len == sizeof(data));
		CHECK(memcmp(f->fields + NVME_COMMAND_LEN, zeros,
			  f->data_at - 72) == 0);
		ep_put_data(&io.host, PDU_H2C_DATA, PDU_LAST, 1, 1, 0, data,
		    sizeof(data));
		ep_flush(&io.host);
		f = ep_expect(&io.target, PDU_H2C_DATA);
		CHECK(f->data_at == (24 + unit - 1) / unit * unit &&
		    f->flags == PDU_LAST);

		/* Nothing but padding. */
		ep_put_command(&io.host, ep_sqe(&io.host, OP_READ, 0), NULL,
		    512);
		buf_zeros(&io.host.out, 128);
		io.host.out.data[AT_PDO] = io.host.out.data[AT_PLEN] = 200;
		is_terminated(&io, "longer than its header");
	}
}

static void
foreign_controller(void)
{
	struct test_queue admin = { 0 }, unproved = { 0 };
	const struct test_queue strays[] = {
		{ .connect = { .queue = 1, .controller = 9 } },
		{ .connect = { .queue = 1, .controller = 2 } },
		{ .connect = { .queue = 1, .controller = 1, .host = OTHER } },
		{ .connect = { .queue = 1,
		      .controller = 1,
		      .subsystem = FAMILY "1" } },
		{ .connect = { .queue = 1, .controller = 1 }, .route = 1 },
	};

	gate_sh("with subsystem prefix " FAMILY " psk family.psk");
	tq_start_admin(&admin, 1);
	tq_connect_admin(&unproved, 2);
	for (size_t i = 0; i < nitems(strays); i++) {
		struct test_queue d = strays[i];

		tq_expect_refusal(&d, NVME_CONNECT_PARAMETER);
	}
	tq_expect_refusal(&(struct test_queue){ .connect = { .queue = 1,
						    .controller = 1,
						    .subsystem =
							NQN_DISCOVERY } },
	    NVME_CONNECT_PARAMETER | DNR);
}

static void
admin_ends(void)
{
	for (int by_target = 0; by_target < 2; by_target++) {
		struct test_queue admin = { 0 }, io[6] = { 0 };

		tq_start_admin(&admin, 1);
		for (uint16_t i = 0; i < (uint16_t)nitems(io); i++) {
			tq_connect_io(&io[i], &admin, i + 1);
			if (i % 2)
				tq_auth_io(&io[i]);
		}
		ep_close(by_target ? &admin.target : &admin.host);
		ep_expect_eof(by_target ? &admin.host : &admin.target);
		for (size_t i = 0; i < nitems(io); i++)
			tq_expect_close(&io[i]);
		tq_expect_refusal(&(struct test_queue){ .connect = { .queue = 1,
							    .controller = 1 } },
		    NVME_CONNECT_PARAMETER);
	}
}

/* As after a target's restart, which ends its connections without a word. */
static void
reused_number(void)
{
	struct test_queue old = { 0 }, held = { 0 }, proved = { 0 },
			  new = { .connect.host = OTHER }, io = { 0 };

	tq_start_admin(&old, 1);
	tq_connect_io(&held, &old, 1);
	tq_connect_io(&proved, &old, 2);
	CHECK(tq_reply(&proved).status == 0);
	tq_start_admin(&new, 1);
	tq_expect_close(&held);
	tq_expect_close(&proved);
	gate_sh("stop_authenticator");
	gate_sh("start_authenticator");
	gate_sh("await is '.controllers == 2'");
	tq_expect_refusal(&(struct test_queue){ .connect = { .queue = 1,
						    .controller = 1 } },
	    NVME_CONNECT_PARAMETER);
	tq_connect_io(&io, &new, 1);
	tq_auth_io(&io);
}

static void
bad_headers(void)
{
	static const struct {
		size_t at;
		uint8_t value, fault;
		const char *logged;
	} edits[] = {
		{ AT_TYPE, 0x0a, FAULT_HEADER_FIELD, "header is invalid" },
		{ AT_TYPE, PDU_CAPSULE_RESP, FAULT_HEADER_FIELD,
		    "header is invalid" },
		{ AT_HLEN, 24, FAULT_HEADER_FIELD, "header is invalid" },
		{ AT_FLAGS, 0, FAULT_HEADER_FIELD, "header is invalid" },
		{ AT_PLEN, 8, FAULT_HEADER_FIELD, "header is invalid" },
		{ 50, 1, FAULT_HEADER_DIGEST, "header digest is wrong" },
	};
	struct test_queue admin = { 0 }, again = { 0 }, quitter = { 0 };

	tq_start_admin(&admin, 1);
	for (size_t i = 0; i < nitems(edits); i++) {
		struct test_queue io = { .digests = BOTH_DIGESTS };

		tq_connect_io(&io, &admin, 1);
		tq_auth_io(&io);
		ep_put_command(&io.host, ep_sqe(&io.host, OP_READ, 0), NULL,
		    512);
		io.host.out.data[edits[i].at] = edits[i].value;
		CHECK(ep_expect(&io.host, PDU_C2H_TERM_REQ)->fields[0] ==
		    edits[i].fault);
		tq_expect_close(&io);
		gate_sh("logged \"%s\"", edits[i].logged);
	}
	tq_start_admin(&again, 2);
	ep_put_init(&again.host, PDU_ICREQ, again.host.framing, 0);
	is_terminated(&again, "out of turn");
	tq_start_admin(&quitter, 3);
	ep_put_data(&quitter.host, PDU_H2C_TERM_REQ, 0, 1, 0, 0, "12345678", 8);
	tq_expect_close(&quitter);
	tq_check_io(&admin);
}

const struct scenario trust_scenarios[] = { { "before_proof", before_proof },
	{ "pipelined", pipelined }, { "fresh_connect", fresh_connect },
	{ "one_connect", one_connect },
	{ "target_with_secrets", target_with_secrets }, { "lengths", lengths },
	{ "stranger_lengths", stranger_lengths },
	{ "large_capsule", large_capsule }, { "small_capsule", small_capsule },
	{ "slipped_digest", slipped_digest }, { "padding", padding },
	{ "foreign_controller", foreign_controller },
	{ "admin_ends", admin_ends }, { "reused_number", reused_number },
	{ "bad_headers", bad_headers }, { NULL, NULL } };
