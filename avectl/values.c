/* Parsing and checking the values of command-line arguments. */
#include <stdio.h>

#include "avectl/avectl.h"
#include "common/util/resolve.h"
#include "common/util/text.h"

static int
checked(struct invocation *inv, const char *name, int result)
{
	return result == -1 ? misuse(inv, "%s: %s", name, inv->err.text) : 0;
}

int
argument_number(struct invocation *inv, const char *name, uint64_t min,
    uint64_t max, uint64_t *n)
{
	const char *s = argument(inv, name);

	return s == NULL ?
	    0 :
	    checked(inv, name, text_number(s, min, max, n, &inv->err));
}

int
argument_time(struct invocation *inv, const char *name, uint32_t *seconds)
{
	const char *s = argument(inv, name);

	return s == NULL ?
	    0 :
	    checked(inv, name, text_duration(s, seconds, &inv->err));
}

int
argument_nqn(struct invocation *inv, const char *name, char *nqn)
{
	const char *s = argument(inv, name);

	if (s == NULL)
		return 0;
	strlcpy(nqn, s, NQN_SIZE);
	return nqn_check(s, strlen(s), &inv->err);
}

int
argument_choice(struct invocation *inv, const char *name,
    const char *const *words, size_t *chosen)
{
	const char *s = argument(inv, name);

	if (s == NULL)
		return 0;
	misuse(inv, "unknown %s \"%s\"; valid words:", name, s);
	for (size_t i = 0; words[i] != NULL; i++) {
		if (strcasecmp(words[i], s) == 0) {
			inv->misused = false;
			*chosen = i;
			return 0;
		}
		fail(&inv->err, "%s %s", inv->err.text, words[i]);
	}
	return -1;
}

int
argument_endpoint(struct invocation *inv, const char *text,
    char host[ADDRESS_NAME_SIZE], uint16_t *port)
{
	const char *colon = strrchr(text, ':');
	bool brackets = text[0] == '[';
	size_t len = strlen(text);
	uint64_t number = *port;

	if (argument_number(inv, "port", 1, UINT16_MAX, &number) == -1)
		return -1;
	if (colon != NULL &&
	    (brackets ? colon[-1] == ']' : colon == strchr(text, ':'))) {
		len = (size_t)(colon - text);
		if (text_number(colon + 1, 1, UINT16_MAX, &number, &inv->err) ==
		    -1)
			return checked(inv, "port", -1);
	}
	brackets = brackets && len > 2 && text[len - 1] == ']';
	if (snprintf(host, ADDRESS_NAME_SIZE, "%.*s", (int)len - 2 * brackets,
		text + brackets) >= ADDRESS_NAME_SIZE)
		return misuse(inv, "the address is too long");
	*port = (uint16_t)number;
	return 0;
}

int
argument_addresses(struct invocation *inv, const char *text, uint16_t port,
    struct address *a, size_t most)
{
	char host[ADDRESS_NAME_SIZE];

	if (argument_endpoint(inv, text, host, &port) == -1)
		return -1;
	if (address_is_name(host))
		return resolve_name(host, port, a, most, &inv->err);
	return checked(inv, "address",
		   address_parse(a, host, port, &inv->err)) == -1 ?
	    -1 :
	    1;
}
