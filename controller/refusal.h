/* How a host's attempt to connect ends. */
#ifndef REFUSAL_H
#define REFUSAL_H

#include "common/nvme/nvmetcp.h"

/* Why a host was turned away without a verdict on its response. */
enum refusal {
	REFUSAL_UNAUTHENTICATED,
	REFUSAL_TLS,
	REFUSAL_INVALID, /* the Connect is invalid */
	REFUSAL_UNKNOWN_SUBSYSTEM,
	REFUSAL_FULL, /* a limit is reached, or memory has run out */
	REFUSAL_NO_AVE,
	REFUSAL_WRONG_PSK,
	/* The rest arise only in a gateway. */
	REFUSAL_UNKNOWN_CONTROLLER,
	REFUSAL_NO_AUTHENTICATOR,
	REFUSAL_TARGET, /* the target refused the queue */
	REFUSAL_TARGET_SECRET,
	REFUSALS
};

/* The other ways to end. An attempt's cause is one of either enum. */
enum attempt_end {
	ATTEMPT_ACCEPTED = REFUSALS,
	ATTEMPT_PASSED,
	ATTEMPT_REFUSED, /* by an AVE that does not say why */
	ATTEMPT_UNKNOWN,
	ATTEMPT_DISABLED,
	ATTEMPT_WRONG_SECRET,
	ATTEMPT_NO_PEER_SECRET,
	ATTEMPT_NO_RESPONSE, /* of ours, for a host that wants one */
	ATTEMPT_RESPONSE_REJECTED,
	ATTEMPT_MISMATCH, /* in the messages of authentication */
	ATTEMPT_ABANDONED,
	ATTEMPT_TARGET_DOWN,
	ATTEMPT_WRONG_TLS_KEY,
	ATTEMPT_NO_TLS_KEY,
	ATTEMPT_UNDELEGATED,
	ATTEMPT_LOST_KEY, /* that concatenation made */
	ATTEMPT_CAUSES
};

/* The values of the metrics' label. */
extern const char *const refusal_names[REFUSALS];

/* What the log says for REFUSAL_TLS. */
#define WHY_TLS \
	"it began a TLS handshake, but this port speaks only plain NVMe/TCP"

/* True if a connection's first bytes begin a TLS handshake record. */
bool is_tls_handshake(const uint8_t *, size_t);
/* Puts the failure of a target's Connect into words. */
const char *connect_status_text(unsigned int status);

#endif
