/* What avectl sends aved for an import, and how much a keystore may hold. */
#ifndef KEYSTORE_IMPORT_H
#define KEYSTORE_IMPORT_H

#include "common/nvme/key.h"
#include "common/nvme/nqn.h"

#define ENTITIES_MAX 1000000
#define FAMILIES_MAX 10000

enum import_scope {
	IMPORT_STATED,	  /* as the source has it */
	IMPORT_IMPLIED,	  /* per-peer, and equal to the main secret */
	IMPORT_WIDENED,	  /* main, but the source names some peers */
	IMPORT_PINNED,	  /* per-peer, even if equal to the main one */
	IMPORT_UNNAMED,	  /* main, but used with one unnamed peer */
	IMPORT_DELEGATED, /* a PSK, with which the entity is to be delegated */
	IMPORT_SCOPES,
	IMPORT_KEYLESS = 0xff /* a name not to prune; follows the keys */
};

enum import_effect {
	IMPORT_NO_EFFECT,
	IMPORT_NEW_ENTITY,
	IMPORT_NEW_KEY,
	IMPORT_REPLACED,
	IMPORT_REMOVED, /* the peer goes back to the main secret */
	IMPORT_EFFECTS
};

/*
 * An import is a run of these, sorted by NQN, kind and peer, in any mix of
 * secrets, PSKs and TLS keys. If it may hold TLS keys, the command's key is an
 * empty KEY_TLS, so that an aved without them refuses the command itself.
 */
struct import_key {
	const char *nqn, *peer;
	struct key key;
	enum import_scope scope;
};

static inline void
buf_import_key(struct buf *b, const struct import_key *k)
{
	buf_str(b, k->nqn);
	buf_str(b, k->peer);
	buf_key(b, &k->key);
	buf_u8(b, k->scope);
}

static inline void
get_import_key(struct cursor *c, struct import_key *k)
{
	k->nqn = get_str(c, NQN_MAX);
	k->peer = get_str(c, NQN_MAX);
	get_key(c, &k->key);
	k->scope = get_u8(c);
}

#endif
