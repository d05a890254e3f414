/* From words to a verb and its arguments, by the syntax in the verb table. */
#include <ctype.h>
#include <limits.h>
#include <stdio.h>

#include "avectl/avectl.h"
#include "common/util/text.h"

#define CHOICES_MAX 32
#define WORD_SIZE 24

struct choices {
	char words[CHOICES_MAX][WORD_SIZE];
	size_t count;
};

/* A verb's syntax. Values without a keyword come last, or first after any
 * flags. */
struct syntax {
	struct choices keywords;
	struct option {
		char value[WORD_SIZE]; /* its placeholder; empty for a flag */
		bool required, repeats;
		bool lists; /* several values may follow one keyword */
	} options[CHOICES_MAX], bare;
	bool bare_last;
	size_t leading; /* flags that may come before a first value */
};

static void
offer(struct choices *c, const char *word, size_t len)
{
	char *added = c->words[c->count];

	snprintf(added, WORD_SIZE, "%.*s", (int)len, word);
	if (c->count == 0 || strcmp(added, c->words[c->count - 1]) != 0)
		c->count++;
}

/* The release, counted from 1, that added a word after the words "said". */
static int
release_of(const char *said, const char *word)
{
	static const struct {
		int release;
		const char *words;
	} added[] = { { 2, "cluster" }, { 2, "disconnect" }, { 2, "family" },
		{ 2, "generate" }, { 2, "keys" }, { 2, "retire" },
		{ 2, "import grace" }, { 2, "import per-peer" },
		{ 2, "import prune" }, { 3, "adopt" }, { 3, "delegation" },
		{ 3, "tls" }, { 3, "why" } };
	char words[4 * WORD_SIZE];

	snprintf(words, sizeof(words), "%s%s", said, word);
	for (size_t i = 0; i < nitems(added); i++)
		if (strcmp(added[i].words, words) == 0)
			return added[i].release;
	return 1;
}

/*
 * Returns the index of the choice that a word names or abbreviates. Among
 * several matches the oldest release's wins, so abbreviations keep their
 * meaning.
 */
static int
choose(struct invocation *inv, const char *said, const struct choices *c,
    const char *word)
{
	char all[512] = "", near[512] = "";
	int found = -1, matches = 0, oldest = INT_MAX, release;

	for (size_t i = 0; i < c->count; i++) {
		strlcat(all, " ", sizeof(all));
		strlcat(all, c->words[i], sizeof(all));
		if (word == NULL || *word == '\0' ||
		    strncmp(c->words[i], word, strlen(word)) != 0)
			continue;
		if (strcmp(c->words[i], word) == 0)
			return (int)i;
		strlcat(near, " ", sizeof(near));
		strlcat(near, c->words[i], sizeof(near));
		if ((release = release_of(said, c->words[i])) > oldest)
			continue;
		matches = release < oldest ? 1 : matches + 1;
		oldest = release;
		found = (int)i;
	}
	if (matches == 1)
		return found;
	if (word == NULL)
		return misuse(inv, "a word is missing; valid words:%s", all);
	if (matches > 1)
		return misuse(inv, "\"%s\" is ambiguous:%s", word, near);
	return misuse(inv, "unexpected \"%s\"%s%s", word,
	    c->count > 0 ? "; valid words:" : "", all);
}

/*
 * True if argv selects this verb, which is another verb plus one word. That
 * word must be in full and have a value: "audit trim" alone lists by a pattern.
 */
static bool
extends(const struct verb *v, const char *said, int argc, char **argv)
{
	return argc > 1 && v->words != NULL &&
	    strncmp(v->words, said, strlen(said)) == 0 &&
	    strcmp(v->words + strlen(said), argv[0]) == 0;
}

/* Returns how many words named the verb; or -1, with valid words in "next". */
static int
find_verb(struct invocation *inv, const struct verb *verbs, int argc,
    char **argv, struct choices *next)
{
	char said[2 * WORD_SIZE + 2] = "";
	size_t len;
	bool longer;
	int chosen;

	for (int used = 0;; used++) {
		next->count = 0;
		len = strlen(said);
		for (const struct verb *v = verbs; v->words != NULL; v++) {
			if (len > 0 && strncmp(v->words, said, len - 1) == 0 &&
			    v->words[len - 1] == '\0') {
				longer = extends(v + 1, said, argc - used,
				    argv + used);
				inv->verb = v + longer;
				return used + longer;
			}
			if (strncmp(v->words, said, len) == 0)
				offer(next, v->words + len,
				    strcspn(v->words + len, " "));
		}
		if ((chosen = choose(inv, said, next,
			 used < argc ? argv[used] : NULL)) == -1) {
			next->count = used < argc ? 0 : next->count;
			return -1;
		}
		strlcat(said, next->words[chosen], sizeof(said));
		strlcat(said, " ", sizeof(said));
	}
}

static void
read_syntax(const char *s, struct syntax *syntax)
{
	struct option *o = NULL; /* whose value may come next */
	bool optional;
	size_t len;

	*syntax = (struct syntax){ .bare_last = false };
	for (; *s != '\0'; s += strspn(s, "]. ")) {
		s += optional = *s == '[';
		len = strcspn(s, "]. ");
		if (islower((unsigned char)*s)) {
			o = &syntax->options[syntax->keywords.count];
			o->required = !optional;
			if (syntax->bare_last)
				syntax->leading = syntax->keywords.count;
			syntax->bare_last = false;
			offer(&syntax->keywords, s, len);
			o = s[len] == ' ' ? o : NULL;
		} else {
			if (o == NULL) {
				o = &syntax->bare;
				o->required = !optional;
				syntax->bare_last = syntax->keywords.count > 0;
			}
			snprintf(o->value, WORD_SIZE, "%.*s", (int)len, s);
			o->lists = strncmp(s + len, "...", 3) == 0;
			o->repeats =
			    o->lists || strncmp(s + len, "]...", 4) == 0;
			o = NULL;
		}
		s += len;
	}
}

static int
add_argument(struct invocation *inv, const char *name, const char *value)
{
	struct argument *a = &inv->arguments[inv->count];

	if (inv->count == ARGUMENTS_MAX)
		return misuse(inv, "too many arguments");
	strlcpy(a->name, name, sizeof(a->name));
	a->value = value;
	inv->count++;
	return 0;
}

/* How many words at the front are keywords, even cut short, or their values. */
static int
count_keywords(const struct syntax *s, int argc, char **argv)
{
	for (int n = 0; n < argc; n++) {
		const struct option *o = NULL;

		for (size_t i = 0; i < s->keywords.count; i++)
			if (strncmp(s->keywords.words[i], argv[n],
				strlen(argv[n])) == 0)
				o = &s->options[i];
		if (o == NULL)
			return n;
		n += o->value[0] != '\0';
	}
	return argc;
}

static const struct option *
find_keyword(const struct syntax *s, const char *word)
{
	for (size_t i = 0; i < s->keywords.count; i++)
		if (strcmp(s->keywords.words[i], word) == 0)
			return &s->options[i];
	return NULL;
}

/* Takes the flags that come before a first value, and returns how many. */
static int
take_leading(struct invocation *inv, const struct syntax *s, int argc,
    char **argv)
{
	int n = 0;

	for (size_t i = 0; i < s->leading && n < argc; i++)
		if (strcmp(argv[n], s->keywords.words[i]) == 0)
			add_argument(inv, s->keywords.words[i], argv[n++]);
	return n;
}

/* If the words end where a value should be, *awaited is its placeholder. */
static int
read_options(struct invocation *inv, const struct syntax *s, int argc,
    char **argv, const char **awaited)
{
	char said[2 * WORD_SIZE + 2];

	snprintf(said, sizeof(said), "%s ", inv->verb->words);
	for (int i = 0, chosen; i < argc; i++) {
		if ((chosen = choose(inv, said, &s->keywords, argv[i])) == -1)
			return -1;
		const char *keyword = s->keywords.words[chosen];
		const struct option *o = &s->options[chosen];

		if (argument(inv, keyword) != NULL && !o->repeats)
			return misuse(inv, "\"%s\" is given twice", keyword);
		if (o->value[0] != '\0' && ++i == argc) {
			*awaited = o->value;
			return misuse(inv, "%s must follow \"%s\"", o->value,
			    keyword);
		}
		/* An empty variable must not make "dry-run" the pattern. */
		if (strcmp(o->value, "PATTERN") == 0 &&
		    count_keywords(s, 1, argv + i) > 0)
			return misuse(inv, "%s must follow \"%s\", not \"%s\"",
			    o->value, keyword, argv[i]);
		do
			if (add_argument(inv, keyword, argv[i]) == -1)
				return -1;
		while (o->lists && i + 1 < argc &&
		    find_keyword(s, argv[i + 1]) == NULL && ++i);
	}
	return 0;
}

/* True if the word counts as a keyword, and not as the positional value. */
static bool
yields_to(const struct syntax *s, const char *word)
{
	const struct option *o = find_keyword(s, word);

	if (o == NULL)
		return false;
	return s->bare_last ? o->value[0] == '\0' : !s->bare.required;
}

/* Scripts may name a file by a word that has since become a keyword. */
static bool
is_old_file_name(const struct verb *v, const char *word)
{
	return ((strcmp(v->words, "import") == 0 &&
		    strcmp(word, "per-peer") == 0) ||
		   (v->ctl == CTL_RESTORE && strcmp(word, "dry-run") == 0)) &&
	    access(word, F_OK) == 0;
}

/* True if argv has the positional value, the one without a keyword. */
static bool
has_bare(const struct verb *v, const struct syntax *s, int argc, char **argv)
{
	const char *word = argv[s->bare_last ? argc - 1 : 0];

	return !yields_to(s, word) ||
	    (count_keywords(s, argc, argv) == argc &&
		is_old_file_name(v, word));
}

/* Takes the repeated positional values, up to and including argv[*argc]. */
static int
take_values(struct invocation *inv, const struct syntax *s, int *argc,
    char **argv)
{
	int first = count_keywords(s, *argc, argv);

	for (int i = first; i < *argc; i++)
		if (find_keyword(s, argv[i]) != NULL)
			return misuse(inv, "\"%s\" must come before each %s",
			    argv[i], s->bare.value);
	inv->values = argv + first;
	inv->nvalues = (size_t)(*argc - first) + 1;
	*argc = first;
	return 0;
}

int
grammar_parse(struct invocation *inv, const struct verb *verbs, int argc,
    char **argv)
{
	const char *awaited;
	struct choices next;
	struct syntax s;
	int used;

	for (int i = 0; i < argc; i++)
		if (key_lurks(argv[i]))
			return misuse(inv,
			    "a key was given as an argument, where others can "
			    "see it; name a file, or - for standard input");
	if ((used = find_verb(inv, verbs, argc, argv, &next)) == -1)
		return -1;
	read_syntax(inv->verb->syntax, &s);
	used += take_leading(inv, &s, argc - used, argv + used);
	argc -= used;
	argv += used;
	if (s.bare.value[0] != '\0' && argc > 0 &&
	    has_bare(inv->verb, &s, argc, argv)) {
		argc--;
		add_argument(inv, s.bare.value,
		    s.bare_last ? argv[argc] : *argv++);
		if (s.bare.repeats && take_values(inv, &s, &argc, argv) == -1)
			return -1;
	} else if (s.bare.repeats && count_keywords(&s, argc, argv) < argc)
		return misuse(inv, "\"%s\" must come before each %s",
		    argv[argc - 1], s.bare.value);
	else if (s.bare.required)
		return misuse(inv, "%s is missing", s.bare.value);
	if (read_options(inv, &s, argc, argv, &awaited) == -1)
		return -1;
	for (size_t i = 0; i < s.keywords.count; i++)
		if (s.options[i].required &&
		    argument(inv, s.keywords.words[i]) == NULL)
			return misuse(inv, "\"%s %s\" is missing",
			    s.keywords.words[i], s.options[i].value);
	return 0;
}

void
grammar_complete(const struct verb *verbs, int argc, char **argv)
{
	struct invocation inv = { .count = 0 };
	const char *awaited = NULL;
	struct choices next;
	struct syntax s;
	int used = find_verb(&inv, verbs, argc, argv, &next);

	if (used != -1) {
		read_syntax(inv.verb->syntax, &s);
		used += take_leading(&inv, &s, argc - used, argv + used);
		next.count = 0;
		if ((s.bare.value[0] != '\0' && !s.bare_last &&
			(used == argc || !yields_to(&s, argv[used])) &&
			used++ == argc) ||
		    (s.bare.repeats &&
			count_keywords(&s, argc - used, argv + used) <
			    argc - used))
			awaited = s.bare.value;
		else if (read_options(&inv, &s, argc - used, argv + used,
			     &awaited) == 0) {
			next = s.keywords;
			awaited = s.bare_last ? s.bare.value : NULL;
		}
	}
	for (size_t i = 0; i < next.count; i++)
		if (argument(&inv, next.words[i]) == NULL)
			puts(next.words[i]);
	if (awaited != NULL)
		puts(awaited);
}

const char *
argument(const struct invocation *inv, const char *name)
{
	for (size_t i = 0; i < inv->count; i++)
		if (strcmp(inv->arguments[i].name, name) == 0)
			return inv->arguments[i].value;
	return NULL;
}
