#include <stdio.h>

#include "common/nvme/discovery.h"
#include "common/util/text.h"

#define TRANSPORT_TCP 3

enum {
	TRTYPE = 0,
	ADRFAM = 1,
	TRSVCID = 32,
	TRSVCID_LEN = 32,
	TRADDR = 512,
	TRADDR_LEN = 256
};

/* Targets pad with spaces or zeros. A scope is of no use here either. */
static const char *
get_padded(char *to, const uint8_t *field, size_t size)
{
	memcpy(to, field, size);
	to[size] = '\0';
	to[strcspn(to, " %")] = '\0';
	return to;
}

static void
put_padded(uint8_t *field, size_t size, const char *text)
{
	memset(field, ' ', size);
	memcpy(field, text, strnlen(text, size));
}

bool
discovery_get_address(const uint8_t *entry, struct address *a)
{
	char text[TRADDR_LEN + 1];
	struct error err;
	uint64_t port;

	return entry[TRTYPE] == TRANSPORT_TCP &&
	    text_number(get_padded(text, entry + TRSVCID, TRSVCID_LEN), 1,
		UINT16_MAX, &port, &err) == 0 &&
	    address_parse(a, get_padded(text, entry + TRADDR, TRADDR_LEN),
		(uint16_t)port, &err) == 0;
}

void
discovery_set_address(uint8_t *entry, const struct address *a)
{
	struct address plain = *a;
	char service[8];

	plain.scope = 0;
	entry[TRTYPE] = TRANSPORT_TCP;
	entry[ADRFAM] = (uint8_t)a->family;
	snprintf(service, sizeof(service), "%u", a->port);
	put_padded(entry + TRSVCID, TRSVCID_LEN, service);
	put_padded(entry + TRADDR, TRADDR_LEN, ADDRESS_HOST(&plain));
}
