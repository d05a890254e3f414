#include "avegated/relay/inspect.h"

#define SGL_SUBTYPE 0x0f
#define TO_CONTROLLER 1 /* in an opcode or a Fabrics type */
#define IN_FIELDS(offset) (PDU_COMMON_LEN + (offset))

static const char *
reject(struct tcp_pdu *f, enum tcp_pdu_fault fault, uint32_t detail,
    const char *why)
{
	tcp_pdu_reject(f, fault, detail);
	return why;
}

size_t
inspect_needs(const struct tcp_pdu *f)
{
	return MINIMUM(f->len, f->data_at + AT_PDO);
}

bool
begins_like_pdu(const uint8_t *data, size_t len)
{
	return len < AT_PDO ||
	    (!(data[AT_TYPE] & PDU_TO_HOST) && data[AT_HLEN] != 0 &&
		data[AT_HLEN] == tcp_pdu_header_len(data[AT_TYPE]));
}

/*
 * After a write that it refuses before the R2T, nvmet still reads a data
 * digest. If that matches, the next PDU seems to begin at its PLEN.
 */
static bool
length_like_pdu(const struct tcp_pdu *f, const struct framing *framing)
{
	size_t unit = 4 * ((size_t)framing->alignment + 1);
	size_t start = (f->head_len + unit - 1) / unit * unit;
	uint8_t plen[4];

	store_le(plen, sizeof(plen), start + f->data_len + DIGEST_LEN);
	return (framing->digests & PDU_DDGST) &&
	    begins_like_pdu(plen, sizeof(plen));
}

static const char *
inspect_command(struct tcp_pdu *f, const uint8_t *pdu, size_t sure)
{
	const uint8_t *sqe = f->fields;
	uint8_t type = sqe[SQE_SGL_TYPE];
	uint8_t verb =
	    sqe[sqe[SQE_OPCODE] == OP_FABRICS ? SQE_FABRICS_TYPE : SQE_OPCODE];
	uint64_t claimed = (type & SGL_SUBTYPE) == SGL_IN_CAPSULE ?
	    load_le(sqe + SQE_SGL_LENGTH, 4) :
	    0;

	if (claimed != f->data_len)
		return reject(f, FAULT_HEADER_FIELD, AT_PLEN,
		    "a command's SGL and PLEN disagree");
	if (f->data_len == 0)
		return NULL;
	if (type != SGL_IN_CAPSULE || load_le(sqe + SQE_SGL_OFFSET, 8) != 0)
		return reject(f, FAULT_HEADER_FIELD, IN_FIELDS(SQE_SGL_OFFSET),
		    "a command's SGL does not describe its capsule's data");
	/* nvmet leaves unread the data of a command that it cannot take. */
	if (!(verb & TO_CONTROLLER))
		return reject(f, FAULT_HEADER_FIELD, IN_FIELDS(SQE_OPCODE),
		    "a command that writes nothing has data in its capsule");
	if (f->data_len > sure &&
	    begins_like_pdu(pdu + f->data_at, f->data_len))
		return reject(f, FAULT_DATA_LIMIT, 0,
		    "a capsule may be too large for the target, which would "
		    "then take its data for a PDU");
	return NULL;
}

const char *
inspect(struct tcp_pdu *f, const uint8_t *pdu, const struct pdu_limits *a)
{
	if (f->data_len == 0 && f->len != f->head_len)
		return reject(f, FAULT_HEADER_FIELD, AT_PLEN,
		    "a PDU without data is longer than its header");
	if (length_like_pdu(f, &a->framing))
		return reject(f, FAULT_HEADER_FIELD, AT_PLEN,
		    "a PDU's PLEN could be taken for the start of another");
	if (f->type == PDU_CAPSULE_CMD)
		return inspect_command(f, pdu, a->capsule);
	if (f->data_len == 0 ||
	    load_le(f->fields + DATA_LENGTH, 4) != f->data_len)
		return reject(f, FAULT_HEADER_FIELD, IN_FIELDS(DATA_LENGTH),
		    "an H2CData PDU's DATAL and PLEN disagree");
	if (f->data_len > a->transfer)
		return reject(f, FAULT_DATA_LIMIT, 0,
		    "an H2CData PDU is longer than MAXH2CDATA");
	return NULL;
}

bool
inspect_plain(const struct tcp_pdu *f, const uint8_t *pdu,
    const struct framing *framing)
{
	size_t unit = 4 * ((size_t)framing->alignment + 1);

	if (f->data_len == 0)
		return pdu[AT_PDO] == 0;
	return f->data_at == f->head_len && f->data_at % unit == 0;
}
