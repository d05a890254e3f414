#include <stdio.h>

#include <json-c/json.h>

#include "aved/replicator/answer.h"
#include "common/util/base64.h"
#include "common/util/text.h"

#define DEPTH_MAX 12
/* Bounds memory: json-c allocates hundreds of bytes for a 2-byte value. */
#define VALUES_MAX 20000
#define QUOTE_MAX 160

/* gRPC's codes. */
enum {
	CODE_INVALID = 3,
	CODE_PERMISSION = 7,
	CODE_EXHAUSTED = 8,
	CODE_UNAVAILABLE = 14,
	CODE_UNAUTHENTICATED = 16
};

/* "failed" stays set. etcd omits any field that has its default value. */
struct reader {
	struct answer *answer;
	const char *prefix;
	bool failed;
};

static json_object *
field(struct reader *r, json_object *o, const char *name, json_type type)
{
	json_object *value;

	if (o == NULL || !json_object_object_get_ex(o, name, &value) ||
	    value == NULL)
		return NULL;
	if (json_object_is_type(value, type))
		return value;
	r->failed = true;
	return NULL;
}

static const char *
text_field(struct reader *r, json_object *o, const char *name)
{
	json_object *value = field(r, o, name, json_type_string);
	const char *s = value != NULL ? json_object_get_string(value) : "";

	if (value != NULL &&
	    strlen(s) != (size_t)json_object_get_string_len(value))
		r->failed = true;
	return s;
}

static bool
flag_field(struct reader *r, json_object *o, const char *name)
{
	return json_object_get_boolean(field(r, o, name, json_type_boolean));
}

/* Refuses INT64_MAX, so that callers may add one. */
static int64_t
number_field(struct reader *r, json_object *o, const char *name)
{
	const char *s = text_field(r, o, name);
	bool negative = *s == '-';
	struct error err;
	uint64_t n = 0;

	if (*s != '\0' &&
	    text_number(s + negative, 0, INT64_MAX - 1, &n, &err) == -1) {
		r->failed = true;
		return 0;
	}
	return negative ? -(int64_t)n : (int64_t)n;
}

static void
bytes_field(struct reader *r, json_object *o, const char *name, struct buf *to)
{
	const char *s = text_field(r, o, name);

	r->failed |= buf_decode_base64(to, s, strlen(s)) == -1;
}

static void
each(struct reader *r, json_object *o, const char *name,
    void (*take)(struct reader *, json_object *))
{
	json_object *list = field(r, o, name, json_type_array), *item;
	size_t count = list != NULL ? json_object_array_length(list) : 0;

	for (size_t i = 0; i < count && !r->failed; i++) {
		item = json_object_array_get_idx(list, i);
		if (json_object_is_type(item, json_type_object))
			take(r, item);
		else
			r->failed = true;
	}
}

static bool
take_name(struct reader *r, json_object *kv, struct name *name)
{
	size_t skip = strlen(r->prefix);
	struct buf key = { 0 };
	bool ours;

	bytes_field(r, kv, "key", &key);
	r->failed |= key.len == 0;
	ours = !r->failed && key.len > skip && key.len - skip < NAME_SIZE &&
	    memcmp(key.data, r->prefix, skip) == 0 &&
	    memchr(key.data, '\0', key.len) == NULL;
	if (ours)
		name_format(name, "%.*s", (int)(key.len - skip),
		    (const char *)key.data + skip);
	buf_free(&key);
	return ours;
}

static void
add_pair(struct reader *r, json_object *kv, bool removed)
{
	struct answer *a = r->answer;
	struct pair p = { .removed = removed }, *grown;

	if (!take_name(r, kv, &p.name))
		return;
	if ((grown = array_grow(a->pairs, a->count, &a->cap, sizeof(p))) ==
	    NULL) {
		r->failed = true;
		return;
	}
	bytes_field(r, kv, "value", &p.value);
	p.created = number_field(r, kv, "create_revision");
	p.modified = number_field(r, kv, "mod_revision");
	p.lease = number_field(r, kv, "lease");
	/* In a comparison, revision 0 would mean that the key is absent. */
	r->failed |= p.modified <= 0 || (!removed && p.created <= 0);
	a->pairs = grown;
	a->pairs[a->count++] = p;
}

static void
take_pair(struct reader *r, json_object *kv)
{
	add_pair(r, kv, false);
}

static void
take_event(struct reader *r, json_object *event)
{
	add_pair(r, field(r, event, "kv", json_type_object),
	    strcmp(text_field(r, event, "type"), "DELETE") == 0);
}

static void
take_response(struct reader *r, json_object *response)
{
	json_object *range =
	    field(r, response, "response_range", json_type_object);

	r->answer->ranges += range != NULL;
	r->failed |= flag_field(r, range, "more");
	each(r, range, "kvs", take_pair);
}

static void
set_error(struct answer *a, enum answer_kind kind, const char *what,
    const void *quote, size_t len)
{
	char safe[QUOTE_MAX];
	const char *s = quote;

	len = MINIMUM(len, sizeof(safe));
	if (len > 0)
		text_trim(&s, &len, false);
	a->kind = kind;
	snprintf(a->why, sizeof(a->why), "%s%s%s", what,
	    *what != '\0' && len > 0 ? ": " : "",
	    len > 0 ? text_escape(safe, sizeof(safe), s, len, "") : "");
}

/* Goes by the message too: codes are coarse, and differ between releases. */
static enum answer_kind
kind_of(int code, const char *message)
{
	if (code == CODE_UNAUTHENTICATED ||
	    strstr(message, "user name is empty") != NULL ||
	    strstr(message, "revision of auth store is old") != NULL ||
	    strstr(message, "revision in header is old") != NULL)
		return ANSWER_LOGIN;
	if (strstr(message, "authentication is not enabled") != NULL)
		return ANSWER_NO_LOGINS;
	if (strstr(message, "lease not found") != NULL)
		return ANSWER_NO_LEASE;
	if (strstr(message, "database space exceeded") != NULL)
		return ANSWER_FULL;
	if (code == CODE_INVALID || code == CODE_PERMISSION ||
	    (code == CODE_EXHAUSTED && strstr(message, "larger than") != NULL))
		return ANSWER_REFUSED;
	return ANSWER_RETRY;
}

/*
 * etcd's JSON gateway is a gRPC client of its own member, with the member's
 * certificate. If that is refused, the message varies with release and timing.
 */
static bool
is_refused_by_itself(int code, const char *message)
{
	static const char *const signs[] = { "tls: ", "connection closed",
		"connection reset", "broken pipe" };

	for (size_t i = 0; code == CODE_UNAVAILABLE && i < nitems(signs); i++)
		if (strstr(message, signs[i]) != NULL)
			return true;
	return false;
}

static void
take_error(struct reader *r, json_object *o)
{
	const char *message = text_field(r, o, "message"), *what = "";
	json_object *number = field(r, o, "code", json_type_int);
	int code;

	if (number == NULL)
		number = field(r, o, "grpc_code", json_type_int);
	code = json_object_get_int(number);
	if (*message == '\0')
		what = "an error without a message";
	else if (is_refused_by_itself(code, message))
		what = "its JSON interface cannot connect to the member "
		       "itself; with --client-cert-auth, the member's own "
		       "certificate must allow clientAuth";
	set_error(r->answer, kind_of(code, message), what, message,
	    strlen(message));
}

/* The token goes into an HTTP header, so it must be printable ASCII. */
static void
take_token(struct reader *r, const char *token)
{
	for (const char *p = token; *p != '\0'; p++)
		r->failed |= *p <= ' ' || *p > '~';
	r->failed |= strlcpy(r->answer->token, token, TOKEN_SIZE) >= TOKEN_SIZE;
}

static void
take_result(struct reader *r, json_object *o)
{
	json_object *header = field(r, o, "header", json_type_object);
	struct answer *a = r->answer;
	const char *reason;

	a->revision = number_field(r, header, "revision");
	r->failed |= header == NULL || a->revision < 0;
	a->succeeded = flag_field(r, o, "succeeded");
	a->lease = number_field(r, o, "ID");
	a->ttl = number_field(r, o, "TTL");
	take_token(r, text_field(r, o, "token"));
	each(r, o, "responses", take_response);
	each(r, o, "events", take_event);
	if (flag_field(r, o, "canceled")) {
		reason = text_field(r, o, "cancel_reason");
		set_error(a, ANSWER_RETRY, "the watch was cancelled", reason,
		    strlen(reason));
	}
}

/* Streaming calls wrap each answer in a "result" or "error" object. */
static void
take_document(struct reader *r, json_object *o, long status)
{
	json_object *inner;

	if (json_object_object_get_ex(o, "error", &inner) &&
	    json_object_is_type(inner, json_type_object))
		take_error(r, inner);
	else if (status != 200)
		take_error(r, o);
	else if ((inner = field(r, o, "result", json_type_object)) != NULL)
		take_result(r, inner);
	else
		take_result(r, o);
}

static bool
within_limits(const char *text, size_t len)
{
	size_t values = 0;

	if (len == 0 || len > ANSWER_MAX)
		return false;
	for (size_t i = 0; i < len; i++)
		values += text[i] == ',' || text[i] == '{' || text[i] == '[';
	return values <= VALUES_MAX;
}

/* Returns the one object that is the whole text, or NULL. */
static json_object *
tokenize(const char *text, size_t len, int flags)
{
	json_tokener *tokener = json_tokener_new_ex(DEPTH_MAX);
	json_object *o;

	if (tokener == NULL)
		return NULL;
	json_tokener_set_flags(tokener, flags);
	o = json_tokener_parse_ex(tokener, text, (int)len);
	if (!json_object_is_type(o, json_type_object) ||
	    json_tokener_get_parse_end(tokener) != len) {
		json_object_put(o);
		o = NULL;
	}
	json_tokener_free(tokener);
	return o;
}

/*
 * In strict mode, json-c 0.18 mistakes UTF-8 for control characters. So check
 * the syntax on an ASCII copy, and then parse the real text leniently.
 */
static json_object *
parse_object(const char *text, size_t len)
{
	json_object *o;
	bool masked = false;
	char *plain;

	if (!within_limits(text, len) || (plain = malloc(len)) == NULL)
		return NULL;
	memcpy(plain, text, len);
	for (size_t i = 0; i < len; i++) {
		if ((uint8_t)plain[i] >= 0x80) {
			plain[i] = '?';
			masked = true;
		}
	}
	o = tokenize(plain, len, JSON_TOKENER_STRICT);
	freezero(plain, len);
	if (o == NULL || !masked)
		return o;
	json_object_put(o);
	return tokenize(text, len, 0);
}

void
answer_parse(struct answer *a, const char *prefix, long status,
    const void *text, size_t len)
{
	struct reader r = { a, prefix, false };
	json_object *o = parse_object(text, len);
	char what[32];

	memset(a, 0, sizeof(*a));
	if (o != NULL)
		take_document(&r, o, status);
	if (o != NULL && !r.failed) {
		json_object_put(o);
		return;
	}
	json_object_put(o);
	answer_free(a);
	snprintf(what, sizeof(what), "HTTP status %ld", status);
	if (status == 200)
		set_error(a, ANSWER_RETRY, "its answer is malformed", NULL, 0);
	else if (status == 404)
		set_error(a, ANSWER_RETRY,
		    "it has no JSON interface; set enable-grpc-gateway", NULL,
		    0);
	else
		set_error(a, ANSWER_RETRY, what, text, len);
}

void
answer_free(struct answer *a)
{
	for (size_t i = 0; i < a->count; i++)
		buf_free(&a->pairs[i].value);
	free(a->pairs);
	explicit_bzero(a, sizeof(*a));
}

const struct pair *
answer_find(const struct answer *a, const char *name)
{
	for (size_t i = 0; i < a->count; i++)
		if (!a->pairs[i].removed &&
		    strcmp(a->pairs[i].name.text, name) == 0)
			return &a->pairs[i];
	return NULL;
}
