/* Lists and spreadsheets: cutting them into rows, and finding the header. */
#include <ctype.h>

#include "avectl/progress.h"
#include "avectl/import/readers.h"
#include "avectl/import/row.h"
#include "common/util/text.h"

#define KEYLESS_MAX 1000

struct list {
	struct row row;
	char *next;
	size_t line;
	struct header header;
	/* If names need not be NQNs, a keyless row is an error, not a title. */
	bool odd_names;
	size_t keyless[KEYLESS_MAX], nkeyless; /* their line numbers */
};

/* The first place, within len bytes, where a key or an NQN begins. */
static const char *
find_key_or_nqn(const char *s, size_t len)
{
	const char *nqn = NULL;

	for (size_t i = 0; i < len; i++) {
		if (key_sniff(s + i, len - i) != KEY_ANY &&
		    memchr(s + i, ':', MINIMUM(len - i, 13)))
			return s + i;
		if (nqn == NULL && (s[i] | 0x20) == 'n' &&
		    strncasecmp(s + i, "nqn.", 4) == 0)
			nqn = s + i;
	}
	return nqn;
}

/* Returns the separator next to the line's key or NQN; 0 if it has neither. */
static char
find_separator(const char *line, size_t len)
{
	const char *mark = find_key_or_nqn(line, len), *s;

	if (mark == NULL)
		return 0;
	s = mark + strcspn(mark, SEPARATORS " \n\"'");
	s += strspn(s, " \"'");
	if (*s != '\0' && strchr(SEPARATORS, *s) != NULL)
		return *s;
	for (s = mark; s > line && strchr(" \"'", s[-1]) != NULL;)
		s--;
	return (char)(s > line && strchr(SEPARATORS, s[-1]) != NULL ? s[-1] :
								      ' ');
}

/* Takes off the quotes at s, in place. Returns what follows, or NULL. */
static char *
unquote(struct list *l, char *s, char **end)
{
	char *to = s++;

	for (; *s != '"' || *++s == '"'; *to++ = *s++) {
		if (*s == '\0')
			return NULL;
		l->line += *s == '\n';
	}
	*end = to;
	return s;
}

/* Cuts the next cell out, and returns the character that ended it. */
static char
take_cell(struct list *l, char **cell)
{
	const char stops[] = { '\n', l->row.separator,
		l->row.separator == ' ' ? '\t' : '\0', '\0' };
	char *s =
	    l->next + strspn(l->next, l->row.separator == '\t' ? " " : " \t");
	char *end = s, stop;
	const char *start = *cell = s;
	size_t len;

	if (*s == '"' && (s = unquote(l, s, &end)) == NULL) {
		source_fault(l->row.source, l->row.place,
		    "a quote is not closed");
		l->next = NULL;
		**cell = '\0';
		return '\0';
	}
	len = strcspn(s, stops);
	stop = s[len];
	l->next = stop == '\0' ? NULL : s + len + 1;
	memmove(end, s, len);
	len += (size_t)(end - start);
	text_trim(&start, &len, true);
	*cell += start - *cell;
	(*cell)[len] = '\0';
	return stop;
}

static void
split_row(struct list *l)
{
	char separator = find_separator(l->next, strcspn(l->next, "\n")), stop,
	     *cell;

	if (separator != 0)
		l->row.separator = separator;
	l->row.place.line = ++l->line;
	l->row.count = 0;
	do {
		stop = take_cell(l, &cell);
		if (l->row.count == CELLS_MAX &&
		    find_key_or_nqn(cell, strlen(cell)) != NULL)
			source_fault(l->row.source, l->row.place,
			    "more than %d columns", CELLS_MAX);
		else if (l->row.count < CELLS_MAX &&
		    (*cell != '\0' || l->row.separator != ' '))
			l->row.cells[l->row.count++] = cell;
	} while (stop != '\n' && stop != '\0');
}

/* A spreadsheet's failed formulas, such as #N/A, are not comments. */
static bool
is_comment(const struct row *r)
{
	return r->cells[0][0] == '#' && !isupper((unsigned char)r->cells[0][1]);
}

static bool
has_nqn(const struct row *r)
{
	for (size_t i = 0; i < r->count; i++)
		if (is_nqn(r->cells[i]))
			return true;
	return false;
}

/* Takes a row without a key: a header, a title, a comment or a mistake. */
static void
read_keyless(struct list *l)
{
	struct row *r = &l->row;
	bool named = row_odd_name(r, &l->header) != NULL;

	if (!is_comment(r) && has_nqn(r))
		source_fault(r->source, r->place,
		    "the row has an NQN but no %s", source_noun(r->source));
	else if (!header_read(&l->header, r, is_comment(r)) && !is_comment(r) &&
	    named && l->nkeyless < KEYLESS_MAX)
		l->keyless[l->nkeyless++] = r->place.line;
}

static void
read_row(struct list *l)
{
	struct row *r = &l->row;
	bool keyed = false, identified = false;

	for (size_t i = 0; i < r->count; i++) {
		r->keyed[i] = key_lurks(r->cells[i]);
		keyed |= r->keyed[i];
		identified |= is_psk_identity(r->cells[i]);
	}
	/* Each line of "nvme tls-key --export" begins with an identity. */
	if (r->source->tls && identified)
		source_skip_finished(r->source, r->place);
	else if (is_psk_identity(r->cells[0]))
		source_skip(r->source, SKIP_TLS_KEY);
	else if (!keyed)
		read_keyless(l);
	else if (is_comment(r))
		source_fault(r->source, r->place,
		    "a comment holds a key; delete the row or its #");
	else {
		row_claim(r, &l->header);
		l->odd_names |=
		    !has_nqn(r) && row_odd_name(r, &l->header) != NULL;
	}
}

void
read_list(struct source *s, const char *path, char *text, size_t len)
{
	struct list l = { .row = { .source = s, .place = { .file = path } },
		.next = text };
	size_t n;

	/* Rows above the first with a key are split as that one is. */
	for (size_t at = 0; l.row.separator == 0 && at < len; at += n + 1)
		l.row.separator =
		    find_separator(text + at, n = strcspn(text + at, "\n"));
	if (l.row.separator == 0)
		l.row.separator = ',';
	while (l.next != NULL && !s->exhausted) {
		if (l.line % 1024 == 1023) {
			progress_step("reading", (uint64_t)(l.next - text),
			    len);
			progress_show_now();
		}
		split_row(&l);
		if (l.row.count > 0)
			read_row(&l);
	}
	for (size_t i = 0; l.odd_names && i < l.nkeyless; i++)
		source_fault(s, (struct place){ path, NULL, l.keyless[i] },
		    "the row has a name but no %s", source_noun(s));
}
