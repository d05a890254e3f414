/* nvmehost PORT STEP ...: an NVMe/TCP host that prints each answer. */
#include "common/nvme/auth.h"
#include "common/nvme/nvmetcp.h"
#include "common/util/file.h"
#include "libave/ave.h"
#include "regress/tools/kit.h"

#define HOST "nqn.2026-01.org.example:host"

static struct framing ours, theirs;
static struct buf data;
static size_t damage;	/* counted from the next PDU's end, or 0 */
static struct buf sent; /* the last command's data */
static bool by_r2t;
static size_t piece; /* of each H2CData; with 0, an R2T is only printed */
static uint8_t flags = SQE_USES_SGL;
static const char *subsystem;
static unsigned int status;
static int64_t began, took;
static int fd;

static void
put(const struct tcp_pdu *f)
{
	struct buf b = { 0 };

	tcp_pdu_encode(&ours, f, &b);
	if (damage > 0)
		b.data[b.len - damage] ^= 1;
	damage = 0;
	CHECK(file_write(fd, b.data, b.len) == 0);
	buf_free(&b);
}

static void
supply(const uint8_t *r2t)
{
	uint8_t fields[PDU_FIELDS_LEN];
	struct tcp_pdu f = { .type = PDU_H2C_DATA, .fields = fields };

	CHECK(load_le(r2t + DATA_OFFSET, 4) == 0 &&
	    load_le(r2t + DATA_LENGTH, 4) == sent.len);
	memcpy(fields, r2t, sizeof(fields));
	for (size_t at = 0; at < sent.len; at += f.data_len) {
		f.data = sent.data + at;
		f.data_len = MINIMUM(piece, sent.len - at);
		f.flags = at + f.data_len == sent.len ? PDU_LAST : 0;
		store_le(fields + DATA_OFFSET, 4, at);
		store_le(fields + DATA_LENGTH, 4, f.data_len);
		put(&f);
	}
}

static void
show(const struct tcp_pdu *f)
{
	if (f->type == PDU_CAPSULE_RESP) {
		status = (unsigned int)load_le(f->fields + 14, 2) >> 1;
		printf("%03x/%x\n", status & NVME_STATUS_MASK,
		    (unsigned int)load_le(f->fields, 4));
	} else if (f->type == PDU_ICRESP)
		printf("digests/%d\n", ours.digests = f->fields[3]);
	else if (f->type == PDU_R2T)
		printf("r2t/%u\n",
		    (unsigned int)load_le(f->fields + DATA_LENGTH, 4));
	else
		printf("term/%d/%u\n", f->fields[0],
		    (unsigned int)load_le(f->fields + 2, 4));
}

static void
hear(void)
{
	uint8_t in[TCP_PDU_MAX];
	struct tcp_pdu f;
	size_t len;

	do {
		if (!kit_read(NULL, fd, in, PDU_COMMON_LEN)) {
			puts("closed");
			return;
		}
		CHECK((len = load_le(in + 4, 4)) <= sizeof(in));
		CHECK(kit_read(NULL, fd, in + PDU_COMMON_LEN,
		    len - PDU_COMMON_LEN));
		CHECK(tcp_pdu_decode(&ours, in, len, &f) > 0 &&
		    !f.data_damaged);
		if (f.type == PDU_C2H_DATA) {
			CHECK(in[3] % (4 * (theirs.alignment + 1)) == 0);
			CHECK(load_le(f.fields + 4, 4) == data.len);
			buf_put(&data, f.data, f.data_len);
		} else if (f.type == PDU_R2T && piece > 0)
			supply(f.fields);
	} while (f.type == PDU_C2H_DATA || (f.type == PDU_R2T && piece > 0));
	took = clock_now() - began;
	show(&f);
}

/* The words are the opcode, the Fabrics type, and dwords 10 to 12. */
static void
command(const size_t *words, const struct buf *send, size_t len)
{
	uint8_t sqe[NVME_COMMAND_LEN] = { (uint8_t)words[0], flags, 0x1a, 0x10,
		(uint8_t)words[1] };
	struct tcp_pdu f = { .type = PDU_CAPSULE_CMD, .fields = sqe };

	if (send != NULL && send != &sent) {
		buf_reset(&sent);
		buf_put(&sent, send->data, send->len);
	}
	if (send != NULL && !by_r2t) {
		f.data = send->data;
		f.data_len = send->len;
	}
	sqe[SQE_SGL_TYPE] = f.data != NULL ? SGL_IN_CAPSULE : SGL_TRANSPORT;
	store_le(sqe + SQE_SGL_LENGTH, 4, len);
	for (size_t i = 0; i < 3; i++)
		store_le(sqe + SQE_DWORD10 + 4 * i, 4, words[2 + i]);
	buf_reset(&data);
	began = clock_now();
	put(&f);
}

static void
connect_to(const char *nqn, size_t keep_alive)
{
	struct buf b = { 0 };
	char *p = (char *)buf_zeros(&b, CONNECT_DATA_LEN);

	store_le(b.data + CONNECT_CNTLID, 2, CNTLID_DYNAMIC);
	strlcpy(p + CONNECT_SUBNQN, nqn, NQN_SIZE);
	strlcpy(p + CONNECT_HOSTNQN, HOST, NQN_SIZE);
	subsystem = nqn;
	command((size_t[]){ OP_FABRICS, FABRICS_CONNECT, 0, 31, keep_alive },
	    &b, b.len);
	buf_free(&b);
}

static void
auth_send(const struct buf *b)
{
	command((size_t[]){ OP_FABRICS, FABRICS_AUTH_SEND, AUTH_PROTOCOL,
		    b->len, 0 },
	    b, b->len);
}

/* Answers the Challenge just received. A mirror returns C1, with an S2 of 0. */
static void
reply(const char *path, bool mirror)
{
	uint8_t response[HASH_MAX];
	char secret[KEY_TEXT_SIZE];
	struct auth_message m;
	struct buf b = { 0 };
	struct key key;

	kit_key(path, &key);
	key_format(&key, secret);
	CHECK(auth_decode(data.data, data.len, &m) == 0 &&
	    m.id == AUTH_CHALLENGE && m.group == 0);
	CHECK(ave_respond(secret,
		  &(struct ave_request){ HOST, m.challenge, NULL, m.sequence,
		      m.transaction, 0, m.hash, AVE_ROLE_HOST },
		  subsystem, response) == AVE_OK);
	auth_encode(&(struct auth_message){ .id = AUTH_REPLY,
			.transaction = m.transaction,
			.hl = m.hl,
			.response = response,
			.challenge = mirror ? m.challenge : NULL },
	    &b);
	auth_send(&b);
	buf_free(&b);
}

/* Returns how many arguments a step took that is answered at once. */
static int
exchange(const char *step, char **arg)
{
	uint8_t fields[PDU_FIELDS_MAX] = { 0 };
	struct buf b = { 0 };
	size_t words[5];

	if (strcmp(step, "init") == 0) {
		fields[3] = (uint8_t)kit_number(arg[0]);
		theirs.alignment = fields[2] = (uint8_t)kit_number(arg[1]);
		put(&(struct tcp_pdu){ .type = PDU_ICREQ, .fields = fields });
		return 2;
	}
	if (strcmp(step, "connect") == 0) {
		connect_to(arg[0], kit_number(arg[1]));
		return 2;
	}
	if (strcmp(step, "raw") == 0 || strcmp(step, "auth") == 0) {
		kit_hex(&b, arg[0]);
		if (step[0] == 'r')
			CHECK(file_write(fd, b.data, b.len) == 0);
		else
			auth_send(&b);
		buf_free(&b);
		return 1;
	}
	if (strcmp(step, "reply") == 0 || strcmp(step, "mirror") == 0) {
		reply(arg[0], step[0] == 'm');
		return 1;
	}
	if (strcmp(step, "again") == 0) {
		auth_send(&sent);
		return 0;
	}
	if (strcmp(step, "hear") == 0)
		return 0;
	CHECK(strcmp(step, "command") == 0);
	for (size_t i = 0; i < nitems(words); i++)
		words[i] = kit_number(arg[i]);
	command(words, NULL, kit_number(arg[5]));
	return 6;
}

int
main(int argc, char **argv)
{
	struct error e;

	CHECK(argc > 1);
	fd = kit_dial(argv[1]);
	for (int i = 2; i < argc; i++) {
		if (strcmp(argv[i], "damage") == 0)
			damage = kit_number(argv[++i]);
		else if (strcmp(argv[i], "flags") == 0)
			flags = (uint8_t)kit_number(argv[++i]);
		else if (strcmp(argv[i], "r2t") == 0) {
			by_r2t = true;
			piece = kit_number(argv[++i]);
		} else if (strcmp(argv[i], "dnr") == 0)
			printf("dnr/%d\n", (status & NVME_DO_NOT_RETRY) != 0);
		else if (strcmp(argv[i], "under") == 0)
			CHECK(took <
			    (int64_t)kit_number(argv[++i]) * MILLISECOND);
		else if (strcmp(argv[i], "post") == 0)
			i += 1 + exchange(argv[i + 1], argv + i + 2);
		else if (strcmp(argv[i], "event") == 0)
			command((size_t[]){ OP_ASYNC_EVENT, 0, 0, 0, 0 }, NULL,
			    0);
		else if (strcmp(argv[i], "save") == 0)
			CHECK(file_replace(argv[++i], 0644, data.data, data.len,
				  &e) == 0);
		else if (strcmp(argv[i], "run") == 0)
			kit_run(argv[++i]);
		else {
			i += exchange(argv[i], argv + i + 1);
			hear();
		}
	}
	return 0;
}
