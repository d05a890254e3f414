/* The messages of DH-HMAC-CHAP, between a host and a controller. */
#ifndef AUTH_H
#define AUTH_H

#include "common/nvme/ffdhe.h"
#include "common/util/buf.h"
#include "common/util/hash.h"

enum auth_id {
	AUTH_NEGOTIATE,
	AUTH_CHALLENGE,
	AUTH_REPLY,
	AUTH_SUCCESS1,
	AUTH_SUCCESS2,
	AUTH_FAILURE2 = 0xf0,
	AUTH_FAILURE1
};

/* The explanation in a failure message. */
enum auth_failure {
	AUTH_FAILED = 1,
	AUTH_PROTOCOL_UNUSABLE,
	AUTH_CONCATENATION,
	AUTH_HASH_UNUSABLE,
	AUTH_GROUP_UNUSABLE,
	AUTH_BAD_PAYLOAD,
	AUTH_BAD_MESSAGE
};

/* SC_C: whether a transaction is to make a key for TLS. */
enum {
	CONCAT_NONE = 0,
	CONCAT_NEW = 2,
	CONCAT_REPLACE
};

/* Sets of hashes and of groups, with a bit for each ID. */
#define AUTH_ALL_HASHES 0x0eU
#define AUTH_ALL_GROUPS ((1U << FFDHE_GROUPS) - 1)

/* Any message. Each uses the fields that it has; the pointers are borrowed. */
struct auth_message {
	enum auth_id id;
	uint16_t transaction;
	uint8_t concatenation;
	bool dhchap; /* Negotiate offers it, with these sets */
	unsigned int hashes, groups;
	uint8_t hl, hash, group;
	uint32_t sequence;
	const uint8_t *challenge, *response, *share; /* NULL if absent */
	size_t share_len;
	uint8_t explanation;
};

/* Decodes a message, which padding may follow. 0, or an enum auth_failure. */
int auth_decode(const uint8_t *, size_t, struct auth_message *);
void auth_encode(const struct auth_message *, struct buf *);
const char *auth_failure_text(unsigned int);

/* Parse lists such as "sha256:sha384" and "null:ffdhe2048". 0 or -1. */
int auth_hash_set(const char *, unsigned int *, struct error *);
int auth_group_set(const char *, unsigned int *, struct error *);
/* The highest ID in a set that is not empty. */
uint8_t auth_strongest(unsigned int);
const char *auth_hash_name(enum hash);
const char *auth_group_name(unsigned int);

#endif
