/* Each cause's name for metrics, its text for the log, and where it arises. */
#include <stdio.h>

#include "aved/verifier/log/cause.h"

#define H STAGE_HANDSHAKE
#define V STAGE_VERDICT
#define C STAGE_CLOSE

const struct cause_info causes[CAUSES] = {
	[CAUSE_OK] = { H | V, "ok", "accepted" },
	[CAUSE_HANGUP] = { H | C, "hangup", "closed by the peer" },
	[CAUSE_TLS] = { H | C, "tls_error", "TLS error" },
	[CAUSE_NO_PSK] = { H, "no_psk", "no PSK offered" },
	[CAUSE_TIMEOUT] = { H | C, "timeout", "the peer took too long" },
	[CAUSE_CROWDED] = { H, "crowded", "too many unfinished handshakes" },
	[CAUSE_IDLE] = { C, "idle", "idle timeout" },
	[CAUSE_BAD_PDU] = { C, "bad_pdu", "not an Access-Request" },
	[CAUSE_REVOKED] = { H | C, "revoked", "its key was revoked" },
	[CAUSE_UNKNOWN] = { H | V, "unknown_entity", "unknown entity" },
	[CAUSE_LETTER_CASE] = { H | V, "letter_case",
	    "the name differs only in letter case" },
	[CAUSE_DISABLED] = { H | V, "disabled", "the entity is disabled" },
	[CAUSE_DAMAGED] = { H | V, "damaged",
	    "the entity's stored state is damaged" },
	[CAUSE_NO_SECRET] = { V, "no_secret",
	    "no secret for this authenticator" },
	[CAUSE_WRONG_RESPONSE] = { V, "wrong_response", "wrong response" },
	[CAUSE_BAD_HASH] = { V, "bad_hash", "unusable hash" },
	[CAUSE_MALFORMED] = { V, "malformed", "malformed request" },
	[CAUSE_BAD_IDENTITY] = { H, "bad_identity",
	    "not an NVMe PSK identity of type R" },
	[CAUSE_OTHER_AVE] = { H, "other_ave", "identity for another AVE" },
	[CAUSE_SUITE] = { H, "suite",
	    "the identity's suite is turned off or not offered" },
	[CAUSE_NO_KEY] = { H, "no_key", "no key that can open a connection" },
	[CAUSE_WRONG_PSK] = { H, "wrong_psk", "wrong PSK" },
	[CAUSE_REPLAY] = { H, "replay", "replayed ClientHello" },
	[CAUSE_UNPINNED] = { H, "unpinned", "the certificate is not pinned" },
	[CAUSE_FULL] = { H, "max_connections", "max connections reached" },
	[CAUSE_STALE] = { H | C, "stale",
	    "this node may lack changes of its cluster" },
	[CAUSE_UNDELEGATED] = { V, "undelegated",
	    "a TLS key is given only to a delegated entity" },
};

void
cause_note_failure(struct entity *e, enum cause cause, int64_t now)
{
	if (e != NULL) {
		usage_note(&e->failures, now);
		e->last_cause = cause;
	}
}

const char *
cause_hint(char *to, const struct entity *near)
{
	if (near != NULL)
		snprintf(to, NQN_QUOTED_SIZE + 32, " from the enrolled %s",
		    NQN_QUOTE(entity_name(near), near->nqn_len));
	return to;
}
