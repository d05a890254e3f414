#include <openssl/bn.h>

#include "common/nvme/ffdhe.h"
#include "common/util/clock.h"

#define GUARD_BITS 64
/*
 * The specification allows an exponent to be reused, which saves one of the two
 * exponentiations. A short life limits what its theft would reveal, and how
 * many chosen values a peer can try against it.
 */
#define PAIR_LIFETIME (2 * SECOND)

/* Each exponent is somewhat longer than RFC 7919 asks for its group. */
static const struct {
	int bits, exponent_bits;
	BN_ULONG offset;
} groups[FFDHE_GROUPS] = { { 0, 0, 0 }, { 2048, 256, 560316 },
	{ 3072, 288, 2625351 }, { 4096, 352, 5736041 }, { 6144, 384, 15705020 },
	{ 8192, 416, 10965728 } };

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

static bool
write_share(const DH *dh, uint8_t *share)
{
	return BN_bn2binpad(DH_get0_pub_key(dh), share, DH_size(dh)) > 0;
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
	} else if (DH_set_length(dh, groups[group].exponent_bits) &&
	    DH_generate_key(dh) && write_share(dh, share))
		return dh;
	DH_free(dh);
	return NULL;
}

DH *
ffdhe_reuse(struct ffdhe_cache *cache, unsigned int group, uint8_t *share)
{
	DH **dh = &cache->pairs[group];
	int64_t now = clock_now();

	if (*dh == NULL || now >= cache->expires[group]) {
		DH_free(*dh);
		*dh = ffdhe_begin(group, share);
		cache->expires[group] = now + PAIR_LIFETIME;
	}
	return *dh != NULL && write_share(*dh, share) && DH_up_ref(*dh) ? *dh :
									  NULL;
}

void
ffdhe_cache_free(struct ffdhe_cache *cache)
{
	for (size_t i = 0; i < FFDHE_GROUPS; i++)
		DH_free(cache->pairs[i]);
	memset(cache, 0, sizeof(*cache));
}

int
ffdhe_finish(DH *dh, const uint8_t *share, size_t share_len, uint8_t *shared)
{
	int size = DH_size(dh), len = -1;
	BIGNUM *peer, *limit;

	if (share_len > (size_t)size)
		return -1;
	peer = BN_bin2bn(share, (int)share_len, NULL);
	limit = BN_dup(DH_get0_p(dh));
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
