/* Keys, and the text in which operators hold them. */
#ifndef KEY_H
#define KEY_H

#include "common/util/buf.h"
#include "common/util/error.h"
#include "common/util/hash.h"

#define KEY_MAX 64
#define KEY_TEXT_SIZE 112
#define KEY_FILE_MAX 4096
#define KEY_PIN_LEN 32

/* The values are stored in keystores and backups. */
enum key_kind {
	KEY_ANY,
	KEY_SECRET, /* DHHC-1: a DH-HMAC-CHAP secret */
	KEY_PSK,    /* NVMeTLSkey-1: a configured PSK */
	KEY_PIN,    /* the SHA-256 of a client certificate */
	KEY_TLS	    /* NVMeTLSkey-1: a host's configured PSK, for subsystems */
};

/* Bytes beyond len are zero. A len of 0 means no key. */
struct key {
	uint8_t kind;
	uint8_t hash; /* the text's xx */
	uint8_t len;
	uint8_t bytes[KEY_MAX];
};

/*
 * Parses one secret or PSK amid white space and quotes. Returns 0, 1 if the
 * last colon was missing, or -1. The error never quotes the text.
 */
int key_parse(const char *, size_t len, enum key_kind, struct key *,
    struct error *);
/* The same for a file's bytes in any Unicode form, which it rewrites. */
int key_parse_file(struct buf *, enum key_kind, struct key *, struct error *);
/* The kind of key that a text begins like, or KEY_ANY if neither. */
enum key_kind key_sniff(const char *, size_t len);
/* True if the text seems to contain a key, so must not be shown. */
bool key_lurks(const char *);
/* Writes a secret or PSK into KEY_TEXT_SIZE bytes. */
void key_format(const struct key *, char *);
/* Makes a random key, whose xx is 00 for KEY_PSK and otherwise 01. */
void key_generate(struct key *, enum key_kind);

/* True if the kind allows this hash and length. */
bool key_valid(const struct key *);
/* True for the kinds of which an entity may have one for each peer. */
static inline bool
key_has_peers(enum key_kind kind)
{
	return kind == KEY_SECRET || kind == KEY_TLS;
}
/* Compares in constant time. */
bool key_equal(const struct key *, const struct key *);
/* "secret", "psk", "cert" or "tls". */
const char *key_kind_name(enum key_kind);

/* A key in a message. Reading one that is neither valid nor empty fails. */
void buf_key(struct buf *, const struct key *);
void get_key(struct cursor *, struct key *);

#endif
