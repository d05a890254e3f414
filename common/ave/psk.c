#include <stdio.h>

#include "common/ave/psk.h"
#include "common/util/base64.h"
#include "common/nvme/nqn.h"

#define RETAINED_LABEL "A-V-Entity"
#define TLS_LABEL "nvme-tls-psk"
#define DIGEST_MAX 64
#define PREFIX_LEN 9 /* "NVMe0R01 " */

const char *
formula_name(enum formula formula)
{
	return formula == FORMULA_BASE ? "base" : "tp8019";
}

bool
psk_possible(const struct key *key)
{
	return key->len > 0 &&
	    (key->kind == KEY_PSK ||
		(key->kind == KEY_SECRET && key->hash != HASH_NONE));
}

int
psk_retained(const struct key *key, enum formula formula, const char *entity,
    const char *ave, uint8_t *out)
{
	char label[sizeof(RETAINED_LABEL) + NQN_MAX];
	bool base = formula == FORMULA_BASE;
	const char *context = base ? entity : ave;

	if (!psk_possible(key))
		return -1;
	if (key->kind == KEY_PSK && (key->hash == HASH_NONE || !base)) {
		memcpy(out, key->bytes, key->len);
		return 0;
	}
	snprintf(label, sizeof(label), RETAINED_LABEL "%s", base ? ave : "");
	return hash_derive(key->hash, key->bytes, key->len, label, context,
	    strlen(context), out, key->len);
}

int
identity_format(char *to, int version, enum hash suite, const char *entity,
    const char *ave, const uint8_t *retained, size_t retainedlen)
{
	char message[IDENTITY_MAX + 1];
	char digest[1 + DIGEST_MAX + 1] = "";
	uint8_t mac[HASH_MAX];
	size_t names = strlen(entity) + strlen(ave);
	int n;

	if ((suite != HASH_SHA256 && suite != HASH_SHA384) ||
	    names > (version == 0 ? IDENTITY_V0_NAMES_MAX : 2 * NQN_MAX))
		return -1;
	if (version == 1) {
		n = snprintf(message, sizeof(message),
		    "%s %s NVMe-over-Fabrics", entity, ave);
		if (n < 0 || n > IDENTITY_MAX ||
		    hash_hmac(suite, retained, retainedlen, message, (size_t)n,
			mac) == -1)
			return -1;
		digest[0] = ' ';
		base64_encode(digest + 1, mac, hash_len(suite));
	}
	n = snprintf(to, IDENTITY_MAX + 1, "NVMe%dR%02d %s %s%s", version,
	    (int)suite, entity, ave, digest);
	return n < 0 || n > IDENTITY_MAX ? -1 : 0;
}

/* Takes the last space and what follows it off a span; returns the latter. */
static const char *
last_word(const char *s, size_t *len, size_t *wordlen)
{
	const char *space = memrchr(s, ' ', *len);

	if (space == NULL)
		return NULL;
	*wordlen = *len - (size_t)(space - s) - 1;
	*len = (size_t)(space - s);
	return space + 1;
}

int
identity_parse(const void *bytes, size_t len, const char *ave,
    struct identity *id)
{
	const char *s = bytes;
	size_t avelen = strlen(ave);

	*id = (struct identity){ .text = s, .len = len };
	if (len > 0 && s[len - 1] == '\0')
		len--;
	if (len <= PREFIX_LEN || len > IDENTITY_MAX ||
	    memchr(s, '\0', len) != NULL || memcmp(s, "NVMe", 4) != 0 ||
	    (s[4] != '0' && s[4] != '1') || memcmp(s + 5, "R0", 2) != 0 ||
	    (s[7] != '1' && s[7] != '2') || s[8] != ' ')
		return -1;
	id->version = s[4] - '0';
	id->suite = s[7] == '1' ? HASH_SHA256 : HASH_SHA384;
	/* Version 0 is its own HKDF context, whose length is one byte. */
	if (id->version == 0 && id->len > UINT8_MAX)
		return -1;
	s += PREFIX_LEN;
	len -= PREFIX_LEN;
	if (id->version == 1 &&
	    ((id->digest = last_word(s, &len, &id->digest_len)) == NULL ||
		id->digest_len != (hash_len(id->suite) + 2) / 3 * 4))
		return -1;
	if (len > avelen && s[len - avelen - 1] == ' ' &&
	    memcmp(s + len - avelen, ave, avelen) == 0) {
		id->ave = s + len - avelen;
		id->ave_len = avelen;
		len -= avelen + 1;
	} else if ((id->ave = last_word(s, &len, &id->ave_len)) == NULL)
		return -1;
	id->entity = s;
	id->entity_len = len;
	return len == 0 || len > NQN_MAX || id->ave_len > NQN_MAX ? -1 : 0;
}

int
psk_tls(const struct identity *id, const uint8_t *retained, size_t retainedlen,
    uint8_t *out)
{
	char short_context[3 + DIGEST_MAX];
	const char *context = id->text;
	size_t len = id->len;

	if (id->version == 1) {
		memcpy(short_context, id->text + PREFIX_LEN - 3, 3);
		memcpy(short_context + 3, id->digest, id->digest_len);
		context = short_context;
		len = 3 + id->digest_len;
	}
	return hash_derive_as(id->dialect, id->suite, retained, retainedlen,
	    TLS_LABEL, context, len, out, hash_len(id->suite));
}

int
psk_binder(enum hash suite, const uint8_t *psk, const uint8_t *transcript,
    uint8_t *out)
{
	uint8_t empty[HASH_MAX], binder_key[HASH_MAX], finished[HASH_MAX];
	size_t len = hash_len(suite);
	bool ok;

	ok = hash_digest(suite, "", 0, empty) == 0 &&
	    hash_derive(suite, psk, len, "ext binder", empty, len, binder_key,
		len) == 0 &&
	    hash_expand(suite, binder_key, "finished", finished) == 0 &&
	    hash_hmac(suite, finished, len, transcript, len, out) == 0;
	explicit_bzero(binder_key, sizeof(binder_key));
	explicit_bzero(finished, sizeof(finished));
	return ok ? 0 : -1;
}
