/*
 * The state of an import. The source is all its input files. Each format's
 * reader adds claims ("this NQN has this key"), which resolve.c then merges.
 */
#ifndef IMPORT_CLAIMS_H
#define IMPORT_CLAIMS_H

#include "avectl/import/faults.h"
#include "keystore/import.h"

/* The peers with which the source uses a key. */
enum peer_scope {
	PEER_ALL,     /* every peer */
	PEER_UNKNOWN, /* one peer that the source does not name */
	PEER_NAMED,
	PEER_PINNED /* the named peer, and never any other */
};

struct claim {
	const char *nqn, *peer; /* "" if no peer is named */
	const struct key *key;
	struct place place;
	uint32_t number;
	enum peer_scope peer_scope;
};

/* One key for the daemon. */
struct resolved_key {
	const struct claim *claim;
	enum import_scope scope;
};

enum skip {
	SKIP_TLS_KEY,
	SKIP_NO_SECRET,
	SKIP_NO_OWNER,
	SKIP_NOT_TLS,
	SKIP_FINISHED,
	SKIPS
};

/* Set "out" and the flags after it; the rest starts as zeros. */
struct source {
	struct output *out;
	bool per_peer, prune;
	bool tls;      /* take hosts' TLS keys, and no secret or PSK */
	bool adopting; /* only a target's keys; PSKs are to be delegated */

	struct block *blocks;
	struct recent *recent;
	uint64_t size, held, upload; /* bytes read, kept, and to be sent */
	bool exhausted, over_limit;  /* out of memory; past MEMORY_LIMIT */

	const struct claim **claims;
	size_t nclaims, claims_cap;
	struct resolved_key *keys; /* sorted by NQN */
	size_t nkeys;
	struct buf keyless; /* names without a key, which prune must keep */

	struct faults faults;
	size_t bad_keys, conflicts; /* among the faults */
	uint64_t last_bad_name;	    /* a hash of that fault and its place */
	size_t skipped, skips[SKIPS], colonless;
	const char **skipped_hosts;
	size_t nskipped_hosts, skipped_hosts_cap;
	size_t port_keys; /* nvme-cli port keys unlike the host's */
	struct place first_port_key;
	size_t doubtful; /* TLS keys that were taken, but may be finished */
	struct place first_doubtful, first_finished;
	size_t empty_paths, unread; /* paths without secrets; skipped files */
	const char *hint;	    /* why the source may hold no secrets */
};

/* What the source is read for, in messages. */
static inline const char *
source_noun(const struct source *s)
{
	return s->tls ? "TLS key" : "secret";
}

/* claims.c */
#define source_fault(s, ...) faults_add(&(s)->faults, (s)->out, __VA_ARGS__)
#define source_clash(s, ...) ((s)->conflicts++, source_fault(s, __VA_ARGS__))
void source_skip(struct source *, enum skip);
/* Notes a host that has no secret here. Its name may be NULL. */
void source_skip_host(struct source *, const char *nqn);
/* Counts memory against MEMORY_LIMIT. False once the source is exhausted. */
bool source_charge(struct source *, size_t);
/* array_grow(), accounted for. NULL leaves the source exhausted. */
void *source_grow(struct source *, void *, size_t count, size_t *cap,
    size_t size);
/* These make copies that last until source_free(); "" if out of memory. */
const char *source_keep(struct source *, const char *);
struct place source_keep_place(struct source *, struct place);
/* Parses a key, which lasts until source_free(). NULL if bad or skipped. */
const struct key *source_decode(struct source *, struct place, const char *,
    size_t len, enum key_kind);
/* Protects a name, which may be NULL, from pruning. */
void source_mention(struct source *, const char *nqn);
/* Claims the key, unless NULL, for the NQN. A NULL name is then a fault. */
void source_claim(struct source *, struct place, const struct key *,
    const char *nqn, enum peer_scope, const char *peer);
void source_free(struct source *);

/* tls.c */
/* What a source says of the text in a TLS key's place. */
enum tls_origin {
	TLS_CONFIGURED,
	TLS_DOUBTFUL, /* read as configured, but may have come from a keyring */
	TLS_IDENTIFIED /* a PSK identity goes with it */
};
/* True if the text begins like a PSK identity. */
bool is_psk_identity(const char *);
void source_skip_finished(struct source *, struct place);
/* source_decode() for nvme-cli's TLS keys. The text may be NULL. */
const struct key *source_decode_tls(struct source *, struct place, const char *,
    enum tls_origin);

/* resolve.c */
/* Turns the claims into main and per-peer keys, and counts skipped hosts. */
void source_resolve(struct source *);
/* Fills in one of the "nkeys" keys. */
void source_key(const struct source *, size_t number, struct import_key *);
/* Appends all the keys, in the daemon's upload format. */
void source_encode(const struct source *, struct buf *);
/* Reports a conflict between that key and what the keystore has. */
void source_conflict(struct source *, size_t number, const char *what);

#endif
