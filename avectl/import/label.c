/* The words that are recognised in a list's headings. */
#include <ctype.h>

#include "avectl/import/claims.h"
#include "avectl/import/label.h"

#define WORD_SIZE 32
#define CONTROLLER (LABEL_SUBSYSTEM | LABEL_CONTROLLER)
#define TELLING (LABEL_SIDES | LABEL_PEER | LABEL_KEY | LABEL_NQN)

struct term {
	const char *text;
	unsigned label;
};

/* These count wherever they stand in a heading. */
static const struct term parts[] = { { "host", LABEL_HOST },
	{ "initiator", LABEL_HOST }, { "client", LABEL_HOST },
	{ "subsys", LABEL_SUBSYSTEM },
	{ "subnqn", LABEL_SUBSYSTEM | LABEL_NQN }, { "controller", CONTROLLER },
	{ "ctrl", CONTROLLER }, { "ctlr", CONTROLLER }, { "cntrl", CONTROLLER },
	{ "cntlr", CONTROLLER }, { "target", LABEL_SUBSYSTEM },
	{ "tgt", LABEL_SUBSYSTEM }, { "array", LABEL_SUBSYSTEM },
	{ "peer", LABEL_PEER }, { "partner", LABEL_PARTNER },
	{ "remote", LABEL_PARTNER }, { "authenticator", LABEL_PARTNER },
	{ "secret", LABEL_KEY }, { "key", LABEL_KEY }, { "chap", LABEL_KEY },
	{ "psk", LABEL_KEY }, { "passw", LABEL_KEY }, { "nqn", LABEL_NQN },
	{ "traddr", LABEL_PORT }, { "trsvcid", LABEL_PORT },
	{ "trtype", LABEL_PORT }, { "portal", LABEL_PORT },
	{ "note", LABEL_NOTE }, { "comment", LABEL_NOTE },
	{ "remark", LABEL_NOTE }, { "descr", LABEL_NOTE },
	{ "replace", LABEL_FORMER }, { "former", LABEL_FORMER },
	{ "previous", LABEL_FORMER }, { "rename", LABEL_FORMER },
	{ "legacy", LABEL_FORMER }, { "alias", LABEL_FORMER },
	{ "supersede", LABEL_FORMER }, { NULL, 0 } };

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
	{ "subsystem", LABEL_SUBSYSTEM | LABEL_BARE },
	{ "ctl", CONTROLLER | LABEL_BARE }, { "cntl", CONTROLLER | LABEL_BARE },
	{ "port", LABEL_PORT }, { "transport", LABEL_PORT },
	{ "old", LABEL_FORMER }, { "oldnqn", LABEL_FORMER | LABEL_NQN },
	{ "oldname", LABEL_FORMER }, { "was", LABEL_FORMER }, { NULL, 0 } };

/* These leave a secret with the NQN beside it. Any other word might not. */
static const char *const neutral[] = { "subsystem", "password", "passphrase",
	"credential", "token", "value", "string", "text", "data", "material",
	"name", "dh", "dhhc", "dhhc1", "kx", "hmac", "nvme", "nvmeof", "of",
	"tcp", "tls", "auth", "authentication", "in", "band", "base64",
	"encoded", "format", "sha", "256", "384", "512", "bit", "new", "old",
	"current", "active", "main", "primary", "default", "own", "pre",
	"shared", "generated", "prod", "production", "side", "optional",
	"required", "the", "its", "their", "with", "for", "schl\xc3\xbcssel",
	"geheimnis", "kennwort", "passwort", "cl\xc3\xa9", "clave", "secreto",
	NULL };

static size_t
dash_at(const char *s)
{
	if (strncmp(s, "\xe2\x80", 2) == 0 && (uint8_t)s[2] >= 0x90 &&
	    (uint8_t)s[2] <= 0x95)
		return 3;
	return strncmp(s, "\xe2\x88\x92", 3) == 0 ? 3 : *s == '-';
}

bool
is_option(const char *s)
{
	size_t len = dash_at(s);

	return len > 0 && isalpha((unsigned char)s[len + dash_at(s + len)]);
}

bool
may_be_name(const char *s)
{
	if (*s == '\0' || key_lurks(s))
		return false;
	/* U+2000 to U+203F hold a word processor's dashes, quotes and dots. */
	return strncmp(s, "nqn.", 4) == 0 ||
	    (!ispunct((unsigned char)*s) && strncmp(s, "\xe2\x80", 2) != 0 &&
		dash_at(s) == 0 && strcasestr(s + 1, "nqn.2") == NULL);
}

/* The short options of "nvme connect". */
static unsigned
option_label(char letter)
{
	switch (letter) {
	case 'q':
		return LABEL_NQN | LABEL_HOST;
	case 'n':
		return LABEL_NQN | LABEL_SUBSYSTEM;
	case 'a':
	case 's':
	case 't':
		return LABEL_PORT;
	case 'S':
		return LABEL_KEY | LABEL_HOST;
	case 'C':
		return LABEL_KEY | CONTROLLER;
	default:
		return 0;
	}
}

unsigned
label_of(const char *text)
{
	char word[WORD_SIZE];
	uint32_t letters = 0; /* a set, to skip most searches */
	unsigned label = 0;
	size_t len = 0;

	for (const char *s = text; *s != '\0' && len + 1 < sizeof(word); s++)
		if (isalnum((unsigned char)*s))
			word[len++] = (char)tolower((unsigned char)*s);
	word[len] = '\0';
	if (len == 1 && is_option(text))
		return option_label(strchr(text, '\0')[-1]);
	if (len < 3)
		return 0;
	for (const char *s = text; *s != '\0'; s++)
		letters |= 1U << (((unsigned char)*s - 1U) & 31);
	for (const struct term *t = wholes; t->text != NULL; t++)
		if (strcmp(word, t->text) == 0)
			return t->label;
	for (const struct term *t = parts; t->text != NULL; t++)
		if ((letters & 1U << (*t->text - 'a')) &&
		    strcasestr(text, t->text) != NULL)
			label |= t->label |
			    (strcmp(word, t->text) == 0 ? LABEL_BARE : 0);
	for (size_t i = 0; second_keys[i] != NULL; i++)
		if (strstr(word, second_keys[i]) != NULL)
			label |= LABEL_KEY | CONTROLLER;
	return label;
}

static size_t
longer(size_t best, const char *s, const char *word)
{
	size_t len;

	if ((*s | 0x20) != (*word | 0x20))
		return best;
	len = strlen(word);
	return len > best && strncasecmp(s, word, len) == 0 ? len : best;
}

/* The length of the known word or the year that begins here, or 0. */
static size_t
known_at(const char *s)
{
	size_t len = strspn(s, "0123456789") == 4 ? 4 : 0;

	for (const struct term *t = parts; t->text != NULL; t++)
		if (t->label & TELLING)
			len = longer(len, s, t->text);
	for (size_t i = 0; neutral[i] != NULL; i++)
		len = longer(len, s, neutral[i]);
	len = longer(longer(len, s, "dhhc-1"), s, "ckey");
	return len > 0 ? longer(longer(0, s + len, "s"), s + len, "'s") + len :
			 0;
}

uint32_t
qualifier_of(const char *s)
{
	uint32_t hash = 0;
	size_t len;

	if (is_option(s) && isalpha((unsigned char)s[dash_at(s)]) &&
	    s[dash_at(s) + 1] == '\0' && label_of(s) != 0)
		return 0;
	for (; *s != '\0'; s += MAXIMUM(len, 1)) {
		unsigned char c = (unsigned char)*s;

		if ((len = MAXIMUM(known_at(s), dash_at(s))) == 0 &&
		    (isalnum(c) || c >= 0x80))
			hash = (hash * 131 + (uint32_t)tolower(c)) | 1U << 31;
	}
	return hash;
}
