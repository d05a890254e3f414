#include "common/nvme/authreply.h"
#include "common/nvme/dhchap.h"

int
auth_respond(const struct auth_context *x, const struct key *secret,
    const struct auth_message *m, uint8_t *response)
{
	bool as_host = m->id == AUTH_CHALLENGE;
	const char *self = as_host ? x->host : x->subsystem;
	const char *peer = as_host ? x->subsystem : x->host;
	uint8_t augmented[HASH_MAX];
	const struct request r = { .sequence = m->sequence,
		.transaction = m->transaction,
		.concatenation = x->concatenation,
		.role = as_host ? 'H' : 'C',
		.hash = x->hash,
		.hl = (uint8_t)hash_len(x->hash),
		.responder_len = (uint8_t)strlen(self),
		.challenge = augmented,
		.responder = self };
	struct dhchap_key ke;

	if (dhchap_augment(x->hash, x->shared, ffdhe_len(x->group),
		m->challenge, augmented) == -1)
		return -1;
	dhchap_key_init(&ke, secret, self);
	dhchap_response(&ke, &r, peer, strlen(peer), response);
	explicit_bzero(&ke, sizeof(ke));
	return 0;
}

static int
exchange_keys(struct auth_context *x, struct ffdhe_cache *cache,
    const struct auth_message *m, uint8_t *share)
{
	DH *dh;
	int result;

	if (m->group == 0)
		return m->share_len == 0 ? 0 : AUTH_BAD_PAYLOAD;
	if ((dh = ffdhe_reuse(cache, m->group, share)) == NULL)
		return AUTH_FAILED;
	result = ffdhe_finish(dh, m->share, m->share_len, x->shared);
	DH_free(dh);
	return result == 0 ? 0 : AUTH_BAD_PAYLOAD;
}

int
auth_reply(struct auth_context *x, const struct key *secret,
    struct ffdhe_cache *cache, const struct auth_message *m,
    struct auth_reply *r)
{
	int fault;

	if (hash_len(m->hash) == 0)
		return AUTH_HASH_UNUSABLE;
	if (m->group >= FFDHE_GROUPS)
		return AUTH_GROUP_UNUSABLE;
	if (m->hl != hash_len(m->hash) || m->sequence == 0)
		return AUTH_BAD_PAYLOAD;
	x->hash = m->hash;
	x->group = m->group;
	if ((fault = exchange_keys(x, cache, m, r->share)) != 0)
		return fault;
	r->message = (struct auth_message){ .id = AUTH_REPLY,
		.transaction = m->transaction,
		.hl = m->hl,
		.response = r->response,
		.share = r->share,
		.share_len = ffdhe_len(m->group) };
	return auth_respond(x, secret, m, r->response) == 0 ? 0 : AUTH_FAILED;
}
