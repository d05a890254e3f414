/*
 * The PDUs of delegation, an extension of aved's. They may be sent only where
 * TLS has selected DELEGATION_ALPN. ave(7) has their bytes.
 */
#ifndef DELEGATION_H
#define DELEGATION_H

#include "common/ave/pdu.h"
#include "common/util/hash.h"

/* As ALPN encodes it, after its length. */
#define DELEGATION_ALPN \
	"\x11"          \
	"aved-delegation/1"
#define PDU_REPLY_MAX (PDU_RESULT_LEN + HASH_MAX)

enum {
	ASK_RESPONSE = 1, /* the authenticator's own, to the host's challenge */
	ASK_RECHECK = 2,  /* a verdict that was given before, and no more */
	/*
	 * A host's TLS PSK. Ca is the hash of its truncated ClientHello, R is
	 * the binder, and SC_C the version of its identity.
	 */
	ASK_TLS_PSK = 4
};

/* A Delegated-Request. The pointers are borrowed. */
struct delegated_request {
	struct request request;
	uint8_t flags;
	/* With ASK_RESPONSE: the host's S2, and its augmented C2. */
	uint32_t sequence;
	const uint8_t *challenge;
};

/* Why a responder is refused, as a delegated entity is told. */
enum answer_cause {
	ANSWER_UNTOLD,
	ANSWER_UNKNOWN,
	ANSWER_DISABLED,
	ANSWER_WRONG,
	ANSWER_NO_KEY /* for this authenticator */
};

enum {
	NOTICE_DELEGATED = 1, /* the connection is, from now on */
	NOTICE_CHANGED = 2    /* a key may have ended */
};

/* An Access-Result, a Delegated-Result or a Notice. */
struct ave_reply {
	bool is_notice;
	uint8_t notice;
	struct result result;
	uint8_t cause, dialect, len, bytes[HASH_MAX];
};

/* The decoders return what those of pdu.h do. */
ssize_t delegated_decode(const uint8_t *, size_t, struct delegated_request *);
/* Unless "extended", only an Access-Result is allowed. */
ssize_t reply_decode(const uint8_t *, size_t, bool extended,
    struct ave_reply *);
/* Writes at most PDU_REQUEST_MAX bytes, and returns how many. */
size_t delegated_encode(const struct delegated_request *, uint8_t *);
/* Writes a Delegated-Result or a Notice, of at most PDU_REPLY_MAX bytes. */
size_t reply_encode(const struct ave_reply *, uint8_t *);

#endif
