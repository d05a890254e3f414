/* nvme-fabrics.conf, of nvme-cli 3. */
#include "avectl/import/source.h"
#include "common/text.h"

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
	SETTINGS
};

struct section {
	enum kind kind;
	struct value {
		const char *text; /* NULL if not given, and empty if unset */
		struct place place;
		struct key key;
	} values[SETTINGS];
};

/* The first section is [Host], wherever that stands. */
struct ini {
	struct source *source;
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
setting_of(const char *name, enum kind kind)
{
	if (strcasecmp(name, kind == HOST ? "hostnqn" : "nqn") == 0)
		return NAME;
	if (strncasecmp(name, "kxchap-", 7) != 0 &&
	    strncasecmp(name, "dhchap-", 7) != 0)
		return SETTINGS;
	if (strcasecmp(name + 7, "secret") == 0)
		return SECRET;
	return strcasecmp(name + 7, "ctrl-secret") == 0 ? CONTROLLER_SECRET :
							  SETTINGS;
}

static void
read_setting(struct source *s, struct section *section, char *line,
    struct place place)
{
	const char *name = trim(strsep(&line, "="));
	const char *text = line != NULL ? trim(line) : NULL;
	enum setting which = setting_of(name, section->kind);
	struct value *v;

	if (text == NULL || key_lurks(name))
		source_fault(s, place, "expected a [Section], or name = value");
	else if (strcasecmp(name, "tls-key") == 0 && *text != '\0')
		source_skip(s, SKIP_TLS_KEY);
	else if (which == SETTINGS || section->kind == OTHER) {
		if (key_lurks(text))
			source_fault(s, place,
			    "it is not clear whose key this is");
	} else if (strstr(text, " #") || strstr(text, " ;"))
		source_fault(s, place, "a comment needs a line of its own");
	else if ((v = &section->values[which])->text != NULL) {
		if (strcmp(v->text, text) != 0)
			source_fault(s, place,
			    "conflict: line %zu gave this another value",
			    v->place.line);
	} else {
		v->text = text;
		v->place = place;
		if (which != NAME && *text != '\0')
			source_decode(s, place, text, strlen(text), KEY_SECRET,
			    &v->key);
	}
}

static struct section *
add_section(struct ini *ini, enum kind kind)
{
	struct section *all =
	    array_grow(ini->sections, ini->count, &ini->cap, sizeof(*all));

	if (all == NULL) {
		ini->source->exhausted = true;
		return NULL;
	}
	ini->sections = all;
	all[ini->count].kind = kind;
	return &all[ini->count++];
}

static void
claim_all(struct ini *ini)
{
	const struct value *host = ini->sections->values, *own, *v;
	struct source *s = ini->source;
	const char *nqn;
	bool inherited = false;

	source_claim(s, host[SECRET].place, host[NAME].text, "",
	    &host[SECRET].key);
	for (size_t i = 1; i < ini->count; i++) {
		if (ini->sections[i].kind == OTHER)
			continue;
		own = ini->sections[i].values;
		nqn = own[NAME].text;
		if (nqn == NULL && ini->sections[i].kind == DISCOVERY)
			nqn = NQN_DISCOVERY;
		v = own[SECRET].text != NULL ? &own[SECRET] : &host[SECRET];
		if (v == &own[SECRET] ||
		    (host[NAME].text != NULL && nqn != NULL))
			source_claim(s, v->place, host[NAME].text, nqn,
			    &v->key);
		v = (own[CONTROLLER_SECRET].text != NULL ? own : host) +
		    CONTROLLER_SECRET;
		inherited |= v == &host[CONTROLLER_SECRET];
		source_claim(s, v->place, nqn,
		    host[NAME].text != NULL ? host[NAME].text : "", &v->key);
	}
	if (host[CONTROLLER_SECRET].key.len > 0 && !inherited)
		source_skip(s, SKIP_NO_OWNER);
}

void
read_ini(struct source *s, const char *path, char *text)
{
	struct ini ini = { .source = s };
	struct place place = source_place(s, "%s", path);
	struct section *section = add_section(&ini, HOST);
	char *line;

	if (section != NULL)
		section = add_section(&ini, OTHER);
	while (section != NULL && (line = strsep(&text, "\n")) != NULL) {
		place.line++;
		line += strspn(line, " \t");
		if (*line == '[')
			section = kind_of(line) == HOST ?
			    ini.sections :
			    add_section(&ini, kind_of(line));
		else if (*line != '#' && *line != ';' && *trim(line) != '\0')
			read_setting(s, section, line, place);
	}
	if (section != NULL)
		claim_all(&ini);
	freezero(ini.sections, ini.count * sizeof(*section));
}
