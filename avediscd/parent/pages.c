/* The log pages of a configuration. */
#include "avediscd/parent/config.h"
#include "common/nvme/nvme.h"
#include "common/nvme/discovery.h"

#define SUBSYSTEM_NVM 2
#define ADMIN_QUEUE_SIZE 32

/* PORTID: entries with one address share the number of the first of them. */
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
	uint8_t *e = buf_zeros(page, DISCOVERY_ENTRY_LEN);

	if (e == NULL)
		return;
	discovery_set_address(e, &s->address);
	e[2] = SUBSYSTEM_NVM;
	store_le(e + 4, 2, port_of(c, s));
	store_le(e + 6, 2, CNTLID_DYNAMIC);
	store_le(e + 8, 2, ADMIN_QUEUE_SIZE);
	strlcpy((char *)e + 256, s->nqn, NQN_SIZE);
}

int
pages_build(struct disc_config *c)
{
	struct buf *page = &c->pages[PAGE_SUBSYSTEMS];

	buf_u64(page, 0);
	buf_u64(page, c->nsubsystems);
	buf_zeros(page, DISCOVERY_ENTRY_LEN - 16);
	for (size_t i = 0; i < c->nsubsystems; i++)
		put_subsystem(page, c, &c->subsystems[i]);
	avelog_encode(&c->pages[PAGE_AVES], 0, c->aves.entries, c->aves.count);
	return page->failed || c->pages[PAGE_AVES].failed ? -1 : 0;
}
