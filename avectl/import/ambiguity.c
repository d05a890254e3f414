/* No list has every word for "controller", so any unknown word is suspect. */
#include "avectl/import/ambiguity.h"

static uint32_t
qualifier_at(const struct columns *c, size_t column)
{
	return column < c->count ? c->qualifiers[column] : 0;
}

/* Under "NQN,Secret,NQN,Secret", a secret goes with the NQN of its own pair. */
static bool
crosses_pairs(const struct columns *c, size_t key, size_t owner)
{
	size_t last = MINIMUM(MAXIMUM(key, owner), c->count);

	for (size_t i = MINIMUM(key, owner) + 1; i < last; i++)
		if ((label_at(c, owner) & LABEL_NQN) &&
		    c->labels[i] == label_at(c, owner) &&
		    c->qualifiers[i] == qualifier_at(c, owner))
			return true;
	return false;
}

bool
heading_is_ambiguous(const struct row *r, const struct columns *c, size_t key,
    size_t owner)
{
	unsigned label = label_at(c, key);

	if (crosses_pairs(c, key, owner))
		return true;
	/* "Server key" is unambiguous beside "Server NQN". */
	if ((label & LABEL_SUBSYSTEM) || qualifier_at(c, key) == 0 ||
	    qualifier_at(c, key) == qualifier_at(c, owner))
		return false;
	if (label & (LABEL_KEY | LABEL_HOST))
		return true;
	/* Otherwise this may be a title, a short row, or another language. */
	return r->count >= c->count && qualifier_at(c, owner) == 0 &&
	    (label_at(c, owner) & LABEL_SIDES);
}

/* The cell, if it might be a label: it is short, and no key, NQN or note. */
static const char *
tag_at(const struct row *r, const struct columns *c, size_t i)
{
	if (i >= r->count || r->keyed[i] || (label_at(c, i) & LABEL_NOTE) ||
	    strlen(r->cells[i]) > REMARK_MAX ||
	    strncasecmp(r->cells[i], "nqn.", 4) == 0)
		return "";
	return r->cells[i];
}

bool
tag_is_ambiguous(const struct row *r, const struct columns *c, size_t key,
    bool host)
{
	for (size_t i = 0; i < r->count; i++) {
		const char *tag = tag_at(r, c, i);
		unsigned label = label_of(tag);
		bool unknown;

		if (!(label & LABEL_KEY))
			continue;
		unknown = qualifier_of(tag) != 0;
		if (r->separator == ' ' && i > 0 && i + 1 == key) {
			label |= label_of(tag = tag_at(r, c, i - 1));
			unknown |= qualifier_of(tag) != 0;
		}
		/* Unknown words count just before the key, or as in "x_key". */
		if (unknown ? i + 1 == key ||
			    (strchr(tag, '_') != NULL &&
				strpbrk(tag, " ./") == NULL) :
			      (label & LABEL_HOST) && !host)
			return true;
	}
	return false;
}
