/*
 * Refuses a host's PDU whose end a target might find elsewhere than we do. The
 * target could then take its data for a PDU, such as an unchecked Connect.
 */
#ifndef INSPECT_H
#define INSPECT_H

#include "common/nvme/nvmetcp.h"

struct pdu_limits {
	size_t capsule;	 /* data that the target surely takes in a capsule */
	size_t transfer; /* the target's MAXH2CDATA */
	struct framing framing;
};

/* True if a target that left this data unread could take it for a PDU. */
bool begins_like_pdu(const uint8_t *data, size_t len);
/* How much of a PDU must be there before it can be inspected. */
size_t inspect_needs(const struct tcp_pdu *);
/* Returns what is wrong with a command or H2CData, with its fault; or NULL. */
const char *inspect(struct tcp_pdu *, const uint8_t *pdu,
    const struct pdu_limits *);
/* True if the header is as tcp_pdu_encode_header() would write it, unpadded. */
bool inspect_plain(const struct tcp_pdu *, const uint8_t *pdu,
    const struct framing *);

#endif
