#include "common/ave/hello.h"
#include "common/ave/tlsnames.h"

#define CLIENT_HELLO 1
#define EXT_PRE_SHARED_KEY 41
#define EXT_SUPPORTED_VERSIONS 43
#define VERSION_TLS13 0x0304

/* Takes a vector whose length has that width. */
static struct cursor
get_vector(struct cursor *c, size_t width)
{
	size_t len = get_be(c, width);
	const uint8_t *p = get_bytes(c, len);

	return (struct cursor){ p, c->failed ? 0 : len, c->failed };
}

static int
parse_offers(struct cursor *ext, const uint8_t *message, struct hello *h)
{
	struct cursor identities = get_vector(ext, 2), binders, id, binder;

	if (ext->failed)
		return -1;
	h->truncated = (size_t)(ext->p - message);
	binders = get_vector(ext, 2);
	do {
		id = get_vector(&identities, 2);
		get_bytes(&identities, 4); /* the ticket's age */
		binder = get_vector(&binders, 1);
		if (identities.failed || id.left == 0 || binder.left == 0)
			return -1;
		if (h->noffers < HELLO_OFFERS_MAX)
			h->offers[h->noffers++] = (struct offer){ id.p,
				binder.p, id.left, binder.left };
	} while (identities.left > 0);
	return cursor_done(&binders) && cursor_done(ext) ? 0 : -1;
}

static int
parse_extensions(struct cursor *all, const uint8_t *message, struct hello *h)
{
	struct cursor ext, versions;
	uint64_t type;

	while (all->left > 0) {
		type = get_be(all, 2);
		ext = get_vector(all, 2);
		if (type == EXT_SUPPORTED_VERSIONS) {
			versions = get_vector(&ext, 1);
			while (versions.left > 0)
				h->tls13 |=
				    get_be(&versions, 2) == VERSION_TLS13;
		} else if (type == EXT_PRE_SHARED_KEY) {
			/* It is last, so that the binders cover the rest. */
			if (all->left > 0 ||
			    parse_offers(&ext, message, h) == -1)
				return -1;
		}
	}
	return all->failed ? -1 : 0;
}

int
hello_parse(const uint8_t *message, size_t len, struct hello *h)
{
	struct cursor all = CURSOR(message, len), body, list;

	memset(h, 0, sizeof(*h));
	if (get_u8(&all) != CLIENT_HELLO)
		return -1;
	body = get_vector(&all, 3);
	get_bytes(&body, 2 + 32); /* legacy version and random */
	get_vector(&body, 1);	  /* legacy session */
	for (list = get_vector(&body, 2); list.left > 0;) {
		uint64_t suite = get_be(&list, 2) - SUITE_CODE(0);

		if (suite == HASH_SHA256 || suite == HASH_SHA384)
			h->suites |= SUITE_BIT(suite);
	}
	get_vector(&body, 1); /* legacy compression */
	if (body.left > 0) {
		list = get_vector(&body, 2);
		if (parse_extensions(&list, message, h) == -1)
			return -1;
	}
	return cursor_done(&body) && cursor_done(&all) ? 0 : -1;
}
