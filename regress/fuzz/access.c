/* Whatever the names, a line is one JSON object from which they can be read. */
#include <json-c/json.h>

#include "aved/verifier/log/accessline.h"
#include "common/util/text.h"
#include "regress/fuzz/fuzz.h"

#define MEMBERS 9

static void
check_name(struct json_object *parent, const char *member, const char *name,
    size_t len)
{
	struct json_object *o = json_object_object_get(parent, member);
	struct buf want = { 0 };
	uint32_t c;

	len = MINIMUM(len, ACCESS_NAME_MAX);
	for (size_t i = 0, n; i < len; i += MAXIMUM(n, 1)) {
		if ((n = utf8_next(name + i, len - i, &c)) > 0)
			buf_put(&want, name + i, n);
		else
			buf_printf(&want, "\\x%02x", (uint8_t)name[i]);
	}
	HOLDS(json_object_is_type(o, json_type_string) &&
	    (size_t)json_object_get_string_len(o) == want.len);
	HOLDS(want.len == 0 ||
	    memcmp(json_object_get_string(o), want.data, want.len) == 0);
	buf_free(&want);
}

static struct json_object *
tokenize(const char *line, size_t len, int flags)
{
	struct json_tokener *t = json_tokener_new();
	struct json_object *o;

	HOLDS(t != NULL);
	json_tokener_set_flags(t, flags);
	o = json_tokener_parse_ex(t, line, (int)len);
	HOLDS(o != NULL && json_tokener_get_parse_end(t) == len &&
	    json_object_object_length(o) == MEMBERS);
	json_tokener_free(t);
	return o;
}

/* Strict, json-c 0.18 refuses UTF-8, so it judges the syntax of a plain copy.
 */
static struct json_object *
parse(const char *line, size_t len)
{
	char plain[ACCESS_LINE_MAX];
	uint32_t c;

	HOLDS(len <= ACCESS_LINE_MAX && line[--len] == '\n');
	for (size_t i = 0, n; i < len; i += n) {
		HOLDS((n = utf8_next(line + i, len - i, &c)) > 0 &&
		    !text_hidden(c));
		memset(plain + i, n == 1 ? line[i] : '?', n);
	}
	json_object_put(tokenize(plain, len, JSON_TOKENER_STRICT));
	return tokenize(line, len, 0);
}

/* The input is every name at once, and its first bytes are the rest too. */
static void
try_name(const char *name, size_t len)
{
	static struct access_cache cache;
	struct cursor in = CURSOR(name, len);
	struct request r = { .responder = name,
		.responder_len = (uint8_t)MINIMUM(len, UINT8_MAX) };
	char *line = malloc(ACCESS_LINE_MAX), *text = strndup(name, len);
	struct keyrow row = { text, len % 2, { .kind = KEY_SECRET },
		.version = UINT64_MAX };
	struct address from;
	struct access a = { 0, &r, name, len, &from, len % CAUSES, &row, text };
	struct json_object *o;

	HOLDS(line != NULL && text != NULL);
	r.role = get_u8(&in);
	a.time = (int64_t)get_u64(&in) >> (len % 64);
	get_copy(&in, &from, sizeof(from));
	o = parse(line, access_format(&cache, &a, line));
	check_name(o, "responder", name, len);
	check_name(o, "authenticator", name, len);
	check_name(o, "address", ADDRESS_TEXT(&from),
	    strlen(ADDRESS_TEXT(&from)));
	check_name(json_object_object_get(o, "key"), "family", text,
	    strlen(text));
	json_object_put(o);
	free(text);
	free(line);
}

/* Short names also get every byte at every place, for the word-wise scan. */
void
fuzz_access(const uint8_t *data, size_t len)
{
	char name[17];

	try_name((const char *)data, len);
	for (size_t i = 0; len == sizeof(name) && i < 256 * len; i++) {
		memcpy(name, data, len);
		name[i / 256] = (char)i;
		try_name(name, len);
	}
}
