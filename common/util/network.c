#include "common/util/network.h"
#include "common/util/text.h"

/* Clears all of an address but its first bits. */
static void
keep_prefix(uint8_t *ip, size_t size, size_t bits)
{
	for (size_t i = bits / 8; i < size; i++)
		ip[i] &= i == bits / 8 ? (uint8_t)(0xff00 >> bits % 8) : 0;
}

int
network_parse(struct network *n, const char *text, struct error *err)
{
	size_t len = strcspn(text, "/");
	char host[ADDRESS_TEXT_SIZE];
	struct address first;
	uint64_t bits, most;

	if (len >= sizeof(host))
		return fail(err, "the network's address is too long");
	strlcpy(host, text, len + 1);
	if (address_parse(&n->base, host, 0, err) == -1)
		return -1;
	bits = most = n->base.family == ADDRESS_IPV4 ? 32 : 128;
	if (text[len] != '\0' &&
	    text_number(text + len + 1, 0, most, &bits, err) == -1)
		return fail(err, "the network's length: %s", err->text);
	n->bits = (uint32_t)bits;
	first = n->base;
	keep_prefix(first.ip, sizeof(first.ip), n->bits);
	if (!address_equal(&first, &n->base))
		return fail(err,
		    "%s names one address of a network; write %s/%u "
		    "for all of it, or %s alone",
		    text, ADDRESS_HOST(&first), n->bits, host);
	return 0;
}

bool
network_holds(const struct network *n, const struct address *a)
{
	struct address first = *a;

	if (n->base.family == 0)
		return true;
	first.port = 0;
	if (n->base.scope == 0)
		first.scope = 0;
	keep_prefix(first.ip, sizeof(first.ip), n->bits);
	return address_equal(&first, &n->base);
}
