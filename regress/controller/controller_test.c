/*
 * controller/ against endpoint.c's host, with no socket and no daemon. The test
 * carries the bytes between the two, gives the AVE's verdicts, and sets the
 * clock.
 */
#include <atf-c.h>

#include "controller/connect.h"
#include "controller/transaction.h"
#include "regress/tools/endpoint.h"

#define HOST "nqn.2026-01.org.example:host"
#define SUBSYSTEM "nqn.2026-01.org.example:array"
#define FFDHE2048 1
#define FFDHE3072 2
#define NO_RETRY(status) ((status) | NVME_DO_NOT_RETRY)

/* The host. */
static struct endpoint host;
static struct prover prover;
static struct buf received; /* its last Authentication Receive's data */

/* The controller. */
static struct queue queue;
static struct connect connected;
static struct auth_cmd auth_cmd;
static struct transaction transaction;
static struct auth_params params;
static bool served;

/* The AVE. */
static struct key enrolled;
static bool ave_down;
static unsigned int verdicts;

static int64_t now = 1000 * SECOND;

/* Takes the place of libc's, so that clock_now() returns "now". */
int
clock_gettime(clockid_t clock, struct timespec *t)
{
	t->tv_sec = (time_t)(now / SECOND);
	t->tv_nsec = (long)(now % SECOND * 1000);
	return 0;
}

static int
ask_ave(void)
{
	struct ave_request r = evidence_request(&transaction.evidence, HOST);
	char secret[KEY_TEXT_SIZE];
	uint8_t right[HASH_MAX];

	verdicts++;
	if (ave_down)
		return AVE_ERR_NETWORK;
	key_format(&enrolled, secret);
	ATF_REQUIRE_EQ(ave_respond(secret, &r, SUBSYSTEM, right), AVE_OK);
	return memcmp(right, r.response, hash_len(r.hash)) == 0 ? AVE_OK :
								  AVE_REFUSED;
}

/* Runs a command as the daemons do, and returns its status. */
static int
execute(struct nvme_cmd *o)
{
	struct step step;
	int flags, status = nvme_cmd_check(o);

	if (status != NVME_SUCCESS)
		return status;
	if (is_fabrics(o->sqe, FABRICS_CONNECT))
		return connect_take(&queue, o, &connected);
	if (is_fabrics(o->sqe, FABRICS_AUTH_RECEIVE)) {
		if ((status = auth_cmd_receive(&auth_cmd, o)) == NVME_SUCCESS)
			auth_cmd_deliver(&auth_cmd, &queue, o->id,
			    DWORD(o, 11));
		return status;
	}
	ATF_REQUIRE(is_fabrics(o->sqe, FABRICS_AUTH_SEND));
	status = auth_cmd_send(&auth_cmd, &queue, o, served, &flags);
	if (status != FOR_TRANSACTION)
		return status;
	step = transaction_take(&transaction, &params, o->data, o->data_len,
	    flags);
	if (step.outcome == OUTCOME_ASKING)
		step = transaction_judge(&transaction, ask_ave(),
		    &(struct ave_answer){ 0 }, "it is down");
	return auth_cmd_advance(&auth_cmd, &step);
}

/* Returns -1 if the PDU has a fault. */
static int
take_pdu(struct tcp_pdu *f)
{
	struct nvme_cmd o;
	int status;

	if (f->type == PDU_ICREQ) {
		if (queue_take_request(&queue, f) == -1)
			return -1;
		queue_initialise(&queue, 0, PDU_DATA_MAX);
		return 0;
	}
	if (f->type == PDU_CAPSULE_CMD)
		o = nvme_cmd_of(f);
	else if ((status = transfer_take(&queue.transfer, f, &o)) != 1)
		return status;
	if ((status = execute(&o)) != DEFERRED)
		queue_complete(&queue, o.id, o.result, status);
	return 0;
}

/* Gives the controller what the host has written, and the host the answers. */
static void
exchange(void)
{
	struct tcp_pdu f;
	ssize_t n;

	for (; host.out.len > 0; buf_drop(&host.out, (size_t)n)) {
		n = tcp_pdu_decode(&queue.framing, host.out.data, host.out.len,
		    &f);
		ATF_REQUIRE(n > 0);
		if (take_pdu(&f) == -1)
			queue_terminate(&queue, host.out.data, (size_t)n, &f);
	}
	buf_put(&host.in, queue.out.data, queue.out.len);
	ATF_REQUIRE(!queue.out.failed && !host.in.failed);
	buf_reset(&queue.out);
}

static const struct tcp_pdu *
expect(enum tcp_pdu_type type)
{
	exchange();
	return ep_expect(&host, type);
}

static void
expect_fault(enum tcp_pdu_fault fault, uint32_t detail)
{
	const struct tcp_pdu *f = expect(PDU_C2H_TERM_REQ);

	ATF_REQUIRE_EQ(load_le(f->fields, 2), fault);
	ATF_REQUIRE_EQ(load_le(f->fields + 2, 4), detail);
}

/* The completion of the host's last command. Any data goes to "received". */
static struct cqe
completion(void)
{
	exchange();
	buf_reset(&received);
	return ep_result(&host, host.next_id, &received);
}

/* Both ends as new, before ICReq. The key pairs and sequence number stay. */
static void
reset(void)
{
	static struct ffdhe_cache pairs;
	static uint32_t sequence;

	buf_free(&host.in);
	buf_free(&host.out);
	host = (struct endpoint){ .fd = -1 };
	prover = (struct prover){
		.host = HOST, .subsystem = SUBSYSTEM, .hash = HASH_SHA256
	};
	key_generate(&prover.secret, KEY_SECRET);
	enrolled = prover.secret;
	queue_free(&queue);
	queue = (struct queue){ 0 };
	auth_cmd_reset(&auth_cmd);
	transaction_end(&transaction);
	params = (struct auth_params){ HOST, SUBSYSTEM, AUTH_ALL_HASHES,
		AUTH_ALL_GROUPS, NULL, "there is no secret", &sequence, &pairs,
		CONCAT_NONE, false };
	served = ave_down = false;
	verdicts = 0;
}

/* A new queue, with both digests. */
static void
open_queue(void)
{
	reset();
	ep_put_init(&host, PDU_ICREQ, (struct framing){ BOTH_DIGESTS, 0 }, 0);
	host.framing.digests = expect(PDU_ICRESP)->fields[IC_DIGESTS];
	ATF_REQUIRE_EQ(host.framing.digests, BOTH_DIGESTS);
}

/* Each of these runs one Authentication Send, and returns its status. */
static unsigned int
send_bytes(struct buf *message)
{
	ep_put_auth_send(&host, message, false);
	buf_free(message);
	return completion().status;
}

static unsigned int
send_message(struct auth_message m)
{
	struct buf b = { 0 };

	m.transaction = prover.transaction;
	auth_encode(&m, &b);
	return send_bytes(&b);
}

static unsigned int
send_negotiate(void)
{
	struct buf b = { 0 };

	prover_negotiate(&prover, &b);
	return send_bytes(&b);
}

/* Answers the challenge that is in "received". */
static unsigned int
send_reply(void)
{
	struct buf b = { 0 };

	prover_reply(&prover, &received, &b);
	return send_bytes(&b);
}

/* Runs an Authentication Receive, and returns its status. */
static unsigned int
try_receive(void)
{
	ep_put_auth_receive(&host);
	return completion().status;
}

/* Fetches a message, which must have that ID. It points into "received". */
static struct auth_message
receive(enum auth_id id)
{
	struct auth_message m;

	ATF_REQUIRE_EQ(try_receive(), NVME_SUCCESS);
	ATF_REQUIRE_EQ(received.len, AUTH_RECEIVE_LEN);
	ATF_REQUIRE_EQ(auth_decode(received.data, received.len, &m), 0);
	ATF_REQUIRE_EQ(m.id, id);
	return m;
}

static struct auth_message
get_challenge(void)
{
	ATF_REQUIRE_EQ(send_negotiate(), NVME_SUCCESS);
	return receive(AUTH_CHALLENGE);
}

/* Failure1 must come, and after it the host may not start again. */
static void
expect_refusal(enum auth_failure why)
{
	ATF_REQUIRE(!auth_cmd_ended(&auth_cmd, OUTCOME_REFUSED));
	ATF_REQUIRE_EQ(receive(AUTH_FAILURE1).explanation, why);
	ATF_REQUIRE(auth_cmd_ended(&auth_cmd, OUTCOME_REFUSED));
	ATF_REQUIRE_EQ(send_negotiate(), NO_RETRY(NVME_SEQUENCE_ERROR));
}

/* Runs a transaction from the Reply on. Only its last step may prove the host.
 */
static void
finish_transaction(void)
{
	struct buf b = { 0 };

	ATF_REQUIRE_EQ(send_reply(), NVME_SUCCESS);
	ATF_REQUIRE(!auth_cmd_ended(&auth_cmd, OUTCOME_PROVED));
	receive(AUTH_SUCCESS1);
	prover_finish(&prover, &received, &b);
	if (b.len > 0) {
		ATF_REQUIRE(!auth_cmd_ended(&auth_cmd, OUTCOME_PROVED));
		ATF_REQUIRE_EQ(send_bytes(&b), NVME_SUCCESS);
	}
	ATF_REQUIRE(auth_cmd_ended(&auth_cmd, OUTCOME_PROVED));
}

static void
use_two_way(void)
{
	key_generate(&prover.controller_secret, KEY_SECRET);
	params.secret = &prover.controller_secret;
}

CASE(bad_icreq)
{
	reset();
	ep_put_init(&host, PDU_ICREQ,
	    (struct framing){ 0, PDU_ALIGNMENT_MAX + 1 }, 0);
	expect_fault(FAULT_HEADER_FIELD, PDU_COMMON_LEN + IC_ALIGNMENT);

	reset();
	ep_put_init(&host, PDU_ICREQ, (struct framing){ 0, 0 }, 0);
	host.out.data[PDU_COMMON_LEN + IC_VERSION] = 1;
	expect_fault(FAULT_UNSUPPORTED, PDU_COMMON_LEN + IC_VERSION);
}

CASE(connect_fields)
{
	struct connect first;

	open_queue();
	ep_put_connect(&host,
	    &(struct connect_args){
		HOST, SUBSYSTEM, 3, 7, 32, CONNECT_NO_FLOW_CONTROL });
	ATF_REQUIRE_EQ(completion().status, NVME_SUCCESS);
	ATF_REQUIRE_STREQ(connected.host, HOST);
	ATF_REQUIRE_STREQ(connected.subsystem, SUBSYSTEM);
	ATF_REQUIRE_EQ(connected.queue, 3);
	ATF_REQUIRE_EQ(connected.controller, 7);
	ATF_REQUIRE_EQ(connected.entries, 32);
	ATF_REQUIRE_EQ(connected.attributes, CONNECT_NO_FLOW_CONTROL);

	/* The Connect that a gateway sends on must say the same. */
	connected.keep_alive = 5000;
	connected.set = 9;
	memcpy(&first, &connected, sizeof(first));
	memset(&connected, 0, sizeof(connected));
	connect_encode(&first, &host.framing, &host.out);
	ATF_REQUIRE_EQ(completion().status, NVME_SUCCESS);
	ATF_REQUIRE(memcmp((const uint8_t *)&first, (const uint8_t *)&connected,
			sizeof(first)) == 0);
}

CASE(connect_refused)
{
	static const struct {
		struct connect_args connect;
		uint32_t parameter;
	} rows[] = {
		{ { HOST, SUBSYSTEM, 0, 0, 1, 0 }, PARAMETER_SIZE },
		{ { "", SUBSYSTEM, 0, 0, 32, 0 }, PARAMETER_HOST },
		{ { HOST, "", 0, 0, 32, 0 }, PARAMETER_SUBSYSTEM },
	};
	struct cqe c;

	open_queue();
	for (size_t i = 0; i < nitems(rows); i++) {
		ep_put_connect(&host, &rows[i].connect);
		c = completion();
		ATF_REQUIRE_EQ(c.status, NO_RETRY(NVME_CONNECT_PARAMETER));
		ATF_REQUIRE_EQ(c.result, rows[i].parameter);
	}
	ep_put_command(&host, ep_sqe(&host, OP_FABRICS, FABRICS_CONNECT),
	    "too short", 8);
	ATF_REQUIRE_EQ(completion().status, NO_RETRY(NVME_SGL_LENGTH));

	/* After a wrong data digest, the host may try again. */
	ep_put_connect(&host,
	    &(struct connect_args){ HOST, SUBSYSTEM, 0, 0, 32, 0 });
	host.out.data[host.out.len - 1] ^= 1;
	ATF_REQUIRE_EQ(completion().status, NVME_TRANSPORT_ERROR);
}

/* Begins to send a Negotiate outside its capsule, and returns the R2T's tag. */
static uint16_t
get_r2t(struct buf *message)
{
	const struct tcp_pdu *f;

	open_queue();
	buf_reset(message);
	prover_negotiate(&prover, message);
	ep_put_auth_send(&host, message, true);
	f = expect(PDU_R2T);
	ATF_REQUIRE_EQ(load_le(f->fields + DATA_LENGTH, 4), message->len);
	return (uint16_t)load_le(f->fields + DATA_TAG, 2);
}

CASE(data_by_r2t)
{
	struct buf m = { 0 };
	uint16_t tag = get_r2t(&m);

	ep_put_data(&host, PDU_H2C_DATA, 0, host.next_id, tag, 0, m.data, 8);
	ep_put_data(&host, PDU_H2C_DATA, PDU_LAST, host.next_id, tag, 8,
	    m.data + 8, m.len - 8);
	ATF_REQUIRE_EQ(completion().status, NVME_SUCCESS);
	receive(AUTH_CHALLENGE);
	finish_transaction();

	ep_put_data(&host, PDU_H2C_DATA, 0, host.next_id, tag, 0, m.data, 8);
	expect_fault(FAULT_SEQUENCE, 0);

	tag = get_r2t(&m);
	ep_put_data(&host, PDU_H2C_DATA, 0, host.next_id, tag + 1, 0, m.data,
	    8);
	expect_fault(FAULT_HEADER_FIELD, PDU_COMMON_LEN + DATA_TAG);

	tag = get_r2t(&m);
	ep_put_data(&host, PDU_H2C_DATA, 0, host.next_id, tag, 4, m.data,
	    m.len);
	expect_fault(FAULT_DATA_RANGE, 0);

	tag = get_r2t(&m);
	ep_put_data(&host, PDU_H2C_DATA, 0, host.next_id, tag, 4, m.data, 8);
	expect_fault(FAULT_SEQUENCE, 0);

	tag = get_r2t(&m);
	ep_put_data(&host, PDU_H2C_DATA, PDU_LAST, host.next_id, tag, 0, m.data,
	    8);
	expect_fault(FAULT_HEADER_FIELD, AT_FLAGS);
	buf_free(&m);
}

/* Each hash, with and without a group, one-way and two-way. */
CASE(right_secret)
{
	for (int hash = HASH_SHA256; hash <= HASH_SHA512; hash++)
		for (int variant = 0; variant < 4; variant++) {
			open_queue();
			prover.hash = (uint8_t)hash;
			prover.group = variant & 1 ? FFDHE2048 : 0;
			if (variant & 2)
				use_two_way();
			get_challenge();
			finish_transaction();
			ATF_REQUIRE_EQ(verdicts, 1);
		}
}

CASE(wrong_secret)
{
	open_queue();
	use_two_way();
	key_generate(&prover.secret, KEY_SECRET);
	get_challenge();
	ATF_REQUIRE_EQ(send_reply(), NVME_SUCCESS);
	expect_refusal(AUTH_FAILED);
	ATF_REQUIRE_EQ(verdicts, 1);
}

CASE(negotiation)
{
	struct auth_message m;

	open_queue();
	ATF_REQUIRE_EQ(send_message((struct auth_message){ .id = AUTH_NEGOTIATE,
			   .dhchap = true,
			   .hashes = AUTH_ALL_HASHES,
			   .groups = AUTH_ALL_GROUPS }),
	    NVME_SUCCESS);
	m = receive(AUTH_CHALLENGE);
	ATF_REQUIRE_EQ(m.hash, HASH_SHA512);
	ATF_REQUIRE_EQ(m.group, FFDHE3072);

	open_queue();
	params.hashes = 1U << HASH_SHA384;
	ATF_REQUIRE_EQ(send_negotiate(), NVME_SUCCESS);
	expect_refusal(AUTH_HASH_UNUSABLE);

	open_queue();
	params.groups = 1U << FFDHE2048;
	ATF_REQUIRE_EQ(send_negotiate(), NVME_SUCCESS);
	expect_refusal(AUTH_GROUP_UNUSABLE);

	open_queue();
	prover.concatenation = 2;
	ATF_REQUIRE_EQ(send_negotiate(), NVME_SUCCESS);
	expect_refusal(AUTH_CONCATENATION);
}

/* Each of these is refused without a question to the AVE. */
CASE(bad_reply)
{
	static const uint8_t zeros[HASH_MAX], one = 1;
	struct auth_message m;
	struct buf b = { 0 };

	/* The controller's own challenge, sent back. */
	open_queue();
	use_two_way();
	m = get_challenge();
	m.id = AUTH_REPLY;
	m.response = zeros;
	ATF_REQUIRE_EQ(send_message(m), NVME_SUCCESS);
	expect_refusal(AUTH_FAILED);
	ATF_REQUIRE_EQ(verdicts, 0);

	/* A public value that would make the shared value known. */
	open_queue();
	prover.group = FFDHE2048;
	m = get_challenge();
	ATF_REQUIRE_EQ(send_message((struct auth_message){ .id = AUTH_REPLY,
			   .hl = m.hl,
			   .response = zeros,
			   .share = &one,
			   .share_len = 1 }),
	    NVME_SUCCESS);
	expect_refusal(AUTH_BAD_PAYLOAD);
	ATF_REQUIRE_EQ(verdicts, 0);

	/* Another transaction's ID, which starts at byte 4. */
	open_queue();
	get_challenge();
	prover_reply(&prover, &received, &b);
	b.data[4] ^= 1;
	ATF_REQUIRE_EQ(send_bytes(&b), NVME_SUCCESS);
	expect_refusal(AUTH_BAD_PAYLOAD);
	ATF_REQUIRE_EQ(verdicts, 0);

	/* Two-way, with no secret here and no response from the AVE. */
	open_queue();
	key_generate(&prover.controller_secret, KEY_SECRET);
	get_challenge();
	ATF_REQUIRE_EQ(send_reply(), NVME_SUCCESS);
	expect_refusal(AUTH_FAILED);
	ATF_REQUIRE_EQ(verdicts, 1);
}

CASE(out_of_order)
{
	const struct auth_message success2 = { .id = AUTH_SUCCESS2 };

	open_queue();
	ATF_REQUIRE_EQ(try_receive(), NO_RETRY(NVME_SEQUENCE_ERROR));

	/* Success2 in place of the Reply. */
	get_challenge();
	ATF_REQUIRE_EQ(send_message(success2), NVME_SUCCESS);
	expect_refusal(AUTH_BAD_MESSAGE);

	/* Success2 before Success1 has been fetched. */
	open_queue();
	use_two_way();
	get_challenge();
	ATF_REQUIRE_EQ(send_reply(), NVME_SUCCESS);
	ATF_REQUIRE_EQ(send_message(success2), NVME_SUCCESS);
	expect_refusal(AUTH_BAD_MESSAGE);
}

/* Only a host that has authenticated before may drop a transaction. */
CASE(second_negotiate)
{
	open_queue();
	get_challenge();
	ATF_REQUIRE_EQ(send_negotiate(), NVME_SUCCESS);
	expect_refusal(AUTH_BAD_MESSAGE);

	open_queue();
	served = true;
	get_challenge();
	get_challenge();
	finish_transaction();
}

/* Without a verdict there is no Failure1 and no DNR, so the host tries again.
 */
CASE(no_verdict)
{
	open_queue();
	ave_down = true;
	get_challenge();
	ATF_REQUIRE_EQ(send_reply(), NVME_INTERNAL_ERROR);
	ATF_REQUIRE_EQ(try_receive(), NVME_INTERNAL_ERROR);
	ATF_REQUIRE(auth_cmd_ended(&auth_cmd, OUTCOME_UNDECIDED));
	ave_down = false;
	get_challenge();
	finish_transaction();
}

CASE(host_gives_up)
{
	open_queue();
	get_challenge();
	ATF_REQUIRE_EQ(send_message((struct auth_message){
			   .id = AUTH_FAILURE2 }),
	    NVME_SUCCESS);
	ATF_REQUIRE(auth_cmd_ended(&auth_cmd, OUTCOME_ABANDONED));
}

/* A sequence number of 0 means none, so it is skipped. */
CASE(sequence_wraps)
{
	open_queue();
	*params.sequence = UINT32_MAX - 1;
	ATF_REQUIRE_EQ(get_challenge().sequence, UINT32_MAX);
	open_queue();
	ATF_REQUIRE_EQ(get_challenge().sequence, 1);
}

/* True if a new queue is sent the same public value as at the last call. */
static bool
exponent_reused(void)
{
	static uint8_t share[FFDHE_MAX], challenge[HASH_MAX];
	struct auth_message m;
	bool same;

	open_queue();
	prover.group = FFDHE2048;
	m = get_challenge();
	ATF_REQUIRE(memcmp(challenge, m.challenge, m.hl) != 0);
	same = memcmp(share, m.share, m.share_len) == 0;
	memcpy(challenge, m.challenge, m.hl);
	memcpy(share, m.share, m.share_len);
	return same;
}

/* An exponent lasts for two seconds from its first use. */
CASE(exponent_lifetime)
{
	uint8_t share[FFDHE_MAX];

	ATF_REQUIRE(!exponent_reused());
	now += 2 * SECOND - 1;
	ATF_REQUIRE(exponent_reused());
	finish_transaction();
	now += 1;
	ATF_REQUIRE(!exponent_reused());
	ATF_REQUIRE(exponent_reused());

	/* A transaction keeps its exponent when another queue replaces it. */
	now += 2 * SECOND;
	DH_free(ffdhe_reuse(params.pairs, FFDHE2048, share));
	ATF_REQUIRE(params.pairs->pairs[FFDHE2048] != transaction.dh);
	finish_transaction();
}

ATF_TP_ADD_TCS(tp)
{
	ATF_TP_ADD_TC(tp, bad_icreq);
	ATF_TP_ADD_TC(tp, connect_fields);
	ATF_TP_ADD_TC(tp, connect_refused);
	ATF_TP_ADD_TC(tp, data_by_r2t);
	ATF_TP_ADD_TC(tp, right_secret);
	ATF_TP_ADD_TC(tp, wrong_secret);
	ATF_TP_ADD_TC(tp, negotiation);
	ATF_TP_ADD_TC(tp, bad_reply);
	ATF_TP_ADD_TC(tp, out_of_order);
	ATF_TP_ADD_TC(tp, second_negotiate);
	ATF_TP_ADD_TC(tp, no_verdict);
	ATF_TP_ADD_TC(tp, host_gives_up);
	ATF_TP_ADD_TC(tp, sequence_wraps);
	ATF_TP_ADD_TC(tp, exponent_lifetime);
	return atf_no_error();
}
