#include <ctype.h>

#include "avectl/import/detect.h"
#include "avectl/import/jsontext.h"
#include "avectl/import/label.h"
#include "avectl/import/readers.h"
#include "common/util/text.h"

#define SPACE " \t\n"
#define BLANKS " \t\"'"
#define SEPARATORS ",;|"

enum look {
	LOOK_EMPTY,    /* neither a key nor an NQN */
	LOOK_ROW,      /* as a list would have it */
	LOOK_LONE_KEY, /* a row whose other columns are empty or missing */
	LOOK_FOREIGN,  /* a setting, a command or markup */
	LOOKS
};

static bool
looks_like_json(const char *text)
{
	text += strspn(text, SPACE);
	if (*text != '[')
		return *text == '{';
	text += 1 + strspn(text + 1, SPACE);
	return *text == '{' || *text == '[' || *text == ']';
}

static bool
begins_with_program(const char *line)
{
	static const char *const programs[] = { "nvme", "nvmetcli", "rpc.py",
		"spdk_rpc", "sudo", "ssh", "echo", "printf", "export", "mkdir",
		"ln", NULL };
	size_t len = strcspn(line, " " SEPARATORS "\t");
	const char *name = line + len;

	if (line[len] != ' ')
		return false;
	if (*line == '$' || strncmp(line, "./", 2) == 0)
		return true;
	while (name > line && name[-1] != '/')
		name--;
	len -= (size_t)(name - line);
	if (len > 3 &&
	    (strncmp(name + len - 3, ".sh", 3) == 0 ||
		strncmp(name, "connect", 7) == 0))
		return true;
	for (size_t i = 0; programs[i] != NULL; i++)
		if (strlen(programs[i]) == len &&
		    strncmp(name, programs[i], len) == 0)
			return true;
	return false;
}

static bool
begins_with_assignment(const char *line)
{
	const char *s = line;

	while (isalnum((unsigned char)*s) || *s == '_')
		s++;
	return s > line && *s == '=';
}

/* Returns the word before a point, without crossing anything but "gap". */
static const char *
word_before(const char *line, const char *at, const char *gap, size_t *len)
{
	const char *end;

	while (at > line && strchr(gap, at[-1]) != NULL)
		at--;
	for (end = at; at > line && strchr(BLANKS SEPARATORS, at[-1]) == NULL;)
		at--;
	*len = (size_t)(end - at);
	return at;
}

/* True if what stands at that point is an option's or a setting's value. */
static bool
is_value(const char *line, const char *at)
{
	size_t len;
	const char *word = word_before(line, at, BLANKS SEPARATORS, &len);

	if (len > 1 && is_option(word))
		return true;
	if (at > line && strchr("=:>/[({", at[-1]) != NULL)
		return true;
	word = word_before(line, at, BLANKS, &len);
	if (len == 0 || strchr(":=", word[len - 1]) == NULL ||
	    key_sniff(word, len) != KEY_ANY)
		return false;
	/* "NQN = KEY" is a row, and not a setting. */
	return len > 1 ||
	    strncasecmp(word_before(line, word, BLANKS, &len), "nqn.", 4) != 0;
}

static const char *
find_key(const char *line)
{
	if (!key_lurks(line))
		return NULL;
	for (size_t left = strlen(line); left > 0; line++, left--)
		if (key_sniff(line, left) != KEY_ANY &&
		    memchr(line, ':', MINIMUM(left, 13)) != NULL)
			return line;
	return NULL;
}

static enum look
look_of(const char *line, const char *key)
{
	const char *nqn = strcasestr(line, "nqn.");

	if (*line == '#' || (key == NULL && nqn == NULL))
		return LOOK_EMPTY;
	if (is_psk_identity(line))
		return LOOK_ROW;
	if (begins_with_program(line) || begins_with_assignment(line) ||
	    is_value(line, key != NULL ? key : nqn))
		return LOOK_FOREIGN;
	if (nqn == NULL && key != NULL && key <= line + strspn(line, "- \"'") &&
	    strpbrk(key, SEPARATORS " \t") == NULL)
		return *line == '-' ? LOOK_FOREIGN : LOOK_LONE_KEY;
	return LOOK_ROW;
}

/* True for a line without keys that only a shell script would have. */
static bool
is_shell(const char *line)
{
	static const char *const marks[] = { "$(", "${", "\"$", "() {", "; do",
		"; then", " && ", NULL };
	static const char *const starts[] = { "modprobe ", "systemctl ",
		"source /", "source .", ". ", "cd /", "exit ", "export ",
		NULL };
	const char *second = line + strcspn(line, " ");

	for (size_t i = 0; marks[i] != NULL; i++)
		if (strstr(line, marks[i]) != NULL)
			return true;
	for (size_t i = 0; starts[i] != NULL; i++)
		if (strncmp(line, starts[i], strlen(starts[i])) == 0)
			return true;
	return (begins_with_assignment(line) &&
		   strncmp(line, "sep=", 4) != 0) ||
	    (islower((unsigned char)*line) && *second == ' ' &&
		is_option(second + 1));
}

/* What the lines around the rows say of the whole text. */
struct context {
	bool section, mapping; /* "[name]" so far, and "name:" just above */
	bool shell, spaced;    /* a script's line, and a row cut by blanks */
	bool foreign;
};

static void
read_context(struct context *f, const char *line, const char *key)
{
	size_t len = strlen(line);

	while (len > 0 && strchr(SPACE, line[len - 1]) != NULL)
		len--;
	if (len == 0 || *line == '#')
		return;
	if (key != NULL) {
		f->spaced |= strpbrk(line, SEPARATORS "\t") == NULL;
		f->foreign |= (f->mapping && strncmp(line, "- ", 2) == 0) ||
		    (f->section && memchr(line, '=', (size_t)(key - line)));
	} else if (*line == '[' && line[len - 1] == ']') {
		f->section = true;
		f->foreign |=
		    (label_of(line) & (LABEL_KEY | LABEL_SUBSYSTEM)) != 0;
	} else
		f->shell |= is_shell(line);
	f->mapping = key == NULL && line[len - 1] == ':';
	f->foreign |= (f->shell && f->spaced) ||
	    (f->mapping && strcspn(line, " " SEPARATORS) >= len &&
		strcasestr(line, "_key") != NULL);
}

/* One good row makes a list, unless it stands in a script, INI or YAML. */
static enum look
look_of_text(char *text)
{
	bool keyed[LOOKS] = { false }, keyless[LOOKS] = { false };
	struct context context = { false };

	for (char *end, last = '\n'; last != '\0'; text = end + 1) {
		const char *key;

		text += strspn(text, SPACE);
		end = text + strcspn(text, "\n");
		last = *end;
		*end = '\0';
		key = find_key(text);
		if (!keyed[LOOK_ROW])
			(key != NULL ? keyed : keyless)[look_of(text, key)] =
			    true;
		read_context(&context, text, key);
		*end = last;
	}
	if (context.foreign)
		return LOOK_FOREIGN;
	if (keyed[LOOK_ROW])
		return LOOK_ROW;
	if (keyed[LOOK_FOREIGN] || keyless[LOOK_FOREIGN])
		return LOOK_FOREIGN;
	if (keyless[LOOK_ROW] || keyed[LOOK_EMPTY] || keyed[LOOK_LONE_KEY])
		return LOOK_ROW;
	return LOOK_EMPTY;
}

/* Reports what stands before JSON. False if no line begins a JSON object. */
static bool
report_json_preamble(struct source *s, const char *path, const char *text)
{
	struct place place = { path, NULL, 1 };
	const char *cause = "other text";

	for (size_t line = 1; *text != '\0'; line++) {
		text += strspn(text, " \t[");
		if (jsontext_annotation(text) != NULL) {
			cause = jsontext_annotation(text);
			place.line = line;
		}
		if (*text == '{' && text[1 + strspn(text + 1, SPACE)] == '"') {
			source_fault(s, place,
			    "bad JSON: %s stands before it; keep only the JSON",
			    cause);
			return true;
		}
		text += strcspn(text, "\n");
		text += *text == '\n';
	}
	return false;
}

void
source_parse_text(struct source *s, const char *path, bool on_disk,
    struct buf *b)
{
	char *text = (char *)b->data;
	bool script =
	    strncmp(text, "#!/", 3) == 0 || strncmp(text, "#! /", 4) == 0;
	enum look look = LOOK_FOREIGN;

	if (looks_like_json(text))
		read_json(s, path, text);
	else if (!script && looks_like_ini(text))
		read_ini(s, path, on_disk, text);
	else if (!script && looks_like_command_lines(text))
		read_command_lines(s, path, text);
	else if (!script && (look = look_of_text(text)) == LOOK_ROW)
		read_list(s, path, text, b->len);
	else if (!script && report_json_preamble(s, path, text))
		return;
	else if (look == LOOK_EMPTY)
		s->hint = "no line or column holds a DHHC-1 key; " FORMATS_READ;
	else
		source_fault(s, (struct place){ .file = path },
		    "this is no format that avectl reads; %s", FORMATS_READ);
}

void
source_parse(struct source *s, const char *path, bool on_disk, struct buf *b)
{
	struct place place = { .file = path };
	struct error err;

	s->size += b->len;
	if (b->len >= 4 &&
	    (memcmp(b->data, "PK\3\4", 4) == 0 ||
		memcmp(b->data, "\xd0\xcf\x11\xe0", 4) == 0))
		source_fault(s, place,
		    "this is a workbook or an archive; save the sheet as CSV");
	else if (text_decode(b, &err) == -1)
		source_fault(s, place, "%s", err.text);
	else
		source_parse_text(s, path, on_disk, b);
}
