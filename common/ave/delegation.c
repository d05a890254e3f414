#include "common/ave/delegation.h"

#define TYPE_REQUEST 0xe0
#define TYPE_RESULT 0xe1
#define TYPE_NOTICE 0xe3
#define AT_ASKED 23
#define SEQUENCE_LEN 4

ssize_t
delegated_decode(const uint8_t *p, size_t len, struct delegated_request *d)
{
	ssize_t plen =
	    pdu_length(p, len, TYPE_REQUEST, PDU_REQUEST_MIN, PDU_REQUEST_MAX);
	size_t trailer;

	if (plen <= 0)
		return plen;
	*d = (struct delegated_request){ .flags = p[AT_ASKED] };
	trailer = d->flags & ASK_RESPONSE ? p[16] + (size_t)SEQUENCE_LEN : 0;
	request_fields(p, (size_t)plen - MINIMUM(trailer, (size_t)plen),
	    &d->request);
	if (trailer > 0 && !d->request.garbled) {
		d->challenge = p + plen - trailer;
		d->sequence =
		    (uint32_t)load_le(p + plen - SEQUENCE_LEN, SEQUENCE_LEN);
	}
	return plen;
}

size_t
delegated_encode(const struct delegated_request *d, uint8_t *p)
{
	size_t plen = request_encode(&d->request, p);

	if (d->flags & ASK_RESPONSE) {
		store_le(put_bytes(p + plen, d->challenge, d->request.hl),
		    SEQUENCE_LEN, d->sequence);
		plen += d->request.hl + (size_t)SEQUENCE_LEN;
	}
	pdu_header(p, TYPE_REQUEST, plen, d->request.id);
	p[AT_ASKED] = d->flags;
	return plen;
}

ssize_t
reply_decode(const uint8_t *p, size_t len, bool extended, struct ave_reply *r)
{
	ssize_t plen;

	r->cause = r->dialect = r->len = 0;
	r->is_notice = extended && len > 0 && p[0] == TYPE_NOTICE;
	if (r->is_notice) {
		if ((plen = pdu_length(p, len, TYPE_NOTICE, PDU_RESULT_LEN,
			 PDU_RESULT_LEN)) > 0)
			r->notice = p[16];
		return plen;
	}
	if (!extended || len == 0 || p[0] != TYPE_RESULT)
		return result_decode(p, len, &r->result);
	if ((plen = pdu_length(p, len, TYPE_RESULT, PDU_RESULT_LEN,
		 PDU_REPLY_MAX)) > 0) {
		r->result = (struct result){ load_le(p + 8, 8), p[16], p[17] };
		r->cause = p[18];
		r->dialect = p[19];
		r->len = (uint8_t)(plen - PDU_RESULT_LEN);
		memcpy(r->bytes, p + PDU_RESULT_LEN, r->len);
	}
	return plen;
}

size_t
reply_encode(const struct ave_reply *r, uint8_t *p)
{
	size_t plen = PDU_RESULT_LEN + (size_t)r->len;

	pdu_header(p, r->is_notice ? TYPE_NOTICE : TYPE_RESULT, plen,
	    r->result.id);
	p[16] = r->is_notice ? r->notice : r->result.authres;
	p[17] = r->result.reason;
	p[18] = r->cause;
	p[19] = r->dialect;
	memcpy(p + PDU_RESULT_LEN, r->bytes, r->len);
	return plen;
}
