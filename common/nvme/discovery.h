/* The entries of the Discovery log page, 70h. */
#ifndef DISCOVERY_H
#define DISCOVERY_H

#include "common/nvme/nqn.h"
#include "common/util/address.h"

/* The header is as long as an entry. */
#define DISCOVERY_ENTRY_LEN 1024

/*
 * True if an entry points to that NVMe/TCP port, in any spelling. A wildcard
 * address stands for the machine that served the page, which is "server".
 */
bool discovery_points_to(const uint8_t *entry, const struct address *,
    const struct address *server);
/* True if the entry is for a discovery subsystem. */
bool discovery_is_service(const uint8_t *entry);
void discovery_get_nqn(const uint8_t *entry, char nqn[NQN_SIZE]);
void discovery_set_nqn(uint8_t *entry, const char *);
/* Sets an entry's address, without the scope, which means nothing to hosts. */
void discovery_set_address(uint8_t *entry, const struct address *);
/* Has an entry demand TLS 1.3, with a configured key or else a generated one.
 */
void discovery_set_tls(uint8_t *entry, bool generated);
/* Removes an entry's offer of TLS, and its demand for it. */
void discovery_set_plain(uint8_t *entry);

#endif
