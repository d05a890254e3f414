/* What a list's headings say about whose names and keys stand below them. */
#include <ctype.h>

#include "avectl/import/header.h"

#define WORD_SIZE 32
#define NAMING (LABEL_SIDES | LABEL_PEER | LABEL_NQN)

struct term {
	const char *text;
	unsigned label;
};

/* These count wherever they stand in a heading. */
static const struct term parts[] = { { "host", LABEL_HOST },
	{ "initiator", LABEL_HOST }, { "client", LABEL_HOST },
	{ "subsys", LABEL_SUBSYSTEM },
	{ "subnqn", LABEL_SUBSYSTEM | LABEL_NQN },
	{ "controller", LABEL_SUBSYSTEM }, { "ctrl", LABEL_SUBSYSTEM },
	{ "ctlr", LABEL_SUBSYSTEM }, { "cntrl", LABEL_SUBSYSTEM },
	{ "cntlr", LABEL_SUBSYSTEM }, { "target", LABEL_SUBSYSTEM },
	{ "tgt", LABEL_SUBSYSTEM }, { "array", LABEL_SUBSYSTEM },
	{ "peer", LABEL_PEER }, { "partner", LABEL_PARTNER },
	{ "remote", LABEL_PARTNER }, { "authenticator", LABEL_PARTNER },
	{ "secret", LABEL_KEY }, { "key", LABEL_KEY }, { "chap", LABEL_KEY },
	{ "psk", LABEL_KEY }, { "passw", LABEL_KEY }, { "nqn", LABEL_NQN },
	{ NULL, 0 } };

/* These make a key the controller's, whatever else the heading says. */
static const char *const second_keys[] = { "bidi", "mutual", "reverse", NULL };

/* These are whole headings. In every tool, the plain key is the host's. */
static const struct term wholes[] = { { "dhchapkey", LABEL_KEY | LABEL_HOST },
	{ "dhchapsecret", LABEL_KEY | LABEL_HOST },
	{ "kxchapkey", LABEL_KEY | LABEL_HOST },
	{ "kxchapsecret", LABEL_KEY | LABEL_HOST },
	{ "ckey", LABEL_KEY | LABEL_SUBSYSTEM },
	{ "dhchapckey", LABEL_KEY | LABEL_SUBSYSTEM },
	{ "subkey", LABEL_KEY | LABEL_SUBSYSTEM },
	{ "subsecret", LABEL_KEY | LABEL_SUBSYSTEM },
	{ "subnqn", LABEL_NQN | LABEL_SUBSYSTEM },
	{ "subsystem", LABEL_SUBSYSTEM | LABEL_BARE }, { NULL, 0 } };

unsigned
label_of(const char *text)
{
	char word[WORD_SIZE];
	unsigned label = 0;
	size_t len = 0;

	for (const char *s = text; *s != '\0' && len + 1 < sizeof(word); s++)
		if (isalnum((unsigned char)*s))
			word[len++] = (char)tolower((unsigned char)*s);
	word[len] = '\0';
	if (len < 3)
		return 0;
	for (const struct term *t = wholes; t->text != NULL; t++)
		if (strcmp(word, t->text) == 0)
			return t->label;
	for (const struct term *t = parts; t->text != NULL; t++)
		if (strcasestr(text, t->text) != NULL)
			label |= t->label |
			    (strcmp(word, t->text) == 0 ? LABEL_BARE : 0);
	for (size_t i = 0; second_keys[i] != NULL; i++)
		if (strstr(word, second_keys[i]) != NULL)
			label |= LABEL_KEY | LABEL_SUBSYSTEM;
	return label;
}

bool
columns_have(const struct columns *c, unsigned all, unsigned none)
{
	for (size_t i = 0; i < c->count; i++)
		if ((c->labels[i] & (all | none)) == all)
			return true;
	return false;
}

static void
add_column(struct columns *c, unsigned label)
{
	if (c->count < CELLS_MAX)
		c->labels[c->count++] = label;
}

/* "Host" joins "NQN" or "secret" after it, and "CHAP" joins "secret". */
static void
add_word(struct columns *c, unsigned label)
{
	unsigned *last = &c->labels[c->count - (c->count > 0)];

	if (c->count > 0 && (label & LABEL_BARE) && !(*last & LABEL_NQN) &&
	    (((label & LABEL_NQN) && (*last & NAMING) &&
		 !(*last & LABEL_KEY)) ||
		((label & LABEL_KEY) && (*last & (LABEL_SIDES | LABEL_KEY)))))
		*last = (*last | label) & ~(unsigned)LABEL_BARE;
	else
		add_column(c, label);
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
			add_word(&h->phrases, label_of(word));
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
		unsigned label = label_of(r->cells[i]);

		add_column(&h->cells, label);
		(spaced ? add_word : add_column)(&h->phrases, label);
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

	/* Even a title or a comment must be heeded if it names another owner.
	 */
	if (header_redirects(h) &&
	    (names_column(&h->phrases, 0) ||
		(!h->loose && !comment && r->separator != ' ')))
		return true;
	if (h->loose)
		return first && columns_have(&h->phrases, LABEL_PEER, 0) &&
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

bool
header_read(struct header *h, const struct row *r, bool comment)
{
	bool prose = is_prose(r);
	struct header next;

	read_cells(&next, r);
	if (prose && (next.loose || comment || r->separator == ' '))
		return false;
	if (!is_header(&next, r, h->line == 0, comment))
		return false;
	next.line = r->place.line;
	*h = next;
	return true;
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
		if (*r->cells[i] != '\0' && header_redirects(h))
			return NULL;
	return &h->cells;
}
