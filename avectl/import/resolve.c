/* From claims to the main and per-peer keys that the daemon is given. */
#include "avectl/import/files.h"

static int
by_name(const void *first, const void *second)
{
	const struct claim *a = *(const struct claim *const *)first,
			   *b = *(const struct claim *const *)second;
	int order = strcmp(a->nqn, b->nqn);

	if (order == 0)
		order = a->key->kind - b->key->kind;
	if (order == 0)
		order = strcmp(a->peer, b->peer);
	return order != 0 ? order :
			    (a->number > b->number) - (a->number < b->number);
}

static void
add_key(struct source *s, const struct claim *c, enum import_scope scope)
{
	s->keys[s->nkeys++] = (struct resolved_key){ c, scope };
}

/* True if every named peer gets one secret, and it may become the main one. */
static bool
may_widen(const struct source *s, const struct claim **run, size_t count)
{
	for (size_t i = 0; i < count; i++)
		if (run[i]->peer_scope != PEER_NAMED ||
		    !key_equal(run[0]->key, run[i]->key))
			return false;
	return !s->per_peer;
}

static enum import_scope
scope_of(const struct source *s, const struct claim *c,
    const struct key *main_key)
{
	if (s->adopting && c->key->kind == KEY_PSK)
		return IMPORT_DELEGATED;
	if (*c->peer == '\0')
		return c->peer_scope == PEER_UNKNOWN ? IMPORT_UNNAMED :
						       IMPORT_STATED;
	if (c->peer_scope == PEER_PINNED)
		return IMPORT_PINNED;
	if (main_key != NULL && key_equal(main_key, c->key))
		return IMPORT_IMPLIED;
	return s->per_peer ? IMPORT_PINNED : IMPORT_STATED;
}

/* Beside per-peer secrets, one for an unnamed peer cannot be the main one. */
static void
check_unnamed(struct source *s, const struct claim **run, size_t count)
{
	if (run[0]->peer_scope != PEER_UNKNOWN)
		return;
	for (size_t i = 1; i < count && run[i]->peer_scope != PEER_ALL; i++) {
		if (run[i]->peer_scope == PEER_UNKNOWN ||
		    (run[i]->peer_scope == PEER_NAMED &&
			key_equal(run[0]->key, run[i]->key)))
			continue;
		source_clash(s, run[0]->place,
		    "conflict: no NQN names this %s's peer, and %s has a "
		    "per-peer %s at %s",
		    source_noun(s), run[0]->nqn, source_noun(s),
		    PLACE_TEXT(run[i]->place));
		return;
	}
}

/* Takes the claims on one kind of key of one NQN; those for all come first. */
static void
resolve_run(struct source *s, const struct claim **run, size_t count)
{
	const struct key *main_key = *run[0]->peer == '\0' ? run[0]->key : NULL;
	const struct claim *first = NULL; /* of this peer's claims */

	if (may_widen(s, run, count)) {
		main_key = run[0]->key;
		add_key(s, run[0], IMPORT_WIDENED);
	}
	for (size_t i = 0; i < count; i++) {
		const struct claim *c = run[i];

		if (first == NULL || strcmp(first->peer, c->peer) != 0) {
			first = c;
			add_key(s, c, scope_of(s, c, main_key));
		} else if (!key_equal(first->key, c->key))
			source_clash(s, c->place,
			    "conflict: %s has a different %s%s%s at %s", c->nqn,
			    c->key->kind == KEY_TLS ?
				"TLS key" :
				key_kind_name(c->key->kind),
			    *c->peer != '\0' ? " for peer " : "", c->peer,
			    PLACE_TEXT(first->place));
		else if (c->peer_scope == PEER_PINNED)
			s->keys[s->nkeys - 1].scope = IMPORT_PINNED;
		else if (c->peer_scope == PEER_ALL)
			s->keys[s->nkeys - 1].scope = IMPORT_STATED;
	}
	check_unnamed(s, run, count);
}

static void
resolve_claims(struct source *s)
{
	const struct claim **all = s->claims;
	size_t end;

	if (s->exhausted || s->nclaims == 0)
		return;
	/* A claim gives a key for its peer, and at most a main one besides. */
	if ((s->keys = calloc(s->nclaims, 2 * sizeof(*s->keys))) == NULL) {
		s->exhausted = true;
		return;
	}
	qsort(all, s->nclaims, sizeof(void *), by_name);
	for (size_t i = 0; i < s->nclaims; i = end) {
		for (end = i + 1; end < s->nclaims; end++)
			if (strcmp(all[end]->nqn, all[i]->nqn) != 0 ||
			    all[end]->key->kind != all[i]->key->kind)
				break;
		resolve_run(s, all + i, end - i);
	}
}

/* Leaves each skipped host once, unless the sorted claims give it a secret. */
static void
count_skipped_hosts(struct source *s)
{
	const char **hosts = s->skipped_hosts;
	size_t kept = 0, c = 0;

	if (s->nskipped_hosts > 0)
		qsort(hosts, s->nskipped_hosts, sizeof(void *), compare_names);
	for (size_t i = 0; i < s->nskipped_hosts && !s->exhausted; i++) {
		while (c < s->nclaims &&
		    strcmp(s->claims[c]->nqn, hosts[i]) < 0)
			c++;
		if ((c < s->nclaims &&
			strcmp(s->claims[c]->nqn, hosts[i]) == 0) ||
		    (kept > 0 && strcmp(hosts[kept - 1], hosts[i]) == 0))
			continue;
		hosts[kept++] = hosts[i];
		source_skip(s, SKIP_NO_SECRET);
	}
	s->nskipped_hosts = kept;
}

void
source_resolve(struct source *s)
{
	resolve_claims(s);
	count_skipped_hosts(s);
}

void
source_key(const struct source *s, size_t number, struct import_key *k)
{
	const struct resolved_key *o = &s->keys[number];

	*k = (struct import_key){ o->claim->nqn,
		o->scope == IMPORT_WIDENED ? "" : o->claim->peer,
		*o->claim->key, o->scope };
}

void
source_encode(const struct source *s, struct buf *b)
{
	struct import_key k;

	/* Room that is never used costs nothing, whereas growing copies. */
	if (buf_reserve(b, (size_t)MINIMUM(2 * s->upload, CTL_UPLOAD_MAX)) ==
	    -1)
		return;
	for (size_t i = 0; i < s->nkeys; i++) {
		source_key(s, i, &k);
		buf_import_key(b, &k);
	}
	explicit_bzero(&k, sizeof(k));
	buf_put(b, s->keyless.data, s->keyless.len);
	b->failed |= s->keyless.failed;
}

void
source_conflict(struct source *s, size_t number, const char *what)
{
	if (number < s->nkeys)
		source_fault(s, s->keys[number].claim->place,
		    "conflict: the keystore has %s for %s", what,
		    s->keys[number].claim->nqn);
}
