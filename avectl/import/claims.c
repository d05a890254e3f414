/* Collects claims, in memory bounded by the size of the source. */
#include "avectl/import/claims.h"
#include "common/util/index.h"

/* Four times the source and 64 MiB, less what the program itself takes. */
#define MEMORY_LIMIT(size) (4 * (size) + (48U << 20))
#define BLOCK_SIZE (1U << 18)
#define RECENT_SLOTS (1U << 14)
/* What a key takes in the upload, besides its names and its bytes. */
#define UPLOAD_FRAMING 10

/* Blocks never move, so they leave no copies of keys behind. */
struct block {
	struct block *next;
	size_t used;
	uint8_t bytes[BLOCK_SIZE];
};

/* A cache of recent copies, so that repeated names and keys are shared. */
struct recent {
	const void *bytes;
	size_t len;
};

void
source_skip(struct source *s, enum skip why)
{
	if (s->tls && why == SKIP_NO_OWNER)
		return;
	s->skips[why]++;
	s->skipped++;
}

void
source_skip_host(struct source *s, const char *nqn)
{
	const char **hosts;
	struct error err;

	if (s->tls)
		return;
	/* An invalid name may be a key, so it is counted but never shown. */
	if (nqn == NULL || key_lurks(nqn) ||
	    nqn_check(nqn, strlen(nqn), &err) == -1)
		source_skip(s, SKIP_NO_SECRET);
	else if ((hosts = source_grow(s, s->skipped_hosts, s->nskipped_hosts,
		      &s->skipped_hosts_cap, sizeof(void *))) != NULL) {
		s->skipped_hosts = hosts;
		hosts[s->nskipped_hosts++] = source_keep(s, nqn);
	}
}

bool
source_charge(struct source *s, size_t bytes)
{
	s->held += bytes;
	/* The source text is freed before the upload is built. */
	if (s->held + MAXIMUM(s->size, s->upload) > MEMORY_LIMIT(s->size))
		s->exhausted = s->over_limit = true;
	return !s->exhausted;
}

void *
source_grow(struct source *s, void *array, size_t count, size_t *cap,
    size_t size)
{
	/* Growing and sorting each make a copy. */
	if (!source_charge(s, 2 * size))
		return NULL;
	array = array_grow(array, count, cap, size);
	s->exhausted |= array == NULL;
	return array;
}

static void *
block_alloc(struct source *s, size_t len)
{
	struct block *b = s->blocks;

	len = (len + sizeof(void *) - 1) / sizeof(void *) * sizeof(void *);
	s->exhausted |= len > BLOCK_SIZE;
	if (!source_charge(s, len))
		return NULL;
	if (b == NULL || len > BLOCK_SIZE - b->used) {
		if ((b = malloc(sizeof(*b))) == NULL) {
			s->exhausted = true;
			return NULL;
		}
		b->next = s->blocks;
		b->used = 0;
		s->blocks = b;
	}
	b->used += len;
	return b->bytes + b->used - len;
}

static const void *
keep(struct source *s, const void *bytes, size_t len)
{
	struct recent *r;
	void *copy;

	if (s->recent == NULL &&
	    (s->recent = calloc(RECENT_SLOTS, sizeof(*r))) == NULL) {
		s->exhausted = true;
		return NULL;
	}
	r = &s->recent[index_hash(0, bytes, len) % RECENT_SLOTS];
	if (r->len == len && memcmp(r->bytes, bytes, len) == 0)
		return r->bytes;
	if ((copy = block_alloc(s, len)) != NULL)
		*r = (struct recent){ memcpy(copy, bytes, len), len };
	return copy;
}

const char *
source_keep(struct source *s, const char *text)
{
	const char *kept = keep(s, text, strlen(text) + 1);

	return kept != NULL ? kept : "";
}

struct place
source_keep_place(struct source *s, struct place place)
{
	return (struct place){ source_keep(s, place.file),
		place.path != NULL ? source_keep(s, place.path) : NULL,
		place.line };
}

const struct key *
source_decode(struct source *s, struct place place, const char *text,
    size_t len, enum key_kind kind)
{
	const struct key *kept = NULL;
	struct error err;
	struct key key;
	int result;

	if (s->tls && kind != KEY_TLS) {
		source_skip(s, SKIP_NOT_TLS);
		return NULL;
	}
	result = key_parse(text, len, kind, &key, &err);
	if (result == -1)
		source_fault(s, place, "%s", err.text);
	else
		kept = keep(s, &key, sizeof(key));
	s->bad_keys += result == -1;
	s->colonless += result == 1;
	explicit_bzero(&key, sizeof(key));
	return kept;
}

static bool
check_name(struct source *s, struct place place, const char *nqn)
{
	char where[PLACE_SIZE];
	struct error err;
	uint64_t hash;

	if (nqn == NULL)
		fail(&err, "no NQN goes with this key");
	else if (key_lurks(nqn))
		fail(&err, "a key stands where an NQN should");
	else if (nqn_check(nqn, strlen(nqn), &err) == 0)
		return true;
	/* A host's key is claimed again for each port that inherits it. */
	place_text(where, place);
	hash = index_hash(index_hash(0, where, strlen(where)), err.text,
	    strlen(err.text));
	if (hash != s->last_bad_name)
		source_fault(s, place, "%s", err.text);
	s->last_bad_name = hash;
	return false;
}

void
source_mention(struct source *s, const char *nqn)
{
	if (s->prune && nqn != NULL && strlen(nqn) <= NQN_MAX &&
	    source_charge(s, 2 * strlen(nqn)))
		buf_import_key(&s->keyless,
		    &(struct import_key){
			.nqn = nqn, .peer = "", .scope = IMPORT_KEYLESS });
}

void
source_claim(struct source *s, struct place place, const struct key *key,
    const char *nqn, enum peer_scope peer_scope, const char *peer)
{
	const struct claim **claims;
	struct claim *c;

	if (key == NULL)
		source_mention(s, nqn);
	if (key == NULL || s->exhausted || !check_name(s, place, nqn))
		return;
	if (peer_scope == PEER_UNKNOWN && s->per_peer) {
		source_fault(s, place,
		    "this %s is for one peer, but no NQN names that peer",
		    source_noun(s));
		return;
	}
	if (peer_scope == PEER_ALL || peer_scope == PEER_UNKNOWN)
		peer = "";
	else if (!check_name(s, place, peer))
		return;
	s->upload += strlen(nqn) + strlen(peer) + key->len + UPLOAD_FRAMING;
	if (!source_charge(s, sizeof(struct resolved_key)) ||
	    (c = block_alloc(s, sizeof(*c))) == NULL ||
	    (claims = source_grow(s, s->claims, s->nclaims, &s->claims_cap,
		 sizeof(void *))) == NULL)
		return;
	*c = (struct claim){ source_keep(s, nqn), source_keep(s, peer), key,
		source_keep_place(s, place), (uint32_t)s->nclaims, peer_scope };
	s->claims = claims;
	claims[s->nclaims++] = c;
}

void
source_free(struct source *s)
{
	struct block *b;

	while ((b = s->blocks) != NULL) {
		s->blocks = b->next;
		explicit_bzero(b->bytes, b->used);
		free(b);
	}
	free(s->recent);
	free(s->claims);
	free(s->keys);
	free(s->skipped_hosts);
	buf_free(&s->keyless);
}
