/* Finds a list's header, and what its headings say of each column. */
#include "avectl/import/header.h"

#define NAMING (LABEL_SIDES | LABEL_PEER | LABEL_NQN)

unsigned
label_at(const struct columns *c, size_t column)
{
	return column < c->count ? c->labels[column] : 0;
}

bool
columns_have(const struct columns *c, unsigned all, unsigned none)
{
	for (size_t i = 0; i < c->count; i++)
		if ((c->labels[i] & (all | none)) == all)
			return true;
	return false;
}

bool
columns_have_from(const struct columns *c, size_t first, unsigned any)
{
	for (size_t i = first; i < c->count; i++)
		if (c->labels[i] & any)
			return true;
	return false;
}

static void
add_column(struct columns *c, const char *text)
{
	if (c->count == CELLS_MAX)
		return;
	c->qualifiers[c->count] = qualifier_of(text);
	c->labels[c->count++] = label_of(text);
}

/* "Host" joins "NQN" or "secret" after it, and "CHAP" joins "secret". */
static void
add_word(struct columns *c, const char *text)
{
	unsigned label = label_of(text);
	unsigned *last = &c->labels[c->count - (c->count > 0)];

	if (c->count > 0 && (label & LABEL_BARE) && !(*last & LABEL_NQN) &&
	    (((label & LABEL_NQN) && (*last & NAMING) &&
		 !(*last & LABEL_KEY)) ||
		((label & LABEL_KEY) && (*last & (LABEL_SIDES | LABEL_KEY)))))
		*last = (*last | label) & ~(unsigned)LABEL_BARE;
	else
		add_column(c, text);
}

/* Reads one cell that may hold a whole header, cut by other separators. */
static void
read_loosely(struct header *h, char *text)
{
	const char *word;

	h->loose = true;
	h->cells.count = h->phrases.count = 0;
	while (h->phrases.count < CELLS_MAX &&
	    (word = strsep(&text, SEPARATORS " ")) != NULL)
		if (*word != '\0')
			add_word(&h->phrases, word);
}

static void
read_cells(struct header *h, const struct row *r)
{
	bool spaced = r->separator == ' ';
	size_t filled = 0, last = 0;

	h->loose = false;
	h->cells.count = h->phrases.count = 0;
	for (size_t i = spaced && strcmp(r->cells[0], "#") == 0; i < r->count;
	     i++) {
		add_column(&h->cells, r->cells[i]);
		(spaced ? add_word : add_column)(&h->phrases, r->cells[i]);
		if (*r->cells[i] != '\0') {
			filled++;
			last = i;
		}
	}
	if (filled == 1 && strpbrk(r->cells[last], SEPARATORS " ") != NULL)
		read_loosely(h, r->cells[last]);
}

bool
header_redirects(const struct header *h)
{
	const struct columns *c = &h->phrases;

	return columns_have(c, LABEL_KEY | LABEL_SUBSYSTEM, 0) ||
	    columns_have(c, LABEL_KEY | LABEL_PEER, 0) ||
	    (columns_have(c, LABEL_KEY | LABEL_HOST, 0) &&
		columns_have(c, LABEL_SUBSYSTEM, LABEL_KEY));
}

static bool
names_column(const struct columns *c, unsigned also)
{
	for (unsigned bit = 1; bit <= NAMING; bit <<= 1)
		if ((bit & NAMING) && columns_have(c, bit | also, LABEL_KEY))
			return true;
	return false;
}

/* "Host and subsystem secrets" is a title, though it has a header's words. */
static bool
is_prose(const struct row *r)
{
	for (size_t i = 0; i < r->count; i++)
		if (strcasecmp(r->cells[i], "and") == 0 ||
		    (i == 0 && strcasestr(r->cells[i], " and ") != NULL))
			return true;
	return false;
}

static bool
is_header(const struct header *h, const struct row *r, bool first, bool comment)
{
	const struct columns *c = &h->cells;
	bool keys = columns_have(c, LABEL_KEY, 0);

	/* Heed even a title or a comment if it names another owner. */
	if (header_redirects(h) &&
	    (names_column(&h->phrases, 0) ||
		(!h->loose && !comment && r->separator != ' ')))
		return true;
	if (h->loose)
		return first &&
		    (columns_have(&h->phrases, LABEL_PEER, 0) ||
			(h->vague && h->phrases.count <= 3)) &&
		    columns_have(&h->phrases, LABEL_NQN, 0);
	if (comment && !first)
		return false;
	if (columns_have(c, LABEL_NQN | LABEL_BARE, LABEL_SIDES) ||
	    columns_have(c, LABEL_PEER | LABEL_BARE, 0) ||
	    columns_have(c, LABEL_PEER | LABEL_NQN, 0))
		return true;
	/* Further down, "host7,no key yet" must not pass for a header. */
	if (!first && !columns_have(c, LABEL_NQN, 0))
		return keys && names_column(c, LABEL_BARE);
	if (keys)
		return names_column(c, 0);
	return c->count > 1 &&
	    (columns_have(c, LABEL_HOST, 0) ||
		columns_have(c, LABEL_SUBSYSTEM, 0));
}

/* True if a heading has one of those labels, and only words that we know. */
static bool
has_plain(const struct columns *c, unsigned any, unsigned none)
{
	for (size_t i = 0; i < c->count; i++)
		if ((c->labels[i] & any) && !(c->labels[i] & none) &&
		    c->qualifiers[i] == 0)
			return true;
	return false;
}

/* Between blanks, an unknown word before "secret" may be in its heading. */
static bool
is_vague(const struct columns *c, bool spaced)
{
	for (size_t i = 0; i < c->count; i++)
		if ((c->labels[i] & LABEL_KEY) &&
		    (c->qualifiers[i] != 0 ||
			(spaced && i > 0 && c->qualifiers[i - 1] != 0 &&
			    !(c->labels[i - 1] & (NAMING | LABEL_NOTE)))))
			return has_plain(c, LABEL_NQN, LABEL_KEY);
	return false;
}

/* True if some secret could go elsewhere were this header forgotten. */
static bool
restricts(const struct header *h)
{
	const struct columns *c = &h->phrases;

	return header_redirects(h) || is_vague(c, false) || h->vague ||
	    columns_have(c, LABEL_PEER, 0) || columns_have(c, LABEL_PORT, 0) ||
	    (columns_have(c, LABEL_SUBSYSTEM, 0) &&
		(columns_have(c, LABEL_HOST, 0) ||
		    columns_have(c, LABEL_NQN, LABEL_SIDES)));
}

/* True for a row such as "Host,,Controller,", which heads other headings. */
static bool
heads_groups(const struct columns *c)
{
	bool sided = false, spread = false;

	for (size_t i = 0; i < c->count; i++) {
		sided |= (c->labels[i] & LABEL_SIDES) &&
		    c->qualifiers[i] == 0 &&
		    (i > 0 || (c->labels[i] & LABEL_BARE));
		spread |= i > 0 && (c->labels[i] != 0 || c->qualifiers[i] != 0);
	}
	return sided && spread && !columns_have(c, LABEL_NQN, 0) &&
	    !(columns_have(c, LABEL_KEY, 0) && names_column(c, 0));
}

/* A merged cell is saved as its text and empty cells to the right of it. */
static void
join_groups(struct header *h, const struct columns *groups)
{
	struct columns *c = &h->cells;
	size_t from = 0;

	for (size_t i = 0; i < c->count; i++) {
		if (i < groups->count &&
		    (groups->labels[i] != 0 || groups->qualifiers[i] != 0))
			from = i;
		if (!(c->labels[i] & (LABEL_KEY | LABEL_NQN)))
			continue;
		if (groups->labels[from] & NAMING)
			c->labels[i] = (c->labels[i] & ~(unsigned)LABEL_BARE) |
			    (groups->labels[from] & NAMING);
		if (c->qualifiers[i] == 0)
			c->qualifiers[i] = groups->qualifiers[from];
	}
	h->phrases = *c;
}

static bool
same_columns(const struct columns *a, const struct columns *b)
{
	return a->count == b->count &&
	    memcmp(a->labels, b->labels, a->count * sizeof(*a->labels)) == 0 &&
	    memcmp(a->qualifiers, b->qualifiers,
		a->count * sizeof(*a->qualifiers)) == 0;
}

/* True if it heads a key and a name, and only in words that we know. */
static bool
is_plain(const struct columns *c, bool spaced)
{
	/* Between blanks, "new host keys" is as likely a remark. */
	if (spaced && !columns_have_from(c, 0, LABEL_NQN | LABEL_PEER))
		return false;
	for (size_t i = 0; i < c->count; i++)
		if ((c->labels[i] & (NAMING | LABEL_KEY)) &&
		    c->qualifiers[i] != 0)
			return false;
	return columns_have(c, LABEL_KEY, 0) && names_column(c, 0);
}

/* A note such as "host7,no NQN yet" has a header's words, but is none. */
static bool
may_replace(const struct header *h, const struct header *next,
    const struct row *r)
{
	const struct columns *c = &next->cells;

	if (same_columns(c, &h->cells) ||
	    is_plain(&next->phrases, r->separator == ' '))
		return true;
	if (!header_redirects(next) &&
	    !has_plain(c, LABEL_NQN | LABEL_PEER, LABEL_KEY) &&
	    !(columns_have(c, LABEL_KEY, 0) && names_column(c, 0)))
		return false;
	if (restricts(h))
		source_fault(r->source, r->place,
		    "it is not certain whether this row replaces the header "
		    "of line %zu; delete it, or use headings such as "
		    "\"host nqn\" and \"host secret\"",
		    h->line);
	return !restricts(h);
}

/* A title such as "Controller secrets" holds until one names another side. */
static void
read_title(struct header *h, const struct header *title, const struct row *r)
{
	const struct columns *c = &title->phrases;
	unsigned all = 0;
	bool known = true;

	for (size_t i = 0; i < c->count; i++) {
		if (i > 0 && !title->loose && r->separator != ' ' &&
		    (c->labels[i] != 0 || c->qualifiers[i] != 0))
			return;
		all |= c->labels[i];
		known &= c->qualifiers[i] == 0;
	}
	if ((all & LABEL_KEY) && (all & LABEL_CONTROLLER))
		h->title = all;
	else if (known && (all & LABEL_SIDES))
		h->title = all & LABEL_KEY ? all : 0;
}

static bool
take(struct header *h, struct header *next, const struct row *r, bool comment)
{
	bool adjacent = !next->loose && h->above_line > 0 &&
	    h->above_line + 1 == r->place.line &&
	    (r->separator != ' ' ||
		(h->above.count == next->cells.count &&
		    (columns_have(&h->above, LABEL_CONTROLLER, 0) ||
			columns_have(&next->cells, LABEL_CONTROLLER, 0))));

	if (adjacent && h->line == h->above_line && !h->loose &&
	    columns_have(&h->cells, LABEL_KEY, 0) &&
	    heads_groups(&next->cells)) {
		join_groups(h, &next->cells);
		return true;
	}
	/* Between blanks, "Controller secrets" is a title, not two columns. */
	if (r->separator == ' ' && next->cells.count == 2 &&
	    (next->cells.labels[0] & (LABEL_CONTROLLER | LABEL_NQN)) ==
		LABEL_CONTROLLER &&
	    (next->cells.labels[1] & (LABEL_KEY | NAMING)) == LABEL_KEY)
		return false;
	if (!is_header(next, r, h->line == 0, comment))
		return false;
	if (adjacent && heads_groups(&h->above))
		join_groups(next, &h->above);
	else if (h->line > 0 && !may_replace(h, next, r))
		return false;
	h->line = r->place.line;
	h->cells = next->cells;
	h->phrases = next->phrases;
	h->loose = next->loose;
	h->vague = next->vague;
	return true;
}

bool
header_read(struct header *h, const struct row *r, bool comment)
{
	bool prose = is_prose(r), taken;
	struct columns cells;
	struct header next;

	read_cells(&next, r);
	if (prose && (next.loose || comment || r->separator == ' '))
		return false;
	next.vague = is_vague(&next.phrases, next.loose || r->separator == ' ');
	cells = next.cells;
	if (!(taken = take(h, &next, r, comment)))
		read_title(h, &next, r);
	h->above = cells;
	h->above_line = r->place.line;
	return taken;
}

/* True if cells past the last heading can only be the rest of a note. */
static bool
may_overflow(const struct header *h)
{
	const struct columns *c = &h->cells;

	if (header_redirects(h))
		return false;
	if (!columns_have(c, LABEL_PEER, 0))
		return true;
	for (size_t i = 0; i < c->count; i++)
		if (!(c->labels[i] & (NAMING | LABEL_KEY)))
			return !columns_have_from(c, i, LABEL_PEER);
	return false;
}

const struct columns *
header_match(const struct header *h, const struct row *r)
{
	if (h->line == 0 || h->loose)
		return NULL;
	if (r->separator == ' ')
		return r->count == h->cells.count ? &h->cells :
		    r->count == h->phrases.count  ? &h->phrases :
						    NULL;
	/* A separator within a cell moves the rest under the wrong headings. */
	for (size_t i = h->cells.count; i < r->count; i++)
		if (*r->cells[i] != '\0' && !may_overflow(h))
			return NULL;
	return &h->cells;
}
