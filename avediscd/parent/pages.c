/* The log pages of a configuration. */
#include <stdio.h>

#include "avediscd/parent/config.h"
#include "common/nvme/nvme.h"

#define ENTRY_LEN 1024
#define TRANSPORT_TCP 3
#define SUBSYSTEM_NVM 2
#define ADMIN_QUEUE_SIZE 32

static void
put_spaced(uint8_t *to, size_t size, const char *text)
{
	memset(to, ' ', size);
	memcpy(to, text, strnlen(text, size));
}

/* Entries with one address are one port, which the first of them numbers. */
static size_t
port_of(const struct disc_config *c, const struct subsystem *s)
{
	size_t i = 0;

	while (!address_equal(&c->subsystems[i].address, &s->address))
		i++;
	return i + 1;
}

static void
put_subsystem(struct buf *page, const struct disc_config *c,
    const struct subsystem *s)
{
	uint8_t *e = buf_zeros(page, ENTRY_LEN);
	char service[8];

	if (e == NULL)
		return;
	e[0] = TRANSPORT_TCP;
	e[1] = (uint8_t)s->address.family;
	e[2] = SUBSYSTEM_NVM;
	store_le(e + 4, 2, port_of(c, s));
	store_le(e + 6, 2, CNTLID_DYNAMIC);
	store_le(e + 8, 2, ADMIN_QUEUE_SIZE);
	snprintf(service, sizeof(service), "%u", s->address.port);
	put_spaced(e + 32, 32, service);
	strlcpy((char *)e + 256, s->nqn, NQN_SIZE);
	put_spaced(e + 512, 256, ADDRESS_HOST(&s->address));
}

int
pages_build(struct disc_config *c)
{
	struct buf *page = &c->pages[PAGE_SUBSYSTEMS];

	buf_u64(page, 0);
	buf_u64(page, c->nsubsystems);
	buf_zeros(page, ENTRY_LEN - 16);
	for (size_t i = 0; i < c->nsubsystems; i++)
		put_subsystem(page, c, &c->subsystems[i]);
	avelog_encode(&c->pages[PAGE_AVES], 0, c->aves.entries, c->aves.count);
	return page->failed || c->pages[PAGE_AVES].failed ? -1 : 0;
}
