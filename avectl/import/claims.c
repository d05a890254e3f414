#include <stdarg.h>
#include <stdio.h>

#include "avectl/import/source.h"

#define PLACE_SIZE 1024
#define PLACE_TEXT(s, place) place_text((char[PLACE_SIZE]){ 0 }, s, place)

static const char *
string(const struct source *s, size_t at)
{
	return s->strings.failed ? "" : (const char *)s->strings.data + at;
}

static size_t
keep(struct source *s, const char *text)
{
	size_t at = s->strings.len;

	buf_put(&s->strings, text, strlen(text) + 1);
	s->exhausted |= s->strings.failed;
	return at;
}

struct place
source_place(struct source *s, const char *fmt, ...)
{
	char text[PLACE_SIZE];
	va_list ap;

	va_start(ap, fmt);
	vsnprintf(text, sizeof(text), fmt, ap);
	va_end(ap);
	return (struct place){
		keep(s, key_lurks(text) ? "(a name with a key in it)" : text), 0
	};
}

static const char *
place_text(char *to, const struct source *s, struct place place)
{
	snprintf(to, PLACE_SIZE, place.line > 0 ? "%s:%zu" : "%s%.0zu",
	    string(s, place.text), place.line);
	return to;
}

void
source_fault(struct source *s, struct place place, const char *fmt, ...)
{
	char text[CTL_TEXT_MAX];
	va_list ap;

	va_start(ap, fmt);
	vsnprintf(text, sizeof(text), fmt, ap);
	va_end(ap);
	s->errors++;
	output_error(s->out, "%s: %s", PLACE_TEXT(s, place), text);
}

void
source_skip(struct source *s, enum skip why)
{
	s->skips[why]++;
	s->skipped++;
}

bool
source_decode(struct source *s, struct place place, const char *text,
    size_t len, enum key_kind kind, struct key *key)
{
	struct error err;
	int result = key_parse(text, len, kind, key, &err);

	if (result == -1) {
		explicit_bzero(key, sizeof(*key));
		source_fault(s, place, "%s", err.text);
	}
	s->colonless += result == 1;
	return result != -1;
}

static bool
sound_name(struct source *s, struct place place, const char *nqn)
{
	struct error err;

	if (nqn == NULL)
		fail(&err, "no NQN goes with this key");
	else if (key_lurks(nqn))
		fail(&err, "a key stands where an NQN should");
	else if (nqn_check(nqn, strlen(nqn), &err) == 0)
		return true;
	source_fault(s, place, "%s", err.text);
	return false;
}

void
source_claim(struct source *s, struct place place, const char *nqn,
    const char *peer, const struct key *key)
{
	struct claim *claims;

	if (key->len == 0 || !sound_name(s, place, nqn) ||
	    ((peer == NULL || *peer != '\0') && !sound_name(s, place, peer)))
		return;
	claims =
	    array_grow(s->claims, s->nclaims, &s->claims_cap, sizeof(*claims));
	if (claims == NULL) {
		s->exhausted = true;
		return;
	}
	s->claims = claims;
	claims += s->nclaims++;
	claims->nqn = keep(s, nqn);
	claims->peer = keep(s, peer);
	claims->place = place;
	claims->key = *key;
}

static int
by_name(const void *first, const void *second)
{
	const struct outcome *a = first, *b = second;
	int order = strcmp(a->nqn, b->nqn);

	if (order == 0)
		order = a->claim->key.kind - b->claim->key.kind;
	if (order == 0)
		order = strcmp(a->peer, b->peer);
	return order != 0 ? order :
			    (a->claim > b->claim) - (a->claim < b->claim);
}

static void
conclude(struct source *s, const struct outcome *from, const char *peer,
    bool implied)
{
	struct outcome *keys =
	    array_grow(s->keys, s->nkeys, &s->keys_cap, sizeof(*keys));

	if (keys == NULL) {
		s->exhausted = true;
		return;
	}
	s->keys = keys;
	keys[s->nkeys++] =
	    (struct outcome){ from->claim, from->nqn, peer, implied };
}

/* Takes the claims on one kind of key of one NQN; any for all peers come first.
 */
static void
resolve_run(struct source *s, const struct outcome *run, size_t count)
{
	const struct key *main_key = &run->claim->key;
	const struct outcome *first = NULL; /* of this peer's claims */

	for (size_t i = 1; main_key != NULL && *run->peer != '\0' && i < count;
	     i++)
		if (!key_equal(main_key, &run[i].claim->key))
			main_key = NULL;
	if (main_key != NULL)
		conclude(s, run, "", false);
	for (const struct outcome *o = run; o < run + count; o++) {
		if (first == NULL || strcmp(first->peer, o->peer) != 0) {
			first = o;
			if (*o->peer != '\0')
				conclude(s, o, o->peer,
				    main_key != NULL &&
					key_equal(main_key, &o->claim->key));
		} else if (!key_equal(&first->claim->key, &o->claim->key))
			source_fault(s, o->claim->place,
			    "conflict: %s has a different %s%s%s at %s", o->nqn,
			    key_kind_name(o->claim->key.kind),
			    *o->peer != '\0' ? " for peer " : "", o->peer,
			    PLACE_TEXT(s, first->claim->place));
	}
}

void
source_resolve(struct source *s)
{
	struct outcome *all = calloc(s->nclaims + 1, sizeof(*all));
	size_t end;

	s->exhausted |= all == NULL;
	for (size_t i = 0; !s->exhausted && i < s->nclaims; i++)
		all[i] = (struct outcome){ &s->claims[i],
			string(s, s->claims[i].nqn),
			string(s, s->claims[i].peer), false };
	if (all != NULL && !s->exhausted)
		qsort(all, s->nclaims, sizeof(*all), by_name);
	for (size_t i = 0; all != NULL && !s->exhausted && i < s->nclaims;
	     i = end) {
		for (end = i + 1; end < s->nclaims; end++)
			if (strcmp(all[end].nqn, all[i].nqn) != 0 ||
			    all[end].claim->key.kind != all[i].claim->key.kind)
				break;
		resolve_run(s, all + i, end - i);
	}
	free(all);
}

void
source_key(const struct source *s, size_t number, struct import_key *k)
{
	const struct outcome *o = &s->keys[number];

	*k = (struct import_key){ o->nqn, o->peer, o->claim->key, o->implied };
}

void
source_encode(const struct source *s, struct buf *b)
{
	struct import_key k;

	for (size_t i = 0; i < s->nkeys; i++) {
		source_key(s, i, &k);
		buf_import_key(b, &k);
	}
	explicit_bzero(&k, sizeof(k));
}

void
source_conflict(struct source *s, size_t number, const char *what)
{
	if (number < s->nkeys)
		source_fault(s, s->keys[number].claim->place,
		    "conflict: the keystore has %s for %s", what,
		    s->keys[number].nqn);
}

void
source_free(struct source *s)
{
	freezero(s->claims, s->nclaims * sizeof(*s->claims));
	free(s->keys);
	buf_free(&s->strings);
}
