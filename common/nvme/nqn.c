#include <ctype.h>

#include "common/nvme/nqn.h"
#include "common/util/text.h"

#define UUID_PREFIX "nqn.2014-08.org.nvmexpress:uuid:"

int
nqn_check(const char *s, size_t len, struct error *err)
{
	uint32_t c;
	size_t n;

	if (len == 0)
		return fail_as(err, BAD_INPUT, "the NQN is empty");
	if (len > NQN_MAX)
		return fail_as(err, BAD_INPUT,
		    "the NQN has %zu bytes; the limit is %d", len, NQN_MAX);
	for (size_t i = 0; i < len; i += n) {
		if ((n = utf8_next(s + i, len - i, &c)) == 0)
			return fail_as(err, BAD_INPUT,
			    "the NQN is not valid UTF-8");
		if (c < 0x20 || (c >= 0x7f && c <= 0x9f))
			return fail_as(err, BAD_INPUT,
			    "the NQN holds a control character");
	}
	return 0;
}

/* Matches the start of s: in the form, 9 is a digit and f a hexadecimal one. */
static bool
begins(const char *s, const char *form)
{
	for (; *form != '\0'; s++, form++) {
		int c = (unsigned char)*s;

		if (!(*form == '9'	 ? isdigit(c) :
			    *form == 'f' ? isxdigit(c) :
					   c == *form))
			return false;
	}
	return true;
}

const char *
nqn_oddity(const char *s)
{
	static const char uuid[] = "ffffffff-ffff-ffff-ffff-ffffffffffff";
	static const char date[] = "nqn.9999-99.";
	const char *colon = strchr(s, ':');

	if (strncmp(s, UUID_PREFIX, strlen(UUID_PREFIX)) == 0) {
		s += strlen(UUID_PREFIX);
		if (!begins(s, uuid) || strlen(s) != strlen(uuid))
			return "has odd syntax: its UUID is not of the form "
			       "8-4-4-4-12";
		if (strpbrk(s, "ABCDEF") != NULL)
			return "has an upper-case UUID; letter case matters, "
			       "so check that the entity sends it so";
		return NULL;
	}
	if (strcmp(s, NQN_DISCOVERY) != 0 &&
	    (!begins(s, date) || colon == NULL || colon == s + strlen(date) ||
		colon[1] == '\0' || s[strlen(s) - 1] == ' '))
		return "has odd syntax: it is not of the form "
		       "nqn.yyyy-mm.domain:text";
	return NULL;
}

const char *
nqn_quote(char *to, const char *s, size_t len)
{
	to[0] = '"';
	text_escape(to + 1, NQN_QUOTED_SIZE - 2, s, len, "\"\\");
	strlcat(to, "\"", NQN_QUOTED_SIZE);
	return to;
}
