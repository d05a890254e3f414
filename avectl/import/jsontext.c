#include <json-c/json.h>

#include "avectl/import/jsontext.h"

#define SPACE " \t\n"
#define DIGITS "0123456789"
#define SCALAR_END SPACE ",]}"

static size_t
blanks(const char *s)
{
	size_t n = 0;

	while (s[n] == ' ' || s[n] == '\n' || s[n] == '\t')
		n++;
	return n;
}

/* Has json-c parse one scalar. NULL if it is none. */
static struct json_object *
parse_scalar(const char *s, size_t len)
{
	char copy[JSON_TEXT_SIZE];
	struct json_tokener *tokener;
	struct json_object *value;

	if (len >= sizeof(copy) || (tokener = json_tokener_new_ex(1)) == NULL)
		return NULL;
	memcpy(copy, s, len);
	copy[len] = '\0';
	/* Strings are checked already, and json-c 0.18 would refuse UTF-8. */
	json_tokener_set_flags(tokener, *s == '"' ? 0 : JSON_TOKENER_STRICT);
	value = json_tokener_parse_ex(tokener, copy, (int)len + 1);
	json_tokener_free(tokener);
	explicit_bzero(copy, len);
	return value;
}

const char *
jsontext_annotation(const char *s)
{
	if (*s == '#' || strncmp(s, "//", 2) == 0 || strncmp(s, "/*", 2) == 0)
		return "a comment";
	if (strncmp(s, "```", 3) == 0 || strncmp(s, "~~~", 3) == 0)
		return "a Markdown fence";
	return NULL;
}

static int
expected(const char *at, const char *what, struct error *err)
{
	if (*at == '\0')
		return fail(err, "bad JSON: unexpected end of data");
	if (jsontext_annotation(at) != NULL)
		return fail(err, "bad JSON: it cannot hold %s; delete that",
		    jsontext_annotation(at));
	return fail(err, "bad JSON: expected %s", what);
}

static int
check_string(const char **at, struct error *err)
{
	if (**at != '"')
		return expected(*at, "a name in double quotes", err);
	for (++*at; *(*at += strcspn(*at, "\"\\")) != '"'; *at += 2) {
		const char *s = *at;

		if (s[0] == '\0' || s[1] == '\0')
			return expected("", "", err);
		if (s[1] == 'u' ? strspn(s + 2, DIGITS "abcdefABCDEF") < 4 :
				  strchr("\"\\/bfnrt", s[1]) == NULL)
			return expected(s, "an escape after \\", err);
	}
	++*at;
	return 0;
}

static int
check_scalar(const char **at, struct error *err)
{
	size_t len = strcspn(*at, SCALAR_END);
	struct json_object *value;

	if (len == 0 || strchr("-" DIGITS "tfnNI", **at) == NULL)
		return expected(*at, "a value", err);
	/* To json-c, null looks like a failure; whole numbers are common. */
	if (strspn(*at, DIGITS) < len &&
	    (len != 4 || strncmp(*at, "null", 4) != 0)) {
		if ((value = parse_scalar(*at, len)) == NULL)
			return expected(*at, "a value", err);
		json_object_put(value);
	}
	*at += len;
	return 0;
}

static int
check_name(const char **at, struct error *err)
{
	*at += blanks(*at);
	if (check_string(at, err) == -1)
		return -1;
	if (*(*at += blanks(*at)) != ':')
		return expected(*at, "a colon", err);
	++*at;
	return 0;
}

static int
check_value(const char **at, size_t depth, struct error *err)
{
	char opening = *(*at += blanks(*at));
	char closing = opening == '{' ? '}' : ']';

	if (opening == '"')
		return check_string(at, err);
	if (opening != '{' && opening != '[')
		return check_scalar(at, err);
	if (depth == JSON_DEPTH_MAX)
		return fail(err,
		    "the JSON is nested deeper than the limit of %d",
		    JSON_DEPTH_MAX);
	if ((*at)[1 + blanks(*at + 1)] == closing)
		*at += 1 + blanks(*at + 1);
	while (**at != closing) {
		++*at;
		if ((*at)[blanks(*at)] == closing)
			return fail(err,
			    "bad JSON: a comma cannot follow the last item; "
			    "delete it");
		if ((opening == '{' && check_name(at, err) == -1) ||
		    check_value(at, depth + 1, err) == -1)
			return -1;
		if (*(*at += blanks(*at)) != ',' && **at != closing)
			return expected(*at, "a comma or a closing bracket",
			    err);
	}
	++*at;
	return 0;
}

int
jsontext_check(const char *text, const char **where, struct error *err)
{
	*where = text;
	if (check_value(where, 0, err) == -1)
		return -1;
	if (*(*where += blanks(*where)) != '\0')
		return expected(*where, "nothing after the document", err);
	return 0;
}

size_t
jsontext_span(const char *value)
{
	const char *s = value;
	size_t depth = 0;

	if (*s != '"' && *s != '{' && *s != '[')
		return strcspn(s, SCALAR_END);
	do {
		if (*s == '"')
			for (s++; *s != '"'; s++)
				s += *s == '\\';
		else if (*s == '{' || *s == '[')
			depth++;
		else if (*s == '}' || *s == ']')
			depth--;
		s++;
	} while (depth > 0);
	return (size_t)(s - value);
}

char *
jsontext_first(char *s)
{
	s += 1 + blanks(s + 1);
	return *s == '}' || *s == ']' ? NULL : s;
}

char *
jsontext_next(char *s)
{
	s += jsontext_span(s);
	s += blanks(s);
	return *s == ',' ? s + 1 + blanks(s + 1) : NULL;
}

char *
jsontext_value(char *s)
{
	s += jsontext_span(s);
	s += blanks(s) + 1;
	return s + blanks(s);
}

const char *
jsontext_string(const char *s, char *to)
{
	size_t len = jsontext_span(s);
	struct json_object *value;
	bool whole;

	if (len >= JSON_TEXT_SIZE)
		return "the text is longer than the limit of 4 KiB";
	if (memchr(s, '\\', len) == NULL) {
		memcpy(to, s + 1, len - 2);
		to[len - 2] = '\0';
		return NULL;
	}
	if ((value = parse_scalar(s, len)) == NULL)
		return "the text cannot be decoded";
	whole = strlcpy(to, json_object_get_string(value), JSON_TEXT_SIZE) ==
	    (size_t)json_object_get_string_len(value);
	json_object_put(value);
	return whole ? NULL : "the text holds a NUL";
}
