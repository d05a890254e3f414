/* Lists and spreadsheets. Keys and NQNs show what they are, in any column. */
#include <ctype.h>

#include "avectl/import/source.h"
#include "common/text.h"

#define CELLS_MAX 256
#define NO_COLUMN SIZE_MAX
#define SEPARATORS ",;\t|"

struct list {
	struct source *source;
	struct place place; /* of the row being read */
	char *next;
	size_t line;
	char separator; /* a space stands for any run of blanks */
	char *cells[CELLS_MAX];
	size_t count;
	/* From a header, if there has been one. */
	size_t nqn_column, peer_column, header_count;
	bool exact; /* the column is headed "nqn" and nothing more */
	/* Once names may be of any form, a row without a key is no title. */
	bool odd_names;
	struct buf keyless; /* their line numbers */
};

/* The first place, within len bytes, where a key or an NQN begins. */
static const char *
find_landmark(const char *s, size_t len)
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

/* A key holds no separator, so what stands beside it is one. 0 if there is
 * none. */
static char
find_separator(const char *line, size_t len)
{
	const char *mark = find_landmark(line, len), *s;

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
	const char stops[] = { '\n', l->separator,
		l->separator == ' ' ? '\t' : '\0', '\0' };
	char *s = l->next + strspn(l->next, l->separator == '\t' ? " " : " \t");
	char *end = s, stop;
	const char *start = *cell = s;
	size_t len;

	if (*s == '"' && (s = unquote(l, s, &end)) == NULL) {
		source_fault(l->source, l->place, "a quote is not closed");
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
		l->separator = separator;
	l->place.line = ++l->line;
	l->count = 0;
	do {
		stop = take_cell(l, &cell);
		if (l->count == CELLS_MAX &&
		    find_landmark(cell, strlen(cell)) != NULL)
			source_fault(l->source, l->place,
			    "more than %d columns", CELLS_MAX);
		else if (l->count < CELLS_MAX &&
		    (*cell != '\0' || l->separator != ' '))
			l->cells[l->count++] = cell;
	} while (stop != '\n' && stop != '\0');
}

static bool
is_nqn(const char *cell)
{
	return strncasecmp(cell, "nqn.", 4) == 0;
}

/* A spreadsheet's failed formulas, such as #N/A, are not comments. */
static bool
is_comment(const struct list *l)
{
	return l->cells[0][0] == '#' && !isupper((unsigned char)l->cells[0][1]);
}

/* A header names a column of keys, and another of NQNs or of peers. */
static bool
read_header(struct list *l)
{
	size_t nqn = NO_COLUMN, peer = NO_COLUMN, nqns = 0;
	bool keys = false, exact = false;

	for (size_t i = 0; i < l->count; i++) {
		const char *name = l->cells[i] + strspn(l->cells[i], "# ");
		bool named = strcasestr(name, "nqn") != NULL;

		if (strcasecmp(name, "peer") == 0 ||
		    (named && strcasestr(name, "peer")))
			peer = i;
		else if (named && !exact) {
			exact = strcasecmp(name, "nqn") == 0;
			nqns = exact ? 1 : nqns + 1;
			nqn = i;
		} else
			keys |= strcasestr(name, "secret") ||
			    strcasestr(name, "key") || strcasestr(name, "chap");
	}
	if ((!keys && !exact && peer == NO_COLUMN) ||
	    (nqns == 0 && peer == NO_COLUMN) ||
	    (is_comment(l) && l->header_count > 0))
		return false;
	l->nqn_column = nqns == 1 ? nqn : NO_COLUMN;
	l->peer_column = peer;
	l->header_count = l->count;
	l->exact = exact;
	return true;
}

/* The cell in a column that the header named, or NULL. */
static const char *
named_cell(const struct list *l, size_t column)
{
	if (column >= l->count || key_lurks(l->cells[column]) ||
	    (l->separator == ' ' && l->count != l->header_count))
		return NULL;
	return l->cells[column];
}

/* Returns how many of the row's cells could be its NQN, and the last of them.
 */
static size_t
find_nqn(const struct list *l, const char *peer, bool keyed, const char **nqn)
{
	const char *named = named_cell(l, l->nqn_column);
	size_t count = 0;

	for (size_t i = 0; i < l->count; i++) {
		if (is_nqn(l->cells[i]) && l->cells[i] != peer &&
		    (count == 0 || strcmp(*nqn, l->cells[i]) != 0)) {
			*nqn = l->cells[i];
			count++;
		}
	}
	if (named == NULL || !keyed || (count > 1 && !l->exact))
		return count;
	/* Only a header can vouch for a name of unusual form. */
	if (is_nqn(named) ||
	    (count == 0 && *named != '\0' && *named != '#' &&
		strcasestr(named, "nqn.") == NULL)) {
		*nqn = named;
		return 1;
	}
	return 0;
}

static const char *
find_keys(const struct list *l, const char **keys)
{
	enum key_kind kind;

	for (size_t i = 0; i < l->count; i++) {
		if (!key_lurks(l->cells[i]))
			continue;
		if ((kind = key_sniff(l->cells[i], strlen(l->cells[i]))) ==
		    KEY_ANY)
			return "a key must stand alone in its column";
		if (keys[kind] != NULL && strcmp(keys[kind], l->cells[i]) != 0)
			return "the row has two keys of one kind; give each "
			       "NQN a row";
		keys[kind] = l->cells[i];
	}
	if (is_comment(l) &&
	    (keys[KEY_SECRET] != NULL || keys[KEY_PSK] != NULL))
		return "a comment holds a key; delete the row or its #";
	return NULL;
}

static void
read_row(struct list *l)
{
	const char *keys[KEY_PSK + 1] = { NULL }, *nqn = NULL;
	const char *fault = find_keys(l, keys),
		   *peer = named_cell(l, l->peer_column);
	bool keyed = keys[KEY_SECRET] != NULL || keys[KEY_PSK] != NULL;
	size_t nqns = find_nqn(l, peer, keyed, &nqn);
	struct key key;

	if (fault == NULL && !keyed && (nqns == 0 || is_comment(l))) {
		nqn = named_cell(l, l->nqn_column);
		if (!read_header(l) && !is_comment(l) && nqn != NULL &&
		    *nqn != '\0')
			buf_u64(&l->keyless, l->place.line);
		return;
	}
	if (fault == NULL && nqns != 1)
		fault = nqns == 0 ?
		    "the row has a key but no NQN" :
		    "the row has several NQNs; head one column \"nqn\", and "
		    "any other \"peer\" or without that word";
	else if (fault == NULL && keys[KEY_SECRET] == NULL)
		fault = "the row has an NQN but no secret";
	else if (fault == NULL &&
	    strchr(SEPARATORS, nqn[strlen(nqn) - 1]) != NULL)
		fault = "the row mixes separators";
	if (fault != NULL) {
		source_fault(l->source, l->place, "%s", fault);
		return;
	}
	l->odd_names |= !is_nqn(nqn);
	for (enum key_kind kind = KEY_SECRET; kind <= KEY_PSK; kind++)
		if (keys[kind] != NULL &&
		    source_decode(l->source, l->place, keys[kind],
			strlen(keys[kind]), kind, &key))
			source_claim(l->source, l->place, nqn,
			    kind == KEY_SECRET && peer != NULL ? peer : "",
			    &key);
	explicit_bzero(&key, sizeof(key));
}

/* A line of "nvme tls-key --export" begins with a PSK identity. */
static bool
is_tls_key(const struct list *l)
{
	const char *s = l->cells[0];

	return strncmp(s, "NVMe", 4) == 0 && (s[4] == '0' || s[4] == '1') &&
	    (s[5] == 'R' || s[5] == 'G') && s[6] == '0';
}

void
read_list(struct source *s, const char *path, char *text, size_t len)
{
	struct list l = { .source = s,
		.place = source_place(s, "%s", path),
		.next = text,
		.nqn_column = NO_COLUMN,
		.peer_column = NO_COLUMN };
	size_t n;

	/* Rows above the first with a key are split as that one is. */
	for (size_t at = 0; l.separator == 0 && at < len; at += n + 1)
		l.separator =
		    find_separator(text + at, n = strcspn(text + at, "\n"));
	if (l.separator == 0)
		l.separator = ',';
	while (l.next != NULL) {
		if (l.line % 1024 == 1023)
			output_progress(s->out, "reading",
			    (uint64_t)(l.next - text), len);
		split_row(&l);
		if (l.count > 0 && is_tls_key(&l))
			source_skip(s, SKIP_TLS_KEY);
		else if (l.count > 0)
			read_row(&l);
	}
	for (size_t at = 0; l.odd_names && at < l.keyless.len; at += 8) {
		l.place.line = (size_t)load_le(l.keyless.data + at, 8);
		source_fault(s, l.place, "the row has a name but no secret");
	}
	s->exhausted |= l.keyless.failed;
	buf_free(&l.keyless);
}
