/*
 * libave: a client of NVMe Authentication Verification Entities. See libave(3).
 * A handle is for one thread at a time. Nothing here prints, exits or raises
 * a signal, and only ave_connect() and ave_verify() block.
 */
#ifndef AVE_H
#define AVE_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#pragma GCC visibility push(default)

#define AVE_DEFAULT_PORT 8019
#define AVE_HASH_MAX 64
#define AVE_KEY_MAX 64
#define AVE_KEY_TEXT_SIZE 112

/* As a verdict, AVE_OK alone admits the responder. */
enum ave_status {
	AVE_OK = 0,
	AVE_REFUSED = -1, /* the AVE said no */
	AVE_ERR_ARGUMENT = -2,
	AVE_ERR_MEMORY = -3,
	AVE_ERR_BUSY = -4, /* too many requests are waiting */
	AVE_ERR_NETWORK = -5,
	AVE_ERR_TIMEOUT = -6,
	AVE_ERR_TLS = -7,
	AVE_ERR_REJECTED = -8,	/* the AVE does not admit this entity */
	AVE_ERR_UNTRUSTED = -9, /* the server did not prove to be the AVE */
	AVE_ERR_PROTOCOL = -10,
	AVE_ERR_CANCELLED = -11
};

/* The reason code of a refusal. */
enum {
	AVE_REASON_NONE,
	AVE_REASON_AUTHENTICATION,
	AVE_REASON_HASH
};

/* The HashID. */
enum {
	AVE_SHA256 = 1,
	AVE_SHA384,
	AVE_SHA512
};

enum {
	AVE_ROLE_HOST = 'H',
	AVE_ROLE_CONTROLLER = 'C'
};

enum {
	AVE_KEY_SECRET = 1,
	AVE_KEY_PSK
};

enum {
	AVE_FORMULA_BASE = 1,
	AVE_FORMULA_TP8019
};

/* The fields of an Access-Request, which the specification fixes. */
struct ave_request {
	const char *responder;	  /* NQNr */
	const uint8_t *challenge; /* Ca, as long as the hash */
	const uint8_t *response;  /* R, the same */
	uint32_t sequence;	  /* S */
	uint16_t transaction;	  /* T_ID */
	uint8_t concatenation;	  /* SC_C */
	uint8_t hash;
	uint8_t role; /* the responder's */
};

/* What a request asks of a delegation, aved's extension. Zero the rest. */
struct ave_extra {
	int flags;
	/* With AVE_ASK_RESPONSE: the host's S2, and Ca2. */
	uint32_t sequence;
	const uint8_t *challenge;
};

enum {
	AVE_ASK_RESPONSE = 1,
	AVE_ASK_RECHECK = 2,
	AVE_ASK_TLS_PSK = 4
};

/* What a delegated entity learns besides the verdict. */
struct ave_answer {
	int cause;   /* of a refusal */
	int dialect; /* of a TLS PSK: 1 for libnvme up to 1.15, or else 0 */
	size_t len;  /* of the bytes, or 0 if there are none */
	uint8_t bytes[AVE_HASH_MAX];
};

enum {
	AVE_CAUSE_UNTOLD,
	AVE_CAUSE_UNKNOWN,
	AVE_CAUSE_DISABLED,
	AVE_CAUSE_WRONG,
	AVE_CAUSE_NO_KEY
};

struct ave;
struct sockaddr;

/* Called once per request. It may submit, but not block or ave_free(). */
typedef void ave_callback(void *arg, int status, int reason);
/* Is asked for a socket to a server; answer with ave_dialed(). */
typedef void ave_dialer(void *arg, const struct sockaddr *, size_t len);

/* Hears that a key may have ended, if "changed"; or of ave_delegated(). */
typedef void ave_listener(void *arg, int changed);

/* Setting up. Unless it says otherwise, each returns a status. */
struct ave *ave_new(void);
void ave_free(struct ave *);
int ave_set_entity(struct ave *, const char *nqn, const char *key);
int ave_set_certificate(struct ave *, const char *certificate_file,
    const char *key_file, const char *ca_file, const char *server_name);
int ave_add_server(struct ave *, const char *nqn, const char *address,
    uint16_t port);
int ave_remove_server(struct ave *, const char *nqn, const char *address,
    uint16_t port);
int ave_add_log_page(struct ave *, const void *page, size_t len);
int ave_set_identity_version(struct ave *, int);
int ave_set_formula(struct ave *, int);
int ave_set_suites(struct ave *, const char *);
int ave_set_groups(struct ave *, const char *);
int ave_set_timeout(struct ave *, int milliseconds);
int ave_set_keepalive(struct ave *, int seconds);
void ave_set_dialer(struct ave *, ave_dialer *, void *arg);
void ave_dialed(struct ave *, int fd, int error);

/* In an event loop. Events are POLLIN and POLLOUT of poll(2). */
int ave_start(struct ave *);
int ave_submit(struct ave *, const struct ave_request *, ave_callback *,
    void *arg);
void ave_cancel(struct ave *, void *arg);
int ave_fd(const struct ave *);
int ave_events(const struct ave *);
int ave_timeout(const struct ave *); /* milliseconds, or -1 */
void ave_process(struct ave *, int events);
int ave_connected(const struct ave *); /* 1 or 0 */

/* Delegation. */
int ave_offer_delegation(struct ave *, ave_listener *, void *arg);
int ave_delegated(const struct ave *); /* 1 or 0 */
int ave_submit_extra(struct ave *, const struct ave_request *,
    const struct ave_extra *, ave_callback *, void *arg);
const struct ave_answer *ave_answer(const struct ave *); /* in a callback */

/* Blocking. */
int ave_connect(struct ave *);
int ave_verify(struct ave *, const struct ave_request *, int *reason);

/* The last failure in full, and a status in general. */
const char *ave_error(const struct ave *);
int ave_last_failure(const struct ave *); /* of a connection */
const char *ave_strstatus(int);

/* For authenticators. */
size_t ave_hash_length(int hash);
int ave_key_decode(const char *text, int *kind, int *hash, uint8_t *bytes,
    size_t *len);
int ave_key_encode(int kind, int hash, const uint8_t *bytes, size_t len,
    char *text);
int ave_respond(const char *secret, const struct ave_request *,
    const char *authenticator, uint8_t *response);
int ave_augment(int hash, const uint8_t *shared, size_t shared_len,
    const uint8_t *challenge, uint8_t *augmented);

#pragma GCC visibility pop

#ifdef __cplusplus
}
#endif

#endif
