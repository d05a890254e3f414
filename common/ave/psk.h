/* From an entity's key to the identity and PSK of a TLS connection. */
#ifndef PSK_H
#define PSK_H

#include "common/nvme/key.h"

#define IDENTITY_MAX 521
/* Version 0 exists only while the two NQNs total no more than this. */
#define IDENTITY_V0_NAMES_MAX 245

/* How PSKea comes from a key. The values can be ORed into a set. */
enum formula {
	FORMULA_BASE = 1,
	FORMULA_TP8019 = 2
};

/* A parsed identity. The pointers lead into its text. */
struct identity {
	const char *text;
	size_t len; /* as sent, with any final NUL */
	int version;
	enum hash suite;
	const char *entity, *ave, *digest;
	size_t entity_len, ave_len, digest_len;
	enum dialect dialect; /* for psk_tls() */
};

const char *formula_name(enum formula);

/* True if the key gives a PSKea: any PSK, and any secret but a 00 one. */
bool psk_possible(const struct key *);
/* Derives PSKea, which has the key's length. 0 or -1. */
int psk_retained(const struct key *, enum formula, const char *entity,
    const char *ave, uint8_t *out);

/* Writes an identity and a NUL into IDENTITY_MAX + 1 bytes. 0 or -1. */
int identity_format(char *to, int version, enum hash suite, const char *entity,
    const char *ave, const uint8_t *retained, size_t retainedlen);
/*
 * Parses an identity. Names may hold spaces, so it is split before the name
 * of our AVE if it ends in that, and at the last space if not. 0 or -1.
 */
int identity_parse(const void *, size_t, const char *ave, struct identity *);

/* Derives the TLS PSK, of the suite's hash length. 0 or -1. */
int psk_tls(const struct identity *, const uint8_t *retained, size_t,
    uint8_t *out);
/* Computes RFC 8446's binder from a truncated ClientHello's hash. 0 or -1. */
int psk_binder(enum hash suite, const uint8_t *psk, const uint8_t *transcript,
    uint8_t *out);

#endif
