/* nvmehost PORT STEP ...: an NVMe/TCP host that prints each answer on a line.
 */
#include "common/auth.h"
#include "common/file.h"
#include "common/nvmetcp.h"
#include "regress/tools/kit.h"

static struct framing ours, theirs;
static struct buf data;
static size_t damage; /* counted from the next PDU's end, or 0 */
static int fd;

static void
put(const struct frame *f)
{
	struct buf b = { 0 };

	frame_encode(&ours, f, &b);
	if (damage > 0)
		b.data[b.len - damage] ^= 1;
	damage = 0;
	CHECK(file_write(fd, b.data, b.len) == 0);
	buf_free(&b);
}

static void
hear(void)
{
	uint8_t in[FRAME_MAX];
	struct frame f;
	size_t len;

	do {
		if (!kit_read(NULL, fd, in, FRAME_COMMON_LEN)) {
			puts("closed");
			return;
		}
		CHECK((len = load_le(in + 4, 4)) <= sizeof(in));
		CHECK(kit_read(NULL, fd, in + FRAME_COMMON_LEN,
		    len - FRAME_COMMON_LEN));
		CHECK(frame_decode(&ours, in, len, &f) > 0 && !f.data_damaged);
		if (f.type == FRAME_CONTROLLER_DATA) {
			CHECK(in[3] % (4 * (theirs.alignment + 1)) == 0);
			CHECK(load_le(f.fields + 4, 4) == data.len);
			buf_put(&data, f.data, f.data_len);
		}
	} while (f.type == FRAME_CONTROLLER_DATA);
	if (f.type == FRAME_RESPONSE)
		printf("%03x/%x\n",
		    (int)load_le(f.fields + 14, 2) >> 1 & NVME_STATUS_MASK,
		    (unsigned int)load_le(f.fields, 4));
	else if (f.type == FRAME_ICRESP)
		printf("digests/%d\n", ours.digests = f.fields[3]);
	else
		printf("term/%d/%d\n", f.fields[0], f.fields[2]);
}

/* The words are the opcode, the Fabrics type, and dwords 10 to 12. */
static void
command(const size_t *words, const struct buf *send, size_t len)
{
	uint8_t sqe[NVME_COMMAND_LEN] = { (uint8_t)words[0], SQE_USES_SGL, 0x1a,
		0x10, (uint8_t)words[1] };
	struct frame f = { .type = FRAME_COMMAND, .fields = sqe };

	if (send != NULL) {
		f.data = send->data;
		f.data_len = send->len;
	}
	sqe[SQE_SGL_TYPE] = send != NULL ? SGL_IN_CAPSULE : SGL_TRANSPORT;
	store_le(sqe + SQE_SGL_LENGTH, 4, len);
	for (size_t i = 0; i < 3; i++)
		store_le(sqe + SQE_DWORD10 + 4 * i, 4, words[2 + i]);
	buf_reset(&data);
	put(&f);
}

static void
connect_to(const char *nqn, size_t keep_alive)
{
	struct buf b = { 0 };
	char *p = (char *)buf_zeros(&b, CONNECT_DATA_LEN);

	store_le(b.data + CONNECT_CNTLID, 2, CNTLID_DYNAMIC);
	strlcpy(p + CONNECT_SUBNQN, nqn, NQN_SIZE);
	strlcpy(p + CONNECT_HOSTNQN, "nqn.2026-01.org.example:host", NQN_SIZE);
	command((size_t[]){ OP_FABRICS, FABRICS_CONNECT, 0, 31, keep_alive },
	    &b, b.len);
	buf_free(&b);
}

/* Returns how many arguments a step took that is answered at once. */
static int
exchange(const char *step, char **arg)
{
	uint8_t fields[FRAME_FIELDS_MAX] = { 0 };
	struct buf b = { 0 };
	size_t words[5];

	if (strcmp(step, "init") == 0) {
		fields[3] = (uint8_t)kit_number(arg[0]);
		theirs.alignment = fields[2] = (uint8_t)kit_number(arg[1]);
		put(&(struct frame){ .type = FRAME_ICREQ, .fields = fields });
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
			command((size_t[]){ OP_FABRICS, FABRICS_AUTH_SEND,
				    AUTH_PROTOCOL, b.len, 0 },
			    &b, b.len);
		buf_free(&b);
		return 1;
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
