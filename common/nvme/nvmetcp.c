#include "common/nvme/crc.h"
#include "common/nvme/nvmetcp.h"

size_t
tcp_pdu_header_len(unsigned int type)
{
	if (type <= PDU_ICRESP)
		return PDU_COMMON_LEN + PDU_FIELDS_MAX;
	if (type == PDU_CAPSULE_CMD)
		return PDU_COMMON_LEN + NVME_COMMAND_LEN;
	return type <= PDU_C2H_DATA || type == PDU_R2T ?
	    PDU_COMMON_LEN + PDU_FIELDS_LEN :
	    0;
}

/* The digests that a PDU must have. */
static uint8_t
digests(const struct framing *f, uint8_t type, bool data)
{
	if (type < PDU_CAPSULE_CMD)
		return 0;
	return f->digests & (PDU_HDGST | (data ? PDU_DDGST : 0));
}

int
tcp_pdu_reject(struct tcp_pdu *pdu, enum tcp_pdu_fault fault, uint32_t detail)
{
	pdu->fault = fault;
	pdu->fault_detail = detail;
	return -1;
}

const char *
tcp_pdu_fault_text(enum tcp_pdu_fault fault)
{
	static const char *const texts[] = {
		[FAULT_HEADER_FIELD] = "a field of a PDU's header is invalid",
		[FAULT_SEQUENCE] = "a PDU came out of turn",
		[FAULT_HEADER_DIGEST] = "a PDU's header digest is wrong",
		[FAULT_DATA_RANGE] = "a PDU's data is out of range",
		[FAULT_DATA_LIMIT] = "a PDU has too much data",
		[FAULT_UNSUPPORTED] = "a parameter is not supported",
	};

	return texts[fault];
}

bool
digest_holds(const uint8_t *p, size_t len)
{
	return load_le(p + len, DIGEST_LEN) == crc32_castagnoli(p, len);
}

/* Of several wrong fields, the first must be named, so they go in order. */
int
tcp_pdu_decode_header(const struct framing *f, const uint8_t *p, size_t len,
    struct tcp_pdu *pdu)
{
	size_t hlen, head, total, start, tail;
	uint8_t wanted, known = PDU_HDGST | PDU_DDGST;

	if (len < PDU_COMMON_LEN)
		return 0;
	*pdu = (struct tcp_pdu){ .type = p[AT_TYPE],
		.flags = p[AT_FLAGS],
		.fields = p + PDU_COMMON_LEN };
	if ((hlen = tcp_pdu_header_len(pdu->type)) == 0)
		return tcp_pdu_reject(pdu, FAULT_HEADER_FIELD, AT_TYPE);
	head = hlen + (digests(f, pdu->type, false) ? DIGEST_LEN : 0);
	total = (size_t)load_le(p + AT_PLEN, 4);
	wanted = digests(f, pdu->type, total > head);
	/* An impossible PLEN does not tell whether there is data. */
	if (total < head)
		known &= PDU_HDGST | ~f->digests;
	if (pdu->type >= PDU_CAPSULE_CMD && (pdu->flags & known) != wanted)
		return tcp_pdu_reject(pdu, FAULT_HEADER_FIELD, AT_FLAGS);
	if (p[AT_HLEN] != hlen)
		return tcp_pdu_reject(pdu, FAULT_HEADER_FIELD, AT_HLEN);
	if (total < head || (pdu->type <= PDU_ICRESP && total != head))
		return tcp_pdu_reject(pdu, FAULT_HEADER_FIELD, AT_PLEN);
	if (len < head)
		return 0;
	if (head > hlen && !digest_holds(p, hlen))
		return tcp_pdu_reject(pdu, FAULT_HEADER_DIGEST,
		    (uint32_t)load_le(p + hlen, DIGEST_LEN));

	start = total > head && pdu->type >= PDU_CAPSULE_CMD ? p[AT_PDO] : head;
	tail = wanted & PDU_DDGST ? DIGEST_LEN : 0;
	if (start < head || start > total)
		return tcp_pdu_reject(pdu, FAULT_HEADER_FIELD, AT_PDO);
	if (start + tail > total)
		return tcp_pdu_reject(pdu, FAULT_HEADER_FIELD, AT_PLEN);
	pdu->head_len = head;
	pdu->data_at = start;
	pdu->data_len = total - start - tail;
	pdu->len = total;
	return 1;
}

ssize_t
tcp_pdu_decode(const struct framing *f, const uint8_t *p, size_t len,
    struct tcp_pdu *pdu)
{
	int result = tcp_pdu_decode_header(f, p, len, pdu);

	if (result != 1)
		return result;
	if (pdu->data_len > PDU_DATA_MAX)
		return tcp_pdu_reject(pdu, FAULT_DATA_LIMIT, 0);
	if (len < pdu->len)
		return 0;
	pdu->data = p + pdu->data_at;
	pdu->data_damaged = pdu->data_at + pdu->data_len < pdu->len &&
	    !digest_holds(pdu->data, pdu->data_len);
	return (ssize_t)pdu->len;
}

void
tcp_pdu_redigest(const struct tcp_pdu *pdu, uint8_t *bytes)
{
	if (pdu->head_len > bytes[AT_HLEN])
		store_le(bytes + bytes[AT_HLEN], DIGEST_LEN,
		    crc32_castagnoli(bytes, bytes[AT_HLEN]));
}

void
tcp_pdu_encode_header(const struct framing *f, const struct tcp_pdu *pdu,
    struct buf *b)
{
	uint8_t with = digests(f, pdu->type, pdu->data_len > 0), *p;
	bool placed = pdu->data_len > 0 && pdu->type >= PDU_CAPSULE_CMD;
	size_t hlen = tcp_pdu_header_len(pdu->type);
	size_t unit = placed ? 4 * ((size_t)f->alignment + 1) : 1;
	size_t head = hlen + (with & PDU_HDGST ? DIGEST_LEN : 0);
	size_t start = (head + unit - 1) / unit * unit;

	if ((p = buf_zeros(b, start)) == NULL)
		return;
	p[AT_TYPE] = pdu->type;
	p[AT_FLAGS] = pdu->flags | with;
	p[AT_HLEN] = (uint8_t)hlen;
	p[AT_PDO] = placed ? (uint8_t)start : 0;
	store_le(p + AT_PLEN, 4,
	    start + pdu->data_len + (with & PDU_DDGST ? DIGEST_LEN : 0));
	memcpy(p + PDU_COMMON_LEN, pdu->fields, hlen - PDU_COMMON_LEN);
	if (head > hlen)
		store_le(p + hlen, DIGEST_LEN, crc32_castagnoli(p, hlen));
}

void
tcp_pdu_encode(const struct framing *f, const struct tcp_pdu *pdu,
    struct buf *b)
{
	tcp_pdu_encode_header(f, pdu, b);
	buf_put(b, pdu->data, pdu->data_len);
	if (digests(f, pdu->type, pdu->data_len > 0) & PDU_DDGST)
		buf_u32(b, crc32_castagnoli(pdu->data, pdu->data_len));
}
