#include <limits.h>

#include <openssl/evp.h>

#include "keystore/envelope.h"
#include "keystore/seal.h"

/* A kind, a format and a position; a nonce; the contents; and GCM's tag. */
#define HEADER_LEN (2 + CLUSTER_ID_LEN + 8 + HISTORY_HASH_LEN + KEY_ID_LEN)
#define NONCE_LEN 12
#define TAG_LEN 16
#define CONTENTS_AT (HEADER_LEN + NONCE_LEN)

int
envelope_keys_add(struct envelope_keys *keys, const uint8_t *master)
{
	struct envelope_key *k = &keys->list[keys->count++];

	if (hash_derive(HASH_SHA256, master, MASTER_LEN, "aved cluster id",
		NULL, 0, k->id, sizeof(k->id)) == -1)
		return -1;
	return hash_derive(HASH_SHA256, master, MASTER_LEN, "aved cluster",
	    NULL, 0, k->bytes, sizeof(k->bytes));
}

const struct envelope_key *
envelope_key(const struct envelope_keys *keys, const uint8_t *id)
{
	for (size_t i = 0; i < keys->count; i++)
		if (memcmp(keys->list[i].id, id, KEY_ID_LEN) == 0)
			return &keys->list[i];
	return NULL;
}

static bool
run_gcm(const struct envelope_key *key, uint8_t *p, size_t len, int encrypt)
{
	uint8_t *text = p + CONTENTS_AT, *tag = p + len - TAG_LEN;
	EVP_CIPHER_CTX *gcm = len <= INT_MAX ? EVP_CIPHER_CTX_new() : NULL;
	int n;
	bool ok = gcm != NULL &&
	    EVP_CipherInit_ex(gcm, EVP_aes_256_gcm(), NULL, key->bytes,
		p + HEADER_LEN, encrypt) &&
	    EVP_CipherUpdate(gcm, NULL, &n, p, HEADER_LEN) &&
	    (tag == text ||
		EVP_CipherUpdate(gcm, text, &n, text, (int)(tag - text))) &&
	    (encrypt ||
		EVP_CIPHER_CTX_ctrl(gcm, EVP_CTRL_GCM_SET_TAG, TAG_LEN, tag)) &&
	    EVP_CipherFinal_ex(gcm, tag, &n) > 0 &&
	    (!encrypt ||
		EVP_CIPHER_CTX_ctrl(gcm, EVP_CTRL_GCM_GET_TAG, TAG_LEN, tag));

	EVP_CIPHER_CTX_free(gcm);
	return ok;
}

void
envelope_begin(struct buf *b)
{
	buf_zeros(b, CONTENTS_AT);
}

int
envelope_seal(struct buf *b, const struct envelope_keys *keys,
    enum envelope_kind kind, const struct position *at)
{
	const struct envelope_key *key = envelope_key(keys, at->key);
	size_t len;

	if (buf_zeros(b, TAG_LEN) == NULL || b->failed || key == NULL)
		return -1;
	len = b->len;
	b->len = 0;
	buf_u8(b, kind);
	buf_u8(b, ENVELOPE_FORMAT);
	buf_position(b, at);
	b->len = len;
	arc4random_buf(b->data + HEADER_LEN, NONCE_LEN);
	return run_gcm(key, b->data, len, 1) ? 0 : -1;
}

enum envelope_fault
envelope_open(uint8_t *p, size_t len, const struct envelope_keys *keys,
    enum envelope_kind kind, struct position *at, struct cursor *contents)
{
	struct cursor header = CURSOR(p, len);
	const struct envelope_key *key;
	uint8_t format;

	if (len < CONTENTS_AT + TAG_LEN || get_u8(&header) != kind)
		return ENVELOPE_FORGED;
	format = get_u8(&header);
	get_position(&header, at);
	if ((key = envelope_key(keys, at->key)) == NULL)
		return ENVELOPE_OTHER_KEY;
	if (!run_gcm(key, p, len, 0))
		return ENVELOPE_FORGED;
	*contents = CURSOR(p + CONTENTS_AT, len - CONTENTS_AT - TAG_LEN);
	return format > ENVELOPE_FORMAT ? ENVELOPE_NEWER : ENVELOPE_SOUND;
}

/* A local hash begins with these bytes, and the rest is random. */
static const uint8_t local_mark[HISTORY_HASH_LEN / 2] = "local change";

void
position_make_local(struct position *p)
{
	arc4random_buf(p->hash, sizeof(p->hash));
	memcpy(p->hash, local_mark, sizeof(local_mark));
}

bool
position_is_local(const struct position *p)
{
	return memcmp(p->hash, local_mark, sizeof(local_mark)) == 0;
}

bool
position_is_member(const struct position *p)
{
	return !position_same_cluster(p, &(struct position){ .generation = 0 });
}

bool
position_same_cluster(const struct position *a, const struct position *b)
{
	return memcmp(a->cluster, b->cluster, sizeof(a->cluster)) == 0;
}

bool
position_equal(const struct position *a, const struct position *b)
{
	return position_same_cluster(a, b) && a->generation == b->generation &&
	    memcmp(a->hash, b->hash, sizeof(a->hash)) == 0;
}

void
buf_position(struct buf *b, const struct position *p)
{
	buf_put(b, p->cluster, sizeof(p->cluster));
	buf_u64(b, p->generation);
	buf_put(b, p->hash, sizeof(p->hash));
	buf_put(b, p->key, sizeof(p->key));
}

void
get_position(struct cursor *c, struct position *p)
{
	get_copy(c, p->cluster, sizeof(p->cluster));
	p->generation = get_u64(c);
	get_copy(c, p->hash, sizeof(p->hash));
	get_copy(c, p->key, sizeof(p->key));
}
