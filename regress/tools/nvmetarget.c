/*
 * nvmetarget PAGE HOST-SECRET OWN-SECRET QUIRK: prints a port, and serves log
 * page 72h to one host, with one fault or "none". Like SPDK, it pads no
 * message, takes none that is padded, and completes a read by the flag in its
 * data. It names the host's messages on standard error.
 */
#include "common/nvme/auth.h"
#include "common/nvme/nvmetcp.h"
#include "common/util/file.h"
#include "libave/ave.h"
#include "regress/tools/kit.h"

#define HL 32
#define SEQUENCE 7

static const uint8_t challenge[HASH_MAX] = { 1, 2, 3 };
static char host[NQN_SIZE], subsystem[NQN_SIZE];
static struct framing framing;
static struct buf page, message;
static char **args;
static int fd;

static bool
quirk(const char *name)
{
	return strcmp(args[4], name) == 0;
}

static void
put(const struct tcp_pdu *f)
{
	struct buf b = { 0 };

	tcp_pdu_encode(&framing, f, &b);
	CHECK(!b.failed && file_write(fd, b.data, b.len) == 0);
	buf_free(&b);
}

static void
complete(const uint8_t *sqe, uint32_t result)
{
	uint8_t cqe[NVME_COMPLETION_LEN] = { 0 };

	store_le(cqe, 4, result);
	memcpy(cqe + 12, sqe + SQE_ID, 2);
	put(&(struct tcp_pdu){ .type = PDU_CAPSULE_RESP, .fields = cqe });
}

static void
deliver(const uint8_t *sqe, const uint8_t *data, size_t len)
{
	uint8_t fields[PDU_FIELDS_LEN] = { sqe[SQE_ID], sqe[SQE_ID + 1] };

	store_le(fields + DATA_LENGTH, 4, len);
	put(&(struct tcp_pdu){ .type = PDU_C2H_DATA,
	    .flags = PDU_LAST | PDU_SUCCESS,
	    .fields = fields,
	    .data = data,
	    .data_len = len });
}

static void
offer_challenge(uint16_t transaction)
{
	static const uint8_t zeros[FFDHE_MAX];
	uint8_t group = quirk("share") ? 1 : quirk("group") ? 2 : 0;

	auth_encode(&(struct auth_message){ .id = quirk("order") ?
			    AUTH_SUCCESS1 :
			    AUTH_CHALLENGE,
			.transaction =
			    (uint16_t)(transaction + quirk("transaction")),
			.hl = quirk("length") || quirk("hash") ? 48 : HL,
			.hash = quirk("hash") ? HASH_SHA384 : HASH_SHA256,
			.group = group,
			.sequence = quirk("sequence") ? 0 : SEQUENCE,
			.challenge = challenge,
			.share = zeros,
			.share_len = ffdhe_len(group) },
	    &message);
	message.len -= quirk("cut") ? 4 : 0;
}

static void
respond(const struct auth_message *m, bool ours, uint8_t *out)
{
	struct ave_request r = { ours ? subsystem : host,
		ours ? m->challenge : challenge, NULL,
		ours ? m->sequence : SEQUENCE, m->transaction, 0, HASH_SHA256,
		ours ? AVE_ROLE_CONTROLLER : AVE_ROLE_HOST };
	char secret[KEY_TEXT_SIZE];
	struct key key;

	kit_key(args[ours ? 3 : 2], &key);
	key_format(&key, secret);
	CHECK(ave_respond(secret, &r, ours ? host : subsystem, out) == AVE_OK);
}

static void
judge(const struct auth_message *m)
{
	struct auth_message answer = { .id = AUTH_SUCCESS1,
		.transaction = m->transaction,
		.hl = HL,
		.explanation = AUTH_FAILED };
	uint8_t right[HL];

	respond(m, false, right);
	if (memcmp(right, m->response, HL) != 0)
		answer.id = AUTH_FAILURE1;
	else if (m->challenge != NULL) {
		CHECK(m->sequence != 0);
		respond(m, true, right);
		right[0] ^= quirk("proof");
		answer.response = right;
	}
	auth_encode(&answer, &message);
}

static void
take_message(const uint8_t *data, size_t len)
{
	struct auth_message m;

	CHECK(auth_decode(data, len, &m) == 0);
	buf_reset(&message);
	if (m.id == AUTH_NEGOTIATE) {
		CHECK(len == 72 && fputs("negotiate\n", stderr) != EOF);
		offer_challenge(m.transaction);
	} else if (m.id == AUTH_REPLY) {
		CHECK(len == 16 + 2 * HL && fputs("reply\n", stderr) != EOF);
		judge(&m);
	} else if (m.id == AUTH_SUCCESS2)
		CHECK(len == 16 && fputs("success2\n", stderr) != EOF);
	else
		CHECK(m.id == AUTH_FAILURE2 && len == 8 &&
		    fprintf(stderr, "failure2/%u\n", m.explanation) > 0);
}

static void
execute(const struct tcp_pdu *f)
{
	const uint8_t *sqe = f->fields;
	size_t len = load_le(sqe + SQE_SGL_LENGTH, 4);
	size_t offset = load_le(sqe + SQE_DWORD10 + 8, 4);
	uint8_t type = sqe[SQE_FABRICS_TYPE];

	if (sqe[SQE_OPCODE] == OP_GET_LOG_PAGE) {
		CHECK(offset + len <= page.len);
		deliver(sqe, page.data + offset, len - (quirk("page") ? 4 : 0));
	} else if (type == FABRICS_CONNECT) {
		CHECK(f->data_len == CONNECT_DATA_LEN);
		memcpy(host, f->data + CONNECT_HOSTNQN, NQN_MAX);
		memcpy(subsystem, f->data + CONNECT_SUBNQN, NQN_MAX);
		complete(sqe, CONNECT_WANTS_AUTH | 1);
	} else if (type == FABRICS_AUTH_SEND) {
		take_message(f->data, f->data_len);
		complete(sqe, 0);
	} else if (type == FABRICS_AUTH_RECEIVE)
		deliver(sqe, message.data, message.len);
	else
		complete(sqe, type == FABRICS_PROPERTY_GET ? CSTS_READY : 0);
}

int
main(int argc, char **argv)
{
	uint8_t in[TCP_PDU_MAX], fields[PDU_FIELDS_MAX] = { 0 };
	struct error e;
	struct tcp_pdu f;
	uint16_t port;
	size_t len;
	int listener = kit_listen(&port);

	args = argv;
	CHECK(argc == 5 && file_load(argv[1], 1 << 20, &page, &e) == 0);
	CHECK(printf("%u\n", port) > 0 && fflush(stdout) == 0);
	CHECK((fd = accept(listener, NULL, NULL)) != -1);
	while (kit_read(NULL, fd, in, PDU_COMMON_LEN)) {
		len = load_le(in + AT_PLEN, 4);
		CHECK(len >= PDU_COMMON_LEN && len <= sizeof(in));
		CHECK(kit_read(NULL, fd, in + PDU_COMMON_LEN,
		    len - PDU_COMMON_LEN));
		CHECK(tcp_pdu_decode(&framing, in, len, &f) > 0 &&
		    !f.data_damaged);
		if (f.type == PDU_ICREQ) {
			framing.digests = fields[3] = f.fields[3];
			store_le(fields + 4, 4, PDU_DATA_MAX);
			put(&(struct tcp_pdu){
			    .type = PDU_ICRESP, .fields = fields });
		} else
			execute(&f);
	}
	return 0;
}
