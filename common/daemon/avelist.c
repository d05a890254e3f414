#include "common/ave/pdu.h"
#include "common/daemon/avelist.h"

void
line_endpoint(struct line *l, char *nqn, struct address *a, uint16_t port)
{
	line_nqn(l, nqn);
	line_expect(l, "address");
	line_address(l, a, port, false);
	if (!l->failed && address_is_any(a))
		line_fail(l, "hosts cannot connect to %s", ADDRESS_HOST(a));
}

bool
line_host_name(struct line *l, struct lookup *lookup, uint16_t port)
{
	if (l->failed || l->next == l->count ||
	    !address_is_name(l->words[l->next]))
		return false;
	strlcpy(lookup->name, l->words[l->next++], sizeof(lookup->name));
	lookup->port = line_accept(l, "port") ?
	    (uint32_t)line_number(l, 1, UINT16_MAX) :
	    port;
	return true;
}

void
line_ave(struct line *l, void *list)
{
	struct ave_list *c = list;
	struct avelog_entry *e = c->entries;
	struct address a;
	char nqn[NQN_SIZE];

	line_endpoint(l, nqn, &a, AVE_PORT);
	while (e < c->entries + c->count && strcmp(e->nqn, nqn) != 0)
		e++;
	if (e == c->entries + AVES_MAX)
		line_fail(l, "more than %d AVEs", AVES_MAX);
	else if (e->count == AVELOG_RECORDS_MAX)
		line_fail(l, "more than %d addresses for one AVE",
		    AVELOG_RECORDS_MAX);
	for (size_t i = 0; !l->failed && i < e->count; i++)
		if (address_equal(&e->addresses[i], &a))
			line_fail(l, "%s is listed twice", ADDRESS_TEXT(&a));
	if (l->failed)
		return;
	c->count += e->count == 0;
	strlcpy(e->nqn, nqn, sizeof(e->nqn));
	e->addresses[e->count++] = a;
}

const struct address *
ave_list_find(const struct ave_list *c, const struct address *on_page)
{
	struct address plain;

	for (size_t i = 0; i < c->count; i++) {
		for (size_t n = 0; n < c->entries[i].count; n++) {
			plain = c->entries[i].addresses[n];
			plain.scope = 0;
			if (address_equal(&plain, on_page))
				return &c->entries[i].addresses[n];
		}
	}
	return NULL;
}
