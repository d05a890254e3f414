/* Imports nvme-cli 3's nvme-fabrics.conf. */
#include <fnmatch.h>
#include <stdio.h>

#include "avectl/import/files.h"
#include "avectl/import/label.h"
#include "avectl/import/readers.h"
#include "common/util/file.h"
#include "common/util/text.h"

enum kind {
	OTHER,
	HOST,
	SUBSYSTEM,
	DISCOVERY
};

enum setting {
	NAME,
	SECRET,
	CONTROLLER_SECRET,
	TLS_KEY,
	TLS_IDENTITY,
	SETTINGS
};

struct section {
	enum kind kind;
	struct value {
		const char *text; /* NULL if not given, and empty if unset */
		size_t line;
		const struct key *key;
	} values[SETTINGS];
};

/* The first section is [Host], wherever that stands. */
struct ini {
	struct source *source;
	const char *file;
	bool on_disk;
	struct value stray; /* a host's name that nvme-cli would ignore */
	bool strays_differ;
	struct section *sections;
	size_t count, cap;
};

static enum kind
kind_of(const char *line)
{
	static const char *const headings[] = { [HOST] = "[Host]",
		[SUBSYSTEM] = "[Subsystem]",
		[DISCOVERY] = "[Discovery Controller]" };

	for (enum kind kind = HOST; kind <= DISCOVERY; kind++)
		if (strncasecmp(line, headings[kind], strlen(headings[kind])) ==
		    0)
			return kind;
	return OTHER;
}

bool
looks_like_ini(const char *text)
{
	for (; text != NULL; text = strchr(text, '\n'))
		if (kind_of(text += strspn(text, " \t\n")) != OTHER)
			return true;
	return false;
}

static char *
trim(char *text)
{
	const char *start = text;
	size_t len = strlen(text);

	text_trim(&start, &len, true);
	text += start - text;
	text[len] = '\0';
	return text;
}

static enum setting
setting_of(const char *name, enum kind kind, bool tls)
{
	if (strcasecmp(name, kind == HOST ? "hostnqn" : "nqn") == 0)
		return NAME;
	if (tls && strcasecmp(name, "tls-key") == 0)
		return TLS_KEY;
	if (tls && strcasecmp(name, "tls-key-identity") == 0)
		return TLS_IDENTITY;
	if (strncasecmp(name, "kxchap-", 7) != 0 &&
	    strncasecmp(name, "dhchap-", 7) != 0)
		return SETTINGS;
	if (strcasecmp(name + 7, "secret") == 0)
		return SECRET;
	return strcasecmp(name + 7, "ctrl-secret") == 0 ? CONTROLLER_SECRET :
							  SETTINGS;
}

static void
note_stray_host(struct ini *ini, enum kind kind, const char *name,
    const char *text, size_t line)
{
	if (*text == '\0' ||
	    (strcasestr(text, "hostnqn=") == NULL &&
		(strcasestr(name, "nqn") == NULL ||
		    (kind != HOST && strcasestr(name, "host") == NULL))))
		return;
	if (ini->stray.text == NULL)
		ini->stray = (struct value){ text, line, NULL };
	ini->strays_differ |= strcmp(ini->stray.text, text) != 0;
}

static void
read_setting(struct ini *ini, struct section *section, char *line,
    struct place place)
{
	struct source *s = ini->source;
	const char *name = trim(strsep(&line, "="));
	const char *text = line != NULL ? trim(line) : NULL;
	enum setting which = setting_of(name, section->kind, s->tls);
	struct value *v;

	if (text == NULL || key_lurks(name))
		source_fault(s, place, "expected a [Section], or name = value");
	else if (!s->tls && strcasecmp(name, "tls-key") == 0 && *text != '\0')
		source_skip(s, SKIP_TLS_KEY);
	else if (which == SETTINGS || section->kind == OTHER) {
		if (key_lurks(text))
			source_fault(s, place,
			    "it is not clear whose key this is");
		note_stray_host(ini, section->kind, name, text, place.line);
	} else if (strstr(text, " #") || strstr(text, " ;"))
		source_fault(s, place, "a comment needs a line of its own");
	else if ((v = &section->values[which])->text != NULL) {
		if (strcmp(v->text, text) != 0)
			source_fault(s, place,
			    "conflict: line %zu gave this another value",
			    v->line);
	} else {
		v->text = text;
		v->line = place.line;
		if ((which == SECRET || which == CONTROLLER_SECRET) &&
		    *text != '\0')
			v->key = source_decode(s, place, text, strlen(text),
			    KEY_SECRET);
	}
}

static struct section *
add_section(struct ini *ini, enum kind kind)
{
	struct section *all = source_grow(ini->source, ini->sections,
	    ini->count, &ini->cap, sizeof(*all));

	if (all == NULL)
		return NULL;
	ini->sections = all;
	all[ini->count].kind = kind;
	return &all[ini->count++];
}

/* Reads the hostnqn file beside this one, or beside its folder of drop-ins. */
static const char *
default_host(const struct ini *ini, struct buf *b)
{
	char folder[PATH_MAX], path[LONG_PATH], *text;
	struct place place = { .file = path };

	file_split(ini->file, folder);
	snprintf(path, sizeof(path), "%s/hostnqn", folder);
	if (is_absent(path) && fnmatch("*.conf.d", folder, 0) == 0) {
		strlcpy(path, folder, sizeof(path));
		file_split(path, folder);
		snprintf(path, sizeof(path), "%s/hostnqn", folder);
	}
	if (!ini->on_disk || is_absent(path) ||
	    !load_found(ini->source, place, path, KEY_FILE_MAX, b))
		return NULL;
	text = trim((char *)b->data);
	if (may_be_name(text) && strpbrk(text, " \t\n") == NULL)
		return text;
	if (*text != '\0')
		source_fault(ini->source, place, "expected one NQN, alone");
	return NULL;
}

static void
claim(struct ini *ini, const struct value *v, const char *nqn,
    enum peer_scope peer_scope, const char *peer)
{
	source_claim(ini->source, (struct place){ ini->file, NULL, v->line },
	    v->key, nqn, peer_scope, peer);
}

static bool
is_set(const struct value *v)
{
	return v->text != NULL && *v->text != '\0';
}

static const char *
subsystem_of(const struct section *section)
{
	const char *nqn = section->values[NAME].text;

	return nqn == NULL && section->kind == DISCOVERY ? NQN_DISCOVERY : nqn;
}

/* A section's own value, or else that of [Host]. */
static struct value *
value_in(struct ini *ini, size_t section, enum setting which)
{
	struct value *own = &ini->sections[section].values[which];

	return own->text != NULL ? own : &ini->sections->values[which];
}

/* Files that are converted from config.json keep any finished key of that. */
static void
decode_tls_key(struct ini *ini, struct value *v, bool identified)
{
	v->key = source_decode_tls(ini->source,
	    (struct place){ ini->file, NULL, v->line }, v->text,
	    identified ? TLS_IDENTIFIED : TLS_DOUBTFUL);
}

static void
claim_tls_keys(struct ini *ini, const char *host)
{
	struct value *general = value_in(ini, 0, TLS_KEY), *v;
	bool identified = false;
	const char *nqn;

	/* The key of [Host] is finished if any section gives it an identity. */
	for (size_t i = 0; i < ini->count; i++)
		identified |= value_in(ini, i, TLS_KEY) == general &&
		    is_set(value_in(ini, i, TLS_IDENTITY));
	decode_tls_key(ini, general, identified);
	claim(ini, general, host, PEER_ALL, NULL);
	for (size_t i = 1; i < ini->count; i++) {
		nqn = subsystem_of(&ini->sections[i]);
		if ((v = value_in(ini, i, TLS_KEY)) != general)
			decode_tls_key(ini, v,
			    is_set(value_in(ini, i, TLS_IDENTITY)));
		if (v != general || (host != NULL && nqn != NULL))
			claim(ini, v, host, PEER_NAMED, nqn);
	}
}

static void
claim_secrets(struct ini *ini, const char *host)
{
	const struct value *general = ini->sections->values, *own, *v;
	const char *nqn;
	bool inherited = false, given = is_set(&general[SECRET]);

	claim(ini, &general[SECRET], host, PEER_ALL, NULL);
	for (size_t i = 1; i < ini->count; i++) {
		own = ini->sections[i].values;
		nqn = subsystem_of(&ini->sections[i]);
		v = value_in(ini, i, SECRET);
		given |= is_set(v);
		if (v == &own[SECRET] || (host != NULL && nqn != NULL))
			claim(ini, v, host, PEER_NAMED, nqn);
		v = value_in(ini, i, CONTROLLER_SECRET);
		inherited |= v == &general[CONTROLLER_SECRET];
		claim(ini, v, nqn, host != NULL ? PEER_NAMED : PEER_UNKNOWN,
		    host);
	}
	if (!given && host != NULL)
		source_skip_host(ini->source, host);
	if (general[CONTROLLER_SECRET].key != NULL && !inherited)
		source_skip(ini->source, SKIP_NO_OWNER);
}

static void
finish(struct ini *ini)
{
	const char *host = ini->sections->values[NAME].text;
	struct buf b = { 0 };

	if (host == NULL || *host == '\0')
		host = default_host(ini, &b);
	if (ini->stray.text != NULL &&
	    (host == NULL || ini->strays_differ ||
		strcmp(host, ini->stray.text) != 0))
		source_fault(ini->source,
		    (struct place){ ini->file, NULL, ini->stray.line },
		    "the host is not certain: only hostnqn in [Host] names it");
	else if (ini->source->tls)
		claim_tls_keys(ini, host);
	else
		claim_secrets(ini, host);
	buf_free(&b);
}

void
read_ini(struct source *s, const char *path, bool on_disk, char *text)
{
	struct ini ini = { .source = s, .file = path, .on_disk = on_disk };
	struct place place = { .file = path };
	struct section other = { .kind = OTHER };
	struct section *section = add_section(&ini, HOST) ? &other : NULL;
	char *line;

	while (section != NULL && (line = strsep(&text, "\n")) != NULL) {
		place.line++;
		line += strspn(line, " \t");
		if (*line == '[' && kind_of(line) == OTHER)
			section = &other;
		else if (*line == '[')
			section = kind_of(line) == HOST ?
			    ini.sections :
			    add_section(&ini, kind_of(line));
		else if (*line != '#' && *line != ';' && *trim(line) != '\0')
			read_setting(&ini, section, line, place);
	}
	if (section != NULL)
		finish(&ini);
	free(ini.sections);
}
