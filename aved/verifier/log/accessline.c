/* Formatting an access log line, without printf(3), which is too slow. */
#include "aved/verifier/log/accessline.h"
#include "aved/verifier/log/cause.h"
#include "common/util/text.h"

#define PUT(to, literal) put_bytes(to, literal, sizeof(literal) - 1)
#define EACH_BYTE(b) (UINT64_C(0x0101010101010101) * (b))

static char *
put_word(char *to, const char *word)
{
	return put_bytes(to, word, strlen(word));
}

static char *
put_number(char *to, uint64_t n)
{
	char digits[20], *p = digits + sizeof(digits);

	do
		*--p = (char)('0' + n % 10);
	while ((n /= 10) > 0);
	return put_bytes(to, p, (size_t)(digits + sizeof(digits) - p));
}

/*
 * True if eight bytes are all printable ASCII, and no quote or backslash. Each
 * term sets some byte's top bit if any byte is of its kind.
 */
static bool
plain(const char *s)
{
	uint64_t w;

	memcpy(&w, s, sizeof(w));
	return ((w | (w + EACH_BYTE(1)) | (w - EACH_BYTE(' ')) |
		    ((w ^ EACH_BYTE('"')) - EACH_BYTE(1)) |
		    ((w ^ EACH_BYTE('\\')) - EACH_BYTE(1))) &
		   EACH_BYTE(0x80)) == 0;
}

static bool
all_plain(const char *s, size_t len)
{
	if (len < 8)
		return false;
	for (size_t i = 0; i + 8 < len; i += 8)
		if (!plain(s + i))
			return false;
	return plain(s + len - 8);
}

static char *
put_name(char *to, const char *s, size_t len)
{
	if (s == NULL)
		return PUT(to, "null");
	len = MINIMUM(len, ACCESS_NAME_MAX);
	*to++ = '"';
	to = all_plain(s, len) ? put_bytes(to, s, len) :
				 json_escape(to, s, len, true);
	*to++ = '"';
	return to;
}

static void
update_cache(struct access_cache *m, const struct access *a)
{
	time_t when = (time_t)a->time;
	struct tm tm;

	if (m->time_len == 0 || m->time != a->time) {
		m->time = a->time;
		m->time_len = gmtime_r(&when, &tm) == NULL ?
		    0 :
		    strftime(m->time_text, sizeof(m->time_text),
			"%Y-%m-%dT%H:%M:%SZ", &tm);
	}
	if (m->from_len == 0 || !address_equal(&m->from, a->from)) {
		m->from = *a->from;
		m->from_len = strlen(address_text(m->from_text, a->from));
	}
}

static char *
put_responder(char *to, const struct request *r)
{
	if (r == NULL || r->garbled)
		return PUT(to, "null,\"role\":null");
	to = put_name(to, r->responder, r->responder_len);
	if (r->role == 'H')
		return PUT(to, ",\"role\":\"host\"");
	return r->role == 'C' ? PUT(to, ",\"role\":\"controller\"") :
				PUT(to, ",\"role\":null");
}

static char *
put_row(char *to, const struct keyrow *row, const char *family)
{
	if (row == NULL)
		return PUT(to, "null");
	to = put_word(PUT(to, "{\"kind\":\""), key_kind_name(row->key.kind));
	to = row->outgoing ? PUT(to, "\",\"state\":\"outgoing\"") :
			     PUT(to, "\",\"state\":\"current\"");
	to = put_number(PUT(to, ",\"version\":"), row->version);
	if (row->peer[0] != '\0')
		to = put_name(PUT(to, ",\"peer\":"), row->peer,
		    strlen(row->peer));
	if (family != NULL)
		to = put_name(PUT(to, ",\"family\":"), family, strlen(family));
	return PUT(to, "}");
}

size_t
access_format(struct access_cache *m, const struct access *a, char *line)
{
	char *to = PUT(line, ACCESS_LINE_START);

	update_cache(m, a);
	to = put_bytes(to, m->time_text, m->time_len);
	to = a->request != NULL ? PUT(to, "\",\"event\":\"verdict\"") :
				  PUT(to, "\",\"event\":\"handshake\"");
	to = put_responder(PUT(to, ",\"responder\":"), a->request);
	to = put_name(PUT(to, ",\"authenticator\":"), a->authenticator,
	    a->authenticator_len);
	to = put_name(PUT(to, ",\"address\":"), m->from_text, m->from_len);
	to = a->cause == CAUSE_OK ? PUT(to, ",\"result\":\"accepted\"") :
				    PUT(to, ",\"result\":\"refused\"");
	to = put_word(PUT(to, ",\"cause\":\""), causes[a->cause].name);
	to = put_row(PUT(to, "\",\"key\":"), a->key, a->family);
	to = PUT(to, "}\n");
	return (size_t)(to - line);
}
