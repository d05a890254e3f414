/* Key and DH-HMAC-CHAP helpers for authenticators. None needs a handle. */
#include "common/nvme/dhchap.h"
#include "libave/client.h"

#define REPEATS(theirs, ours) \
	_Static_assert((int)(theirs) == (int)(ours), "ave.h differs")

REPEATS(AVE_KEY_TEXT_SIZE, KEY_TEXT_SIZE);
REPEATS(AVE_KEY_MAX, KEY_MAX);
REPEATS(AVE_HASH_MAX, HASH_MAX);
REPEATS(AVE_DEFAULT_PORT, AVE_PORT);
REPEATS(AVE_KEY_PSK, KEY_PSK);
REPEATS(AVE_SHA512, HASH_SHA512);
REPEATS(AVE_ASK_TLS_PSK, ASK_TLS_PSK);
REPEATS(AVE_CAUSE_NO_KEY, ANSWER_NO_KEY);

int
request_import(struct request *r, const struct ave_request *from,
    struct error *err)
{
	if (from == NULL || from->responder == NULL || from->challenge == NULL)
		return fail(err,
		    "the request has no responder or no challenge");
	*r = (struct request){ .sequence = from->sequence,
		.transaction = from->transaction,
		.concatenation = from->concatenation,
		.role = from->role,
		.hash = from->hash,
		.hl = (uint8_t)hash_len(from->hash),
		.responder_len = (uint8_t)strnlen(from->responder, NQN_SIZE),
		.challenge = from->challenge,
		.response = from->response,
		.responder = from->responder };
	if (request_check(r) == REQUEST_SOUND)
		return 0;
	if (r->hl == 0)
		return fail(err, "the request's hash is unknown");
	if (r->role != AVE_ROLE_HOST && r->role != AVE_ROLE_CONTROLLER)
		return fail(err, "the request's role is unknown");
	return fail(err, "the responder's NQN must have 1 to %d bytes",
	    NQN_MAX);
}

size_t
ave_hash_length(int hash)
{
	return hash_len((unsigned int)hash);
}

int
ave_key_decode(const char *text, int *kind, int *hash, uint8_t *bytes,
    size_t *len)
{
	struct error err;
	struct key key;

	if (text == NULL ||
	    key_parse(text, strlen(text), KEY_ANY, &key, &err) == -1)
		return AVE_ERR_ARGUMENT;
	*kind = key.kind;
	*hash = key.hash;
	*len = key.len;
	memcpy(bytes, key.bytes, key.len);
	explicit_bzero(&key, sizeof(key));
	return AVE_OK;
}

int
ave_key_encode(int kind, int hash, const uint8_t *bytes, size_t len, char *text)
{
	struct key key = { (uint8_t)kind, (uint8_t)hash, (uint8_t)len, { 0 } };

	if ((kind != AVE_KEY_SECRET && kind != AVE_KEY_PSK) ||
	    hash != key.hash || len != key.len || !key_valid(&key))
		return AVE_ERR_ARGUMENT;
	memcpy(key.bytes, bytes, len);
	key_format(&key, text);
	explicit_bzero(&key, sizeof(key));
	return AVE_OK;
}

int
ave_respond(const char *secret, const struct ave_request *request,
    const char *authenticator, uint8_t *response)
{
	struct dhchap_key ke;
	struct request r;
	struct error err;
	struct key key;

	if (secret == NULL || authenticator == NULL ||
	    request_import(&r, request, &err) == -1 ||
	    nqn_check(authenticator, strlen(authenticator), &err) == -1 ||
	    key_parse(secret, strlen(secret), KEY_SECRET, &key, &err) == -1)
		return AVE_ERR_ARGUMENT;
	dhchap_key_init(&ke, &key, request->responder);
	dhchap_response(&ke, &r, authenticator, strlen(authenticator),
	    response);
	explicit_bzero(&key, sizeof(key));
	explicit_bzero(&ke, sizeof(ke));
	return AVE_OK;
}

int
ave_augment(int hash, const uint8_t *shared, size_t shared_len,
    const uint8_t *challenge, uint8_t *augmented)
{
	if (dhchap_augment(hash, shared, shared_len, challenge, augmented) ==
	    -1)
		return AVE_ERR_ARGUMENT;
	return AVE_OK;
}
