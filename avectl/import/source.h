/* The keys that a source holds. Its readers make claims, which are then joined.
 */
#ifndef SOURCE_H
#define SOURCE_H

#include "avectl/output.h"

#define SOURCE_MAX (512U << 20)

/* Where something stands: a file and a line, or a file and a JSON path. */
struct place {
	size_t text; /* in the source's strings */
	size_t line; /* or 0 */
};

struct claim {
	size_t nqn, peer; /* in the source's strings */
	struct place place;
	struct key key;
};

/* One key for the daemon. */
struct outcome {
	const struct claim *claim;
	const char *nqn, *peer;
	bool implied;
};

enum skip {
	SKIP_TLS_KEY,
	SKIP_NO_SECRET,
	SKIP_NO_OWNER,
	SKIPS
};

/* Fill in "out"; the rest starts as zeros. */
struct source {
	struct output *out;
	struct buf strings;
	struct claim *claims;
	size_t nclaims, claims_cap;
	struct outcome *keys; /* sorted by NQN */
	size_t nkeys, keys_cap;
	size_t errors, skipped, skips[SKIPS], colonless;
	const char *hint; /* why it may hold no secrets */
	bool exhausted;
};

/* source.c */
/* Reads a file, a folder or "-". Faults are printed as they are found. 0 or -1.
 */
int source_read(struct source *, const char *path, struct error *);
/* Recognises and reads a file's bytes, which it rewrites. */
void source_parse(struct source *, const char *path, struct buf *);
/* Returns the sorted names in a folder, or NULL; with a fault if it is there.
 */
char **source_folder(struct source *, const char *path);
void source_folder_free(char **);

/* claims.c */
struct place source_place(struct source *, const char *, ...) PRINTF_LIKE(2, 3);
void source_fault(struct source *, struct place, const char *, ...)
    PRINTF_LIKE(3, 4);
void source_skip(struct source *, enum skip);
/* Parses a key. False after a fault. */
bool source_decode(struct source *, struct place, const char *, size_t len,
    enum key_kind, struct key *);
/* The NQN has this key with that peer, or with "" for any. NULL is a fault. */
void source_claim(struct source *, struct place, const char *nqn,
    const char *peer, const struct key *);
/* Turns the claims into main and per-peer keys. */
void source_resolve(struct source *);
void source_key(const struct source *, size_t number, struct import_key *);
void source_encode(const struct source *, struct buf *);
/* Reports that the keystore has something else than that key. */
void source_conflict(struct source *, size_t number, const char *what);
void source_free(struct source *);

/* The readers. Text is as text_decode() leaves it, and is cut up. */
void read_configfs(struct source *, const char *folder);
bool looks_like_ini(const char *text);
void read_ini(struct source *, const char *path, char *text);
void read_json(struct source *, const char *path, const char *text, size_t len);
void read_list(struct source *, const char *path, char *text, size_t len);

#endif
