#include <stdio.h>

#include "common/nvme/discovery.h"
#include "common/nvme/nvme.h"
#include "common/util/text.h"

#define TRANSPORT_TCP 3

enum {
	TRTYPE = 0,
	ADRFAM = 1,
	SUBTYPE = 2,
	TREQ = 3,
	TRSVCID = 32,
	TRSVCID_LEN = 32,
	SUBNQN = 256,
	TRADDR = 512,
	TRADDR_LEN = 256,
	SECTYPE = 768
};

enum {
	SUBTYPE_REFERRAL = 1,
	SUBTYPE_CURRENT_DISCOVERY = 3
};

enum {
	SECTYPE_TLS13 = 2,
	TREQ_REQUIRED = 0x01,
	TREQ_NOT_REQUIRED = 0x02, /* libnvme then concatenates */
	TREQ_SECURE_CHANNEL = 0x03,
	TREQ_AUTHENTICATION = 0x10,
	TREQ_CONCATENATION = 0x20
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

/* inet_pton() refuses the leading zeros of 127.000.000.001. */
static void
drop_leading_zeros(char *text)
{
	char *to = text;

	for (const char *from = text; *from != '\0'; from++)
		if (*from != '0' || (to > text && to[-1] != '.') ||
		    from[1] < '0' || from[1] > '9')
			*to++ = *from;
	*to = '\0';
}

/* Makes ::ffff:192.0.2.1 into 192.0.2.1, and drops the scope. */
static struct address
canonical(struct address a)
{
	static const uint8_t mapped[12] = { [10] = 0xff, 0xff };
	struct address v4 = { .port = a.port, .family = ADDRESS_IPV4 };

	a.scope = 0;
	if (a.family != ADDRESS_IPV6 ||
	    memcmp(a.ip, mapped, sizeof(mapped)) != 0)
		return a;
	memcpy(v4.ip, a.ip + sizeof(mapped), 4);
	return v4;
}

static bool
get_address(const uint8_t *entry, struct address *a)
{
	char text[TRADDR_LEN + 1];
	uint64_t port =
	    discovery_is_service(entry) ? NVME_DISCOVERY_PORT : NVME_PORT;
	struct error err;

	if (entry[TRTYPE] != TRANSPORT_TCP ||
	    (*get_padded(text, entry + TRSVCID, TRSVCID_LEN) != '\0' &&
		text_number(text, 1, UINT16_MAX, &port, &err) == -1))
		return false;
	if (strcmp(get_padded(text, entry + TRADDR, TRADDR_LEN), "localhost") ==
	    0)
		strlcpy(text, "::", sizeof(text));
	drop_leading_zeros(text);
	return address_parse(a, text, (uint16_t)port, &err) == 0;
}

bool
discovery_points_to(const uint8_t *entry, const struct address *port,
    const struct address *server)
{
	struct address a, wanted = canonical(*port), own = canonical(*server);

	if (!get_address(entry, &a))
		return false;
	a = canonical(a);
	if (!address_is_any(&a))
		return address_equal(&a, &wanted);
	own.port = a.port;
	return address_equal(&own, &wanted) ||
	    (a.port == wanted.port && address_is_loopback(&own) &&
		address_is_loopback(&wanted));
}

bool
discovery_is_service(const uint8_t *entry)
{
	return entry[SUBTYPE] == SUBTYPE_REFERRAL ||
	    entry[SUBTYPE] == SUBTYPE_CURRENT_DISCOVERY;
}

void
discovery_get_nqn(const uint8_t *entry, char nqn[NQN_SIZE])
{
	size_t len = strnlen((const char *)entry + SUBNQN, NQN_MAX);

	while (len > 0 && entry[SUBNQN + len - 1] == ' ')
		len--;
	memcpy(nqn, entry + SUBNQN, len);
	nqn[len] = '\0';
}

void
discovery_set_nqn(uint8_t *entry, const char *nqn)
{
	memset(entry + SUBNQN, 0, NQN_FIELD_LEN);
	memcpy(entry + SUBNQN, nqn, strnlen(nqn, NQN_MAX));
}

void
discovery_set_plain(uint8_t *entry)
{
	if (entry[TREQ] & TREQ_CONCATENATION)
		entry[TREQ] |= TREQ_AUTHENTICATION;
	entry[TREQ] &= (uint8_t) ~(TREQ_SECURE_CHANNEL | TREQ_CONCATENATION);
	entry[SECTYPE] = 0;
}

void
discovery_set_tls(uint8_t *entry, bool generated)
{
	discovery_set_plain(entry);
	entry[TREQ] |= generated ? TREQ_NOT_REQUIRED : TREQ_REQUIRED;
	entry[SECTYPE] = SECTYPE_TLS13;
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
