/* Imports nvme(1) command lines, and the options in discovery.conf. */
#include "avectl/import/label.h"
#include "avectl/import/readers.h"

#define WORD_SIZE 512
#define ENDINGS "\n;|&"

enum setting {
	SUBSYSTEM,
	HOST,
	SECRET,
	CONTROLLER_SECRET,
	TLS_KEY,
	TLS_IDENTITY,
	SETTINGS
};

static const struct {
	const char *name;
	enum setting setting;
} options[] = { { "nqn", SUBSYSTEM }, { "hostnqn", HOST },
	{ "dhchap-secret", SECRET }, { "kxchap-secret", SECRET },
	{ "dhchap-ctrl-secret", CONTROLLER_SECRET },
	{ "kxchap-ctrl-secret", CONTROLLER_SECRET }, { "tls-key", TLS_KEY },
	{ "tls_key", TLS_KEY }, { "tls-key-identity", TLS_IDENTITY },
	{ NULL, SETTINGS } };

/* The short options, in the order of the settings. */
static const char letters[] = "nqSC";

struct lexer {
	const char *at;
	size_t line;
	char word[WORD_SIZE];
	bool tls;    /* the values of TLS keys are wanted */
	bool unsure; /* the word is too long, or a shell would change it */
};

struct line {
	enum {
		FOREIGN,
		CONNECT, /* to the one subsystem that it names */
		DISCOVER /* to any that it finds */
	} kind;
	size_t number;
	bool keyed;
	const char *fault;
	char values[SETTINGS][WORD_SIZE];
};

/* A line that was copied from a web page may have no-break spaces. */
static size_t
blank_at(const char *s)
{
	return *s == ' ' || *s == '\t'	   ? 1 :
	    strncmp(s, "\xc2\xa0", 2) == 0 ? 2 :
					     0;
}

static void
skip_blanks(struct lexer *x)
{
	for (;; x->at += 2, x->line++) {
		while (blank_at(x->at) > 0)
			x->at += blank_at(x->at);
		if (strncmp(x->at, "\\\n", 2) != 0)
			break;
	}
	if (*x->at == '#')
		x->at += strcspn(x->at, "\n");
}

/* Takes the command's next word, without its quotes. False at its end. */
static bool
next_word(struct lexer *x)
{
	size_t len = 0;
	char quote = 0, c;

	skip_blanks(x);
	if (strchr(ENDINGS, *x->at) != NULL)
		return false;
	x->unsure = false;
	for (; (c = *x->at) != '\0' && c != '\n'; x->at++) {
		if (quote == 0 &&
		    (strchr(ENDINGS, c) != NULL || blank_at(x->at) > 0))
			break;
		if (c == '\\' && x->at[1] == '\n') {
			x->at++;
			x->line++;
		} else if (quote == 0 ? c == '"' || c == '\'' : c == quote)
			quote = (char)(quote == 0 ? c : 0);
		else if (len + 1 < sizeof(x->word))
			x->word[len++] = c;
		else
			x->unsure = true;
	}
	x->word[len] = '\0';
	x->unsure |= quote != 0 || strpbrk(x->word, "$`\\{}<>()*?\t") != NULL;
	return true;
}

/* True if a word after one dash is not -n or -q with a name joined to it. */
static bool
is_long_option(const char *name, size_t len)
{
	static const char *const names[] = { "nqn", "nr-io-queues",
		"nr-write-queues", "nr-poll-queues", "no-retries", "queue-size",
		"quiet", NULL };

	for (size_t i = 0; len > 1 && names[i] != NULL; i++)
		if (strncmp(names[i], name, len) == 0)
			return true;
	return strncmp(name, "nqn.", 4) == 0;
}

/* Returns what an option sets, and any value that is joined to it. */
static enum setting
setting_of(const char *word, const char **value)
{
	const char *name, *letter;
	size_t len;

	*value = NULL;
	if (word[0] != '-' || word[1] == '\0')
		return SETTINGS;
	/* nvme(1) takes long options after one dash as well. */
	name = word + 1 + (word[1] == '-');
	len = strcspn(name, "=");
	for (size_t i = 0; options[i].name != NULL; i++) {
		if (strlen(options[i].name) != len ||
		    strncmp(options[i].name, name, len) != 0)
			continue;
		*value = name[len] == '=' ? name + len + 1 : NULL;
		return options[i].setting;
	}
	if ((letter = strchr(letters, word[1])) == NULL ||
	    is_long_option(name, len))
		return SETTINGS;
	*value = word[2] != '\0' ? word + 2 : NULL;
	return (enum setting)(letter - letters);
}

static void
read_option(struct lexer *x, struct line *l)
{
	const char *value;
	enum setting which = setting_of(x->word, &value);

	/* nvme(1) also takes --tls-key-identity cut short. */
	if (x->tls && x->word[0] == '-' && strstr(x->word, "-tls-key-") != NULL)
		strlcpy(l->values[TLS_IDENTITY], "given", WORD_SIZE);
	if (which != SETTINGS && value == NULL)
		value = next_word(x) ? x->word : "";
	l->keyed |= key_lurks(x->word) ||
	    (x->tls && l->kind != FOREIGN &&
		(which == TLS_KEY || which == TLS_IDENTITY));
	if (which == SETTINGS) {
		if (key_lurks(x->word) || strstr(x->word, "nqn.") != NULL)
			l->fault = x->tls ?
			    "a key or an NQN follows none of -n, -q and "
			    "--tls-key, so the owner is not certain" :
			    "a key or an NQN follows none of -n, -q, -S and "
			    "-C, so the owner is not certain";
	} else if (which == TLS_IDENTITY || (which == TLS_KEY && !x->tls))
		strlcpy(l->values[which], "given", WORD_SIZE);
	else if (x->unsure || (which <= HOST && !may_be_name(value)))
		l->fault = "a name or a key is not written out in full, so the "
			   "owner is not certain";
	else if (l->values[which][0] != '\0' &&
	    strcmp(l->values[which], value) != 0)
		l->fault = "conflict: an option is given twice";
	else
		strlcpy(l->values[which], value, WORD_SIZE);
}

/* Reads up to the first option, and tells the kind of command. */
static bool
read_verb(struct lexer *x, struct line *l)
{
	const char *name;
	bool more = next_word(x);

	if (more && x->word[0] == '-' && x->word[1] != '\0' &&
	    strcmp(x->word, "---") != 0) {
		l->kind = DISCOVER;
		return true;
	}
	while (more &&
	    (strcmp(x->word, "$") == 0 || strcmp(x->word, "sudo") == 0))
		more = next_word(x);
	name = strrchr(x->word, '/');
	if (!more || strcmp(name != NULL ? name + 1 : x->word, "nvme") != 0)
		return more;
	if (!next_word(x))
		return false;
	if (strcmp(x->word, "connect") == 0)
		l->kind = CONNECT;
	else if (strcmp(x->word, "connect-all") == 0 ||
	    strcmp(x->word, "discover") == 0)
		l->kind = DISCOVER;
	return true;
}

/* Reads the next command. False at the end of the text. */
static bool
next_line(struct lexer *x, struct line *l)
{
	for (; *x->at != '\0' && strchr(ENDINGS, *x->at) != NULL; x->at++)
		x->line += *x->at == '\n';
	if (*x->at == '\0')
		return false;
	l->kind = FOREIGN;
	l->number = x->line;
	l->keyed = false;
	l->fault = NULL;
	for (size_t i = 0; i < SETTINGS; i++)
		l->values[i][0] = '\0';
	for (bool more = read_verb(x, l); more; more = next_word(x))
		read_option(x, l);
	return true;
}

bool
looks_like_command_lines(const char *text)
{
	struct lexer x = { .at = text };
	struct line l;
	bool any = false, foreign = false;

	while (!foreign && next_line(&x, &l)) {
		any |= l.keyed;
		foreign = l.keyed && l.kind == FOREIGN;
	}
	explicit_bzero(&x, sizeof(x));
	explicit_bzero(&l, sizeof(l));
	return any && !foreign;
}

static const char *
value_of(const struct line *l, enum setting which)
{
	return l->values[which][0] != '\0' ? l->values[which] : NULL;
}

static void
claim(struct source *s, struct place place, const char *key, const char *nqn,
    enum peer_scope peer_scope, const char *peer)
{
	source_claim(s, place,
	    source_decode(s, place, key, strlen(key), KEY_SECRET), nqn,
	    peer_scope, peer);
}

/* The peers with which a line uses the host's own key. */
static enum peer_scope
host_scope(const struct line *l)
{
	if (value_of(l, SUBSYSTEM) == NULL)
		return l->kind == DISCOVER ? PEER_ALL : PEER_UNKNOWN;
	return l->kind == CONNECT ? PEER_NAMED : PEER_UNKNOWN;
}

static void
claim_tls_key(struct source *s, struct place place, const struct line *l)
{
	const struct key *key =
	    source_decode_tls(s, place, value_of(l, TLS_KEY),
		value_of(l, TLS_IDENTITY) != NULL ? TLS_IDENTIFIED :
						    TLS_CONFIGURED);

	if (key != NULL && value_of(l, HOST) == NULL)
		source_fault(s, place,
		    "--tls-key gives the host's key, but no host is named; add "
		    "-q and the host's NQN");
	else
		source_claim(s, place, key, value_of(l, HOST), host_scope(l),
		    value_of(l, SUBSYSTEM));
	for (enum setting which = SECRET; which <= CONTROLLER_SECRET; which++)
		if (value_of(l, which) != NULL)
			source_skip(s, SKIP_NOT_TLS);
}

static void
claim_line(struct source *s, struct place place, const struct line *l)
{
	const char *host = value_of(l, HOST), *key = value_of(l, SECRET);
	const char *subsystem = value_of(l, SUBSYSTEM);

	if (key != NULL && host == NULL)
		source_fault(s, place,
		    "-S gives the host's secret, but %sno host is named; add "
		    "-q and the host's NQN",
		    subsystem != NULL ? "-n names the subsystem, and " : "");
	else if (key != NULL)
		claim(s, place, key, host, host_scope(l), subsystem);
	key = value_of(l, CONTROLLER_SECRET);
	if (key != NULL && (l->kind != CONNECT || subsystem == NULL))
		source_skip(s, SKIP_NO_OWNER);
	else if (key != NULL)
		claim(s, place, key, subsystem,
		    host != NULL ? PEER_NAMED : PEER_UNKNOWN, host);
	if (value_of(l, TLS_KEY) != NULL)
		source_skip(s, SKIP_TLS_KEY);
}

void
read_command_lines(struct source *s, const char *path, const char *text)
{
	struct lexer x = { .at = text, .line = 1, .tls = s->tls };
	struct line l;

	while (!s->exhausted && next_line(&x, &l)) {
		struct place place = { path, NULL, l.number };

		if (l.keyed && l.fault != NULL)
			source_fault(s, place, "%s", l.fault);
		else if (l.keyed && s->tls)
			claim_tls_key(s, place, &l);
		else if (l.keyed)
			claim_line(s, place, &l);
		if (l.kind != FOREIGN && l.fault == NULL &&
		    value_of(&l, HOST) != NULL && value_of(&l, SECRET) == NULL)
			source_skip_host(s, value_of(&l, HOST));
	}
	explicit_bzero(&x, sizeof(x));
	explicit_bzero(&l, sizeof(l));
}
