#include <openssl/evp.h>
#include <openssl/hmac.h>

#include "common/nvme/nqn.h"
#include "common/util/file.h"
#include "common/util/text.h"
#include "keystore/seal.h"

/*
 * A sealed key is a nonce; the encrypted hash ID, key and any stamp; and a GCM
 * tag. Keys' lengths are multiples of 16, so the length shows a stamp.
 */
#define STAMP_LEN 8
#define NONCE_LEN 12
#define TAG_LEN ROW_TAG_LEN
#define SEALED_MIN (NONCE_LEN + 1 + TAG_LEN)
#define SEALED_MAX (SEALED_MIN + KEY_MAX + STAMP_LEN)

/* A MAC over tags has an extra byte, to tell it from a MAC over rows. */
#define TAGS_MAC_LEN (SEAL_MAC_LEN + 1)

struct sealer {
	EVP_CIPHER_CTX *gcm;
	HMAC_CTX *hmac;
	struct buf scratch;
};

int
master_parse(const char *s, size_t len, uint8_t *master, struct error *err)
{
	text_trim(&s, &len, true);
	if (hex_decode(s, len, master, MASTER_LEN) == -1)
		return fail(err, "it is not %d hexadecimal digits",
		    2 * MASTER_LEN);
	return 0;
}

int
master_read(int fd, uint8_t *master, struct error *err)
{
	struct buf text = { 0 };
	int result = -1;

	if (file_read(fd, KEY_FILE_MAX, &text, err) == 0 &&
	    text_decode(&text, err) == 0)
		result = master_parse((const char *)text.data, text.len, master,
		    err);
	buf_free(&text);
	return result;
}

static bool
subkey(const uint8_t *master, const char *label, uint8_t *out)
{
	return hash_derive(HASH_SHA256, master, MASTER_LEN, label, NULL, 0, out,
		   MASTER_LEN) == 0;
}

struct sealer *
sealer_new(const uint8_t *master)
{
	struct sealer *s = calloc(1, sizeof(*s));
	uint8_t key[MASTER_LEN];
	bool ok;

	ok = s != NULL && (s->gcm = EVP_CIPHER_CTX_new()) != NULL &&
	    (s->hmac = HMAC_CTX_new()) != NULL &&
	    subkey(master, "aved seal", key) &&
	    EVP_CipherInit_ex(s->gcm, EVP_aes_256_gcm(), NULL, key, NULL, 1) &&
	    subkey(master, "aved mac", key) &&
	    HMAC_Init_ex(s->hmac, key, sizeof(key), EVP_sha256(), NULL);
	explicit_bzero(key, sizeof(key));
	if (ok)
		return s;
	sealer_free(s);
	return NULL;
}

void
sealer_free(struct sealer *s)
{
	if (s == NULL)
		return;
	EVP_CIPHER_CTX_free(s->gcm);
	HMAC_CTX_free(s->hmac);
	buf_free(&s->scratch);
	free(s);
}

int
seal_mac(struct sealer *s, enum seal_purpose purpose, const void *data,
    size_t len, uint8_t *out)
{
	uint8_t byte = purpose;

	return HMAC_Init_ex(s->hmac, NULL, 0, NULL, NULL) &&
		HMAC_Update(s->hmac, &byte, 1) &&
		HMAC_Update(s->hmac, data, len) &&
		HMAC_Final(s->hmac, out, NULL) ?
	    0 :
	    -1;
}

bool
seal_verify(struct sealer *s, enum seal_purpose purpose, const void *data,
    size_t len, const uint8_t *mac)
{
	uint8_t right[SEAL_MAC_LEN];

	return seal_mac(s, purpose, data, len, right) == 0 &&
	    secret_equal(right, mac, sizeof(right));
}

/* Encodes a row without its blob: the associated data for GCM. */
static void
buf_row_head(struct buf *b, const struct row *row)
{
	buf_str(b, row->nqn);
	buf_u8(b, row->kind);
	buf_str(b, row->peer);
	buf_u8(b, row->flag);
	buf_u64(b, row->created);
	buf_u64(b, row->expires);
	buf_u64(b, row->version);
}

void
buf_row(struct buf *b, const struct row *row)
{
	buf_row_head(b, row);
	buf_u8(b, row->bloblen);
	buf_put(b, row->blob, row->bloblen);
}

void
get_row(struct cursor *c, struct row *row)
{
	row->nqn = get_str(c, NQN_MAX);
	row->kind = get_u8(c);
	row->peer = get_str(c, NQN_MAX);
	row->flag = get_u8(c);
	row->created = (int64_t)get_u64(c);
	row->expires = (int64_t)get_u64(c);
	row->version = get_u64(c);
	row->bloblen = get_u8(c);
	row->blob = get_bytes(c, row->bloblen);
}

/* Encrypts or decrypts a blob in place, bound to the rest of its row. */
static bool
run_gcm(struct sealer *s, const struct row *row, uint8_t *blob, int encrypt)
{
	uint8_t *text = blob + NONCE_LEN, *tag = blob + row->bloblen - TAG_LEN;
	int n;

	buf_reset(&s->scratch);
	buf_row_head(&s->scratch, row);
	return !s->scratch.failed &&
	    EVP_CipherInit_ex(s->gcm, NULL, NULL, NULL, blob, encrypt) &&
	    EVP_CipherUpdate(s->gcm, NULL, &n, s->scratch.data,
		(int)s->scratch.len) &&
	    EVP_CipherUpdate(s->gcm, text, &n, text, (int)(tag - text)) &&
	    (encrypt ||
		EVP_CIPHER_CTX_ctrl(s->gcm, EVP_CTRL_GCM_SET_TAG, TAG_LEN,
		    tag)) &&
	    EVP_CipherFinal_ex(s->gcm, tag, &n) > 0 &&
	    (!encrypt ||
		EVP_CIPHER_CTX_ctrl(s->gcm, EVP_CTRL_GCM_GET_TAG, TAG_LEN,
		    tag));
}

static int
seal_key(struct sealer *s, const struct record *r, const struct keyrow *k,
    struct row *row, uint8_t *blob)
{
	*row = (struct row){ r->nqn, k->peer,
		r->family ? ROW_FAMILY_PSK : k->key.kind, k->outgoing,
		k->created, k->expires, k->version, blob,
		SEALED_MIN + (size_t)k->key.len +
		    (k->stamp != 0 ? STAMP_LEN : 0) };
	arc4random_buf(blob, NONCE_LEN);
	blob[NONCE_LEN] = k->key.hash;
	memcpy(blob + NONCE_LEN + 1, k->key.bytes, k->key.len);
	if (k->stamp != 0)
		store_le(blob + NONCE_LEN + 1 + k->key.len, STAMP_LEN,
		    k->stamp);
	return run_gcm(s, row, blob, 1) ? 0 : -1;
}

static struct row
own_row(const struct record *r, const uint8_t *mac, size_t len)
{
	return (struct row){ r->nqn, "", r->family ? ROW_FAMILY : ROW_ENTITY,
		(r->enabled ? ROW_ENABLED : 0) |
		    (r->delegated ? ROW_DELEGATED : 0),
		r->created, 0, r->version, mac, len };
}

/* GCM tags are unique and cover their rows, so a MAC of tags covers all. */
static int
mac_of_tags(struct sealer *s, const struct row *own, const struct record *r,
    uint8_t *mac)
{
	struct buf b = { 0 };
	int result;

	buf_row_head(&b, own);
	buf_reserve(&b, r->nrows * TAG_LEN);
	for (size_t i = 0; i < r->nrows; i++)
		buf_put(&b, r->rows[i].tag, TAG_LEN);
	result = b.failed ? -1 : seal_mac(s, SEAL_TAGS, b.data, b.len, mac);
	mac[SEAL_MAC_LEN] = 0;
	buf_free(&b);
	return result;
}

int
seal_change(struct sealer *s, const struct record *r, struct kept kept,
    row_sink *sink, void *arg, struct error *err)
{
	uint8_t blob[SEALED_MAX];
	struct row row;

	EACH_CHANGED_ROW(k, r, kept) {
		if (seal_key(s, r, k, &row, blob) == -1) {
			explicit_bzero(blob, sizeof(blob));
			return fail(err, "cannot seal a key");
		}
		memcpy(k->tag, blob + row.bloblen - TAG_LEN, TAG_LEN);
		if (sink(arg, &row, err) == -1)
			return -1;
	}
	/* A damaged record gets no MAC, so that it stays damaged. */
	row = own_row(r, blob, r->damaged ? 0 : TAGS_MAC_LEN);
	if (mac_of_tags(s, &row, r, blob) == -1)
		return fail(err, "cannot seal an entity");
	return sink(arg, &row, err);
}

int
seal_record(struct sealer *s, const struct record *r, row_sink *sink, void *arg,
    struct error *err)
{
	uint8_t blob[SEALED_MAX];
	struct buf all = { 0 };
	struct row row;
	int result = 0;

	for (size_t i = 0; result == 0 && i < r->nrows; i++) {
		if (seal_key(s, r, &r->rows[i], &row, blob) == -1)
			result = fail(err, "cannot seal a key");
		else {
			buf_row(&all, &row);
			result = sink(arg, &row, err);
		}
	}
	row = own_row(r, blob, SEAL_MAC_LEN);
	buf_row_head(&all, &row);
	if (result == 0 &&
	    (all.failed ||
		seal_mac(s, SEAL_ENTITY, all.data, all.len, blob) == -1))
		result = fail(err, "cannot seal an entity");
	if (result == 0)
		result = sink(arg, &row, err);
	explicit_bzero(blob, sizeof(blob));
	buf_free(&all);
	return result;
}

static bool
unseal_key(struct sealer *s, const struct row *row, struct keyrow *k)
{
	size_t len = row->bloblen - SEALED_MIN, stamp_len = len % 16;
	uint8_t blob[SEALED_MAX];
	bool ok;

	if (row->bloblen < SEALED_MIN || row->bloblen > SEALED_MAX ||
	    (stamp_len != 0 && stamp_len != STAMP_LEN))
		return false;
	memcpy(blob, row->blob, row->bloblen);
	ok = run_gcm(s, row, blob, 0);
	*k = (struct keyrow){ .peer = row->peer,
		.outgoing = row->flag != 0,
		.key = { row_of_family(row) ? KEY_PSK : row->kind,
		    blob[NONCE_LEN], (uint8_t)(len - stamp_len), { 0 } },
		.created = row->created,
		.expires = row->expires,
		.version = row->version };
	memcpy(k->tag, blob + row->bloblen - TAG_LEN, TAG_LEN);
	memcpy(k->key.bytes, blob + NONCE_LEN + 1, k->key.len);
	k->stamp = load_le(blob + NONCE_LEN + 1 + k->key.len, stamp_len);
	explicit_bzero(blob, sizeof(blob));
	return ok && (key_valid(&k->key) || (k->outgoing && k->key.len == 0));
}

/* Decrypts the gathered keys, if the entity's MAC covers exactly those. */
static int
unseal_keys(struct unsealer *u, const struct row *entity, struct record *r)
{
	bool by_tags = entity->bloblen == TAGS_MAC_LEN;
	uint8_t mac[TAGS_MAC_LEN];
	size_t len = u->keys.len;
	struct cursor c;
	struct keyrow key;
	struct row row;
	int result = 0;

	buf_row_head(&u->keys, entity);
	if (u->keys.failed)
		return -1;
	r->damaged = !by_tags &&
	    (entity->bloblen != SEAL_MAC_LEN ||
		!seal_verify(u->sealer, SEAL_ENTITY, u->keys.data, u->keys.len,
		    entity->blob));
	c = CURSOR(u->keys.data, len);
	while (c.left > 0 && !r->damaged && result == 0) {
		get_row(&c, &row);
		r->damaged = c.failed || !unseal_key(u->sealer, &row, &key);
		if (!r->damaged)
			result = record_set(r, &key);
	}
	explicit_bzero(&key, sizeof(key));
	if (result == 0 && by_tags && !r->damaged &&
	    (result = mac_of_tags(u->sealer, entity, r, mac)) == 0)
		r->damaged = !secret_equal(mac, entity->blob, sizeof(mac));
	return result;
}

/* Ends the gathered entity, whose own row may be missing. */
static int
deliver(struct unsealer *u, const struct row *entity, struct error *err)
{
	struct record r = { .nqn = (const char *)u->nqn.data,
		.family = u->family,
		.damaged = true };
	int result;

	if (u->nqn.failed ||
	    (entity != NULL && unseal_keys(u, entity, &r) == -1))
		result = fail(err, "out of memory");
	else {
		if (entity == NULL || r.damaged)
			record_free(&r);
		else {
			r.enabled = entity->flag & ROW_ENABLED;
			r.delegated = entity->flag & ROW_DELEGATED;
			r.created = entity->created;
			r.version = entity->version;
		}
		result = u->sink(u->arg, &r, err);
	}
	record_free(&r);
	buf_reset(&u->nqn);
	buf_reset(&u->keys);
	return result;
}

int
unseal_row(struct unsealer *u, const struct row *row, struct error *err)
{
	if (u->nqn.len > 0 &&
	    (row == NULL || row_of_family(row) != u->family ||
		strcmp(row->nqn, (char *)u->nqn.data) != 0) &&
	    deliver(u, NULL, err) == -1)
		return -1;
	if (row == NULL)
		return 0;
	if (u->nqn.len == 0)
		buf_put(&u->nqn, row->nqn, strlen(row->nqn) + 1);
	u->family = row_of_family(row);
	if (row->kind == ROW_ENTITY || row->kind == ROW_FAMILY)
		return deliver(u, row, err);
	buf_row(&u->keys, row);
	return 0;
}

void
unsealer_free(struct unsealer *u)
{
	buf_free(&u->nqn);
	buf_free(&u->keys);
}
