#include <openssl/bn.h>

#include "common/nvme/ffdhe.h"

/* More than RFC 7919 asks of any of its groups. */
#define EXPONENT_BITS 416
#define GUARD_BITS 64

static const struct {
	int bits;
	BN_ULONG offset;
} groups[FFDHE_GROUPS] = { { 0, 0 }, { 2048, 560316 }, { 3072, 2625351 },
	{ 4096, 5736041 }, { 6144, 15705020 }, { 8192, 10965728 } };

size_t
ffdhe_len(unsigned int group)
{
	return (size_t)groups[group].bits / 8;
}

/*
 * LibreSSL lacks these primes, so they come from the RFC's definition:
 * 2^b - 2^(b-64) + (floor(2^(b-130) * e) + offset) * 2^64 - 1.
 */
static bool
make_prime(BIGNUM *p, unsigned int group)
{
	int bits = groups[group].bits;
	BIGNUM *term = BN_new();
	bool ok = term != NULL && BN_set_bit(term, bits - 130 + GUARD_BITS);

	for (BN_ULONG n = 1; ok && !BN_is_zero(term); n++)
		ok = BN_add(p, p, term) && BN_div_word(term, n) != (BN_ULONG)-1;
	ok = ok && BN_rshift(p, p, GUARD_BITS) &&
	    BN_add_word(p, groups[group].offset) && BN_lshift(p, p, 64) &&
	    BN_sub_word(p, 1);
	for (int bit = bits - 64; ok && bit < bits; bit++)
		ok = BN_set_bit(p, bit);
	BN_free(term);
	return ok;
}

DH *
ffdhe_begin(unsigned int group, uint8_t *share)
{
	BIGNUM *p = BN_new(), *g = BN_new();
	DH *dh = DH_new();

	if (p == NULL || g == NULL || dh == NULL || !make_prime(p, group) ||
	    !BN_set_word(g, 2) || !DH_set0_pqg(dh, p, NULL, g)) {
		BN_free(p);
		BN_free(g);
	} else if (DH_set_length(dh, EXPONENT_BITS) && DH_generate_key(dh) &&
	    BN_bn2binpad(DH_get0_pub_key(dh), share, DH_size(dh)) > 0)
		return dh;
	DH_free(dh);
	return NULL;
}

int
ffdhe_finish(DH *dh, const uint8_t *share, uint8_t *shared)
{
	int size = DH_size(dh), len = -1;
	BIGNUM *peer = BN_bin2bn(share, size, NULL),
	       *limit = BN_dup(DH_get0_p(dh));

	if (peer != NULL && limit != NULL && BN_sub_word(limit, 1) &&
	    BN_num_bits(peer) > 1 && BN_cmp(peer, limit) < 0)
		len = DH_compute_key(shared, peer, dh);
	BN_free(peer);
	BN_free(limit);
	if (len <= 0)
		return -1;
	/* The value is hashed with its leading zeros. */
	memmove(shared + size - len, shared, (size_t)len);
	memset(shared, 0, (size_t)(size - len));
	return 0;
}
