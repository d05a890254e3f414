/* The keys that a source holds. Its readers make claims, which are joined. */
#ifndef IMPORT_CLAIMS_H
#define IMPORT_CLAIMS_H

#include "avectl/import/faults.h"
#include "keystore/import.h"

/* With whom a source uses a key. */
enum peer_scope {
	PEER_ALL,     /* with every peer */
	PEER_UNKNOWN, /* with one that it does not name */
	PEER_NAMED,
	PEER_PINNED /* with that peer, and it must never serve another */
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
	SKIPS
};

/* Fill in the first three; the rest starts as zeros. */
struct source {
	struct output *out;
	bool per_peer, prune;

	struct block *blocks;
	struct recent *recent;
	uint64_t size, held, upload; /* bytes read, kept, and to be sent */
	bool exhausted, over_limit;  /* the second says why */

	const struct claim **claims;
	size_t nclaims, claims_cap;
	struct resolved_key *keys; /* sorted by NQN */
	size_t nkeys;
	struct buf
	    keyless; /* for pruning: the names that it has without a key */

	struct faults faults;
	size_t bad_keys, conflicts; /* among the faults */
	uint64_t last_bad_name;	    /* a hash of that fault and its place */
	size_t skipped, skips[SKIPS], colonless;
	const char **skipped_hosts;
	size_t nskipped_hosts, skipped_hosts_cap;
	size_t port_keys; /* those of nvme-cli that are not the host's own */
	struct place first_port_key;
	size_t empty_paths,
	    unread;	  /* paths with no secrets; files passed over */
	const char *hint; /* why it may hold no secrets */
};

/* claims.c */
#define source_fault(s, ...) faults_add(&(s)->faults, (s)->out, __VA_ARGS__)
#define source_clash(s, ...) ((s)->conflicts++, source_fault(s, __VA_ARGS__))
void source_skip(struct source *, enum skip);
/* Notes a host that has no secret here. Its name may be NULL. */
void source_skip_host(struct source *, const char *nqn);
/* Accounts for memory. False if the source is too small to justify it. */
bool source_charge(struct source *, size_t);
/* array_grow(), accounted for. NULL leaves the source exhausted. */
void *source_grow(struct source *, void *, size_t count, size_t *cap,
    size_t size);
/* These make copies that last as long as the source; "" if it is exhausted. */
const char *source_keep(struct source *, const char *);
struct place source_keep_place(struct source *, struct place);
/* Parses a key, which lasts as long. NULL after a fault. */
const struct key *source_decode(struct source *, struct place, const char *,
    size_t len, enum key_kind);
/* The source has this name, which may be NULL, so it is not pruned. */
void source_mention(struct source *, const char *nqn);
/* The NQN has this key, if there is one. A name that is NULL is a fault. */
void source_claim(struct source *, struct place, const struct key *,
    const char *nqn, enum peer_scope, const char *peer);
/* Wipes and frees everything. */
void source_free(struct source *);

/* resolve.c */
/* Turns the claims into main and per-peer keys, and counts skipped hosts. */
void source_resolve(struct source *);
/* Fills in one of the "nkeys" keys. */
void source_key(const struct source *, size_t number, struct import_key *);
/* Appends all of them, as the daemon takes them. */
void source_encode(const struct source *, struct buf *);
/* Reports that the keystore has something else than that key. */
void source_conflict(struct source *, size_t number, const char *what);

#endif
