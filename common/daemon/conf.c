#include <stdarg.h>
#include <stdio.h>

#include "common/daemon/conf.h"
#include "common/nvme/auth.h"
#include "common/nvme/key.h"
#include "common/util/file.h"
#include "common/util/log.h"
#include "common/util/text.h"

#define STATEMENTS_MAX 32
#define ERRORS_MAX 8192
#define CONNECTIONS_MAX 1000000
#define BLANKS " \t\v\f"

void
line_fail(struct line *l, const char *fmt, ...)
{
	va_list ap;

	if (l->failed)
		return;
	l->failed = true;
	va_start(ap, fmt);
	vsnprintf(l->err.text, sizeof(l->err.text), fmt, ap);
	va_end(ap);
}

bool
line_accept(struct line *l, const char *keyword)
{
	if (l->failed || l->next == l->count ||
	    strcmp(l->words[l->next], keyword) != 0)
		return false;
	l->next++;
	return true;
}

void
line_expect(struct line *l, const char *keyword)
{
	if (!line_accept(l, keyword))
		line_fail(l, "expected \"%s\" after \"%s\"", keyword,
		    l->words[l->next - 1]);
}

const char *
line_word(struct line *l, const char *what)
{
	if (l->next == l->count || l->words[l->next][0] == '\0')
		line_fail(l, "expected %s after \"%s\"", what,
		    l->words[l->next - 1]);
	return l->failed ? "" : l->words[l->next++];
}

uint64_t
line_number(struct line *l, uint64_t min, uint64_t max)
{
	const char *word = line_word(l, "a number");
	uint64_t n = min;

	l->failed = l->failed || text_number(word, min, max, &n, &l->err) == -1;
	return n;
}

void
line_address(struct line *l, struct address *a, uint16_t port, bool with_auto)
{
	const char *word = line_word(l, "an address");

	if (line_accept(l, "port"))
		port = with_auto && line_accept(l, "auto") ?
		    0 :
		    (uint16_t)line_number(l, 1, UINT16_MAX);
	l->failed = l->failed || address_parse(a, word, port, &l->err) == -1;
}

void
line_name(struct line *l, void *to)
{
	if (strlcpy(to, line_word(l, "a name"), CONF_NAME_SIZE) >=
	    CONF_NAME_SIZE)
		line_fail(l, "the name is too long");
}

void
line_nqn(struct line *l, void *to)
{
	const char *word = line_word(l, "an NQN");

	l->failed = l->failed || nqn_check(word, strlen(word), &l->err) == -1;
	strlcpy(to, word, NQN_SIZE);
}

void
line_anchor(struct line *l, const char *word, char *to)
{
	char folder[PATH_MAX];
	bool relative = word[0] != '/';

	file_split(l->file, folder);
	if (snprintf(to, PATH_MAX, "%s%s%s", relative ? folder : "",
		relative ? "/" : "", word) >= PATH_MAX)
		line_fail(l, "the path is too long");
}

void
line_path(struct line *l, void *to)
{
	line_anchor(l, line_word(l, "a path"), to);
}

void
line_timeout(struct line *l, void *to)
{
	const char *word = line_word(l, "a time or \"never\"");

	if (strcmp(word, "never") == 0)
		*(uint32_t *)to = 0;
	else
		l->failed = l->failed || text_duration(word, to, &l->err) == -1;
}

void
line_connections(struct line *l, void *to)
{
	*(uint32_t *)to = (uint32_t)line_number(l, 1, CONNECTIONS_MAX);
}

void
line_prefork(struct line *l, void *to)
{
	*(uint32_t *)to = (uint32_t)line_number(l, 1, PREFORK_MAX);
}

/* One processor is left to the primary. */
uint32_t
prefork_default(void)
{
	long processors = sysconf(_SC_NPROCESSORS_ONLN);

	return (uint32_t)MINIMUM(MAXIMUM(processors - 1, 1), 4);
}

void
line_hashes(struct line *l, void *to)
{
	const char *list = line_word(l, "a list of hashes");

	l->failed = l->failed || auth_hash_set(list, to, &l->err) == -1;
}

void
line_groups(struct line *l, void *to)
{
	const char *list = line_word(l, "a list of groups");

	l->failed = l->failed || auth_group_set(list, to, &l->err) == -1;
}

/* Cuts out the quoted word at s; returns what follows it. */
static char *
unquote(struct line *l, char *s)
{
	char *to = s, quote = *s++;

	for (; *s != quote; *to++ = *s++) {
		if (*s == '\\' && (s[1] == quote || s[1] == '\\'))
			s++;
		if (*s == '\0') {
			line_fail(l, "a quote is not closed");
			return s;
		}
	}
	*to = '\0';
	if (*++s != '\0' && strchr(BLANKS "#", *s) == NULL)
		line_fail(l, "expected a space after the closing quote");
	return s;
}

/* Pasted text brings characters that only look like the right ones. */
static void
check_word(struct line *l, const char *word)
{
	size_t len = strlen(word), trimmed = len;
	const char *start = word;

	text_trim(&start, &trimmed, true);
	if (trimmed != len || strstr(word, "\xc2\xa0") != NULL)
		line_fail(l, "stray quote or unusual space; use plain ones");
}

static void
split(struct line *l, char *s)
{
	char *word;

	while (!l->failed && *(s += strspn(s, BLANKS)) != '\0' && *s != '#') {
		if (l->count == CONF_WORDS_MAX) {
			line_fail(l, "too many words");
			return;
		}
		l->words[l->count] = word = s;
		if ((l->quoted[l->count++] = *s == '"' || *s == '\''))
			s = unquote(l, s);
		else {
			s += strcspn(s, BLANKS "#");
			if (*s == '#')
				*s = '\0';
			else if (*s != '\0')
				*s++ = '\0';
			check_word(l, word);
		}
		if (key_lurks(word)) {
			l->failed = false;
			line_fail(l, "keys do not belong in this file");
		}
	}
}

static bool
accept_keywords(struct line *l, const char *keywords)
{
	size_t len;

	for (l->next = 0; *keywords != '\0'; l->next++) {
		len = strcspn(keywords, " ");
		if (l->next == l->count || strlen(l->words[l->next]) != len ||
		    strncmp(l->words[l->next], keywords, len) != 0)
			return false;
		keywords += len + (keywords[len] == ' ');
	}
	return true;
}

static void
parse_line(struct line *l, size_t number, const struct statement *table,
    size_t *seen, void *conf)
{
	const struct statement *s;
	char known[512] = "";

	for (s = table; s->keywords != NULL; s++) {
		if (accept_keywords(l, s->keywords))
			break;
		strlcat(known, s == table ? "" : ", ", sizeof(known));
		strlcat(known, s->keywords, sizeof(known));
	}
	if (s->keywords == NULL) {
		line_fail(l, "unknown statement \"%s\"; there are: %s",
		    l->words[0], known);
		return;
	}
	if (seen[s - table] != 0 && !(s->flags & CONF_REPEATS))
		line_fail(l, "\"%s\" was already given on line %zu",
		    s->keywords, seen[s - table]);
	else
		s->parse(l, (char *)conf + s->offset);
	seen[s - table] = number;
	if (l->next < l->count)
		line_fail(l, "unexpected \"%s\"", l->words[l->next]);
}

int
conf_parse(const char *file, char *text, const struct statement *table,
    void *conf, struct buf *errors)
{
	size_t seen[STATEMENTS_MAX] = { 0 }, number = 0;
	struct line l;
	char *s;
	int result = 0;

	while ((s = strsep(&text, "\n")) != NULL && errors->len < ERRORS_MAX) {
		l = (struct line){ .file = file };
		number++;
		split(&l, s);
		if (!l.failed && l.count > 0)
			parse_line(&l, number, table, seen, conf);
		if (l.failed) {
			buf_printf(errors, "%s:%zu: %s\n", file, number,
			    l.err.text);
			result = -1;
		}
	}
	for (size_t i = 0; result == 0 && table[i].keywords != NULL; i++) {
		if ((table[i].flags & CONF_REQUIRED) && seen[i] == 0) {
			buf_printf(errors, "%s: \"%s\" is required\n", file,
			    table[i].keywords);
			result = -1;
		}
	}
	return result;
}

int
conf_load(const char *file, const struct statement *table, void *conf,
    struct buf *errors)
{
	struct buf text = { 0 };
	struct error err;
	int result;

	if ((result = file_load_text(file, CONF_FILE_MAX, &text, &err)) == -1)
		buf_printf(errors, "%s: %s\n", file, err.text);
	else
		result =
		    conf_parse(file, (char *)text.data, table, conf, errors);
	buf_free(&text);
	return result;
}

void
conf_log_errors(const struct buf *errors)
{
	const char *s = (const char *)errors->data;
	size_t len;

	for (size_t at = 0; at < errors->len; at += len + 1) {
		len = strcspn(s + at, "\n");
		log_error("%.*s", (int)len, s + at);
	}
}
