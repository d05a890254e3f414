#include "common/ave/pdu.h"
#include "common/nvme/nqn.h"
#include "common/util/hash.h"

#define TYPE_REQUEST 0xae
#define TYPE_RESULT 0xaf
#define HLEN 8

ssize_t
pdu_length(const uint8_t *p, size_t len, uint8_t type, size_t min, size_t max)
{
	size_t plen;

	if (len < HLEN)
		return 0;
	plen = load_le(p + 4, 4);
	if (p[0] != type || p[2] != HLEN || plen < min || plen > max)
		return -1;
	return len < plen ? 0 : (ssize_t)plen;
}

void
pdu_header(uint8_t *p, uint8_t type, size_t plen, uint64_t id)
{
	p[0] = type;
	p[1] = p[3] = 0;
	p[2] = HLEN;
	store_le(p + 4, 4, plen);
	store_le(p + 8, 8, id);
}

void
request_fields(const uint8_t *p, size_t plen, struct request *r)
{
	r->id = load_le(p + 8, 8);
	r->hl = p[16];
	r->hash = p[17];
	r->transaction = (uint16_t)load_le(p + 18, 2);
	r->concatenation = p[20];
	r->role = p[21];
	r->responder_len = p[22];
	r->sequence = (uint32_t)load_le(p + 24, 4);
	r->garbled = plen != PDU_REQUEST_MIN + 2U * r->hl + r->responder_len;
	if (r->garbled)
		r->hl = r->responder_len = 0;
	r->challenge = p + PDU_REQUEST_MIN;
	r->response = r->challenge + r->hl;
	r->responder = (const char *)r->response + r->hl;
	while (r->responder_len > 0 && r->responder[r->responder_len - 1] == 0)
		r->responder_len--;
}

ssize_t
request_decode(const uint8_t *p, size_t len, struct request *r)
{
	ssize_t plen =
	    pdu_length(p, len, TYPE_REQUEST, PDU_REQUEST_MIN, PDU_REQUEST_MAX);

	if (plen > 0)
		request_fields(p, (size_t)plen, r);
	return plen;
}

enum request_fault
request_check(const struct request *r)
{
	if (r->garbled)
		return REQUEST_MALFORMED;
	if (r->hl == 0 || r->hl != hash_len(r->hash))
		return REQUEST_BAD_HASH;
	if ((r->role != 'H' && r->role != 'C') || r->responder_len == 0 ||
	    r->responder_len > NQN_MAX)
		return REQUEST_MALFORMED;
	return REQUEST_SOUND;
}

size_t
request_encode(const struct request *r, uint8_t *p)
{
	size_t hl = r->hl, plen = PDU_REQUEST_MIN + 2 * hl + r->responder_len;

	pdu_header(p, TYPE_REQUEST, plen, r->id);
	p[16] = r->hl;
	p[17] = r->hash;
	store_le(p + 18, 2, r->transaction);
	p[20] = r->concatenation;
	p[21] = r->role;
	p[22] = r->responder_len;
	p[23] = 0;
	store_le(p + 24, 4, r->sequence);
	p += PDU_REQUEST_MIN;
	p = put_bytes(p, r->challenge, hl);
	p = put_bytes(p, r->response, hl);
	put_bytes(p, r->responder, r->responder_len);
	return plen;
}

ssize_t
result_decode(const uint8_t *p, size_t len, struct result *r)
{
	ssize_t plen;

	plen = pdu_length(p, len, TYPE_RESULT, PDU_RESULT_LEN, PDU_RESULT_LEN);
	if (plen > 0) {
		r->id = load_le(p + 8, 8);
		r->authres = p[16];
		r->reason = p[17];
	}
	return plen;
}

void
result_encode(const struct result *r, uint8_t *p)
{
	pdu_header(p, TYPE_RESULT, PDU_RESULT_LEN, r->id);
	p[16] = r->authres;
	p[17] = r->reason;
	p[18] = p[19] = 0;
}
