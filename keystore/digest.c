#include "common/util/text.h"
#include "keystore/digest.h"

static int
toggle(struct digest *d, struct sealer *s, const struct buf *part)
{
	uint8_t mac[SEAL_MAC_LEN];

	if (part->failed ||
	    seal_mac(s, SEAL_DIGEST_PART, part->data, part->len, mac) == -1)
		return -1;
	for (size_t i = 0; i < sizeof(mac); i++)
		d->sum[i] ^= mac[i];
	return 0;
}

int
digest_toggle(struct digest *d, struct sealer *s, const struct record *r,
    struct kept kept)
{
	struct buf part = { 0 };
	size_t named;
	int result;

	buf_u8(&part, r->family);
	buf_str(&part, r->nqn);
	named = part.len;
	buf_u8(&part, r->damaged ? 2 : r->enabled | r->delegated << 2);
	result = toggle(d, s, &part);
	EACH_CHANGED_ROW(row, r, kept) {
		part.len = named;
		buf_str(&part, row->peer);
		buf_u8(&part, row->outgoing);
		buf_u64(&part, row->expires);
		buf_key(&part, &row->key);
		result |= toggle(d, s, &part);
	}
	buf_free(&part);
	return result;
}

int
digest_text(const struct digest *d, struct sealer *s, char *text)
{
	uint8_t mac[SEAL_MAC_LEN];

	if (seal_mac(s, SEAL_DIGEST, d->sum, sizeof(d->sum), mac) == -1)
		return -1;
	hex_encode(text, mac, sizeof(mac));
	return 0;
}
