/* Codecs for MSG_REQUESTS and MSG_RESULTS items, inline for speed. */
#ifndef BATCH_H
#define BATCH_H

#include "aved/protocol.h"
#include "common/ave/pdu.h"

#define BATCH_REQUEST_HEAD 28
#define BATCH_REQUEST_MAX (BATCH_REQUEST_HEAD + 3 * UINT8_MAX)
#define BATCH_RESULT_LEN 18

/* Returns the number of bytes written. */
static inline size_t
batch_put_request(uint8_t *p, conn_id_t conn_id, const struct request *r)
{
	size_t hl = r->hl;

	store_le(p, 8, conn_id);
	store_le(p + 8, 8, r->id);
	store_le(p + 16, 4, r->sequence);
	store_le(p + 20, 2, r->transaction);
	p[22] = r->concatenation;
	p[23] = r->role;
	p[24] = r->hash;
	p[25] = r->hl;
	p[26] = r->responder_len;
	p[27] = r->garbled;
	p += BATCH_REQUEST_HEAD;
	p = put_bytes(p, r->challenge, hl);
	p = put_bytes(p, r->response, hl);
	put_bytes(p, r->responder, r->responder_len);
	return BATCH_REQUEST_HEAD + 2 * hl + r->responder_len;
}

/* The caller must check the cursor and call request_check() afterwards. */
static inline conn_id_t
batch_get_request(struct cursor *c, struct request *r)
{
	conn_id_t conn_id = get_u64(c);

	r->id = get_u64(c);
	r->sequence = get_u32(c);
	r->transaction = get_u16(c);
	r->concatenation = get_u8(c);
	r->role = get_u8(c);
	r->hash = get_u8(c);
	r->hl = get_u8(c);
	r->responder_len = get_u8(c);
	r->garbled = get_u8(c) != 0;
	r->challenge = get_bytes(c, r->hl);
	r->response = get_bytes(c, r->hl);
	r->responder = (const char *)get_bytes(c, r->responder_len);
	return conn_id;
}

/* Writes BATCH_RESULT_LEN bytes. */
static inline void
batch_put_result(uint8_t *p, conn_id_t conn_id, const struct result *r)
{
	store_le(p, 8, conn_id);
	store_le(p + 8, 8, r->id);
	p[16] = r->authres;
	p[17] = r->reason;
}

static inline conn_id_t
batch_get_result(struct cursor *c, struct result *r)
{
	conn_id_t conn_id = get_u64(c);

	r->id = get_u64(c);
	r->authres = get_u8(c);
	r->reason = get_u8(c);
	return conn_id;
}

#endif
