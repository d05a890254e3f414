/* A line of the access log: one JSON object, whatever bytes a peer has sent. */
#ifndef ACCESSLINE_H
#define ACCESSLINE_H

#include "aved/protocol.h"
#include "keystore/record.h"

/* Longer names are cut. A byte may take six, as in \u0001. */
#define ACCESS_NAME_MAX 255
#define ACCESS_QUOTED_MAX (2 + 6 * ACCESS_NAME_MAX)
#define ACCESS_LINE_MAX (4 * ACCESS_QUOTED_MAX + 512)
#define ACCESS_LINE_START "{\"time\":\""

/* A verdict or a handshake. Whatever is not known is NULL. */
struct access {
	int64_t time;
	const struct request *request; /* NULL for a handshake */
	const char *authenticator;
	size_t authenticator_len;
	const struct address *from;
	enum cause cause;
	const struct keyrow *key; /* that matched; its bytes are never read */
	const char *family;	  /* whose key that is */
};

/* The last line's time and address, as text. It starts as zeros. */
struct access_cache {
	int64_t time;
	struct address from;
	size_t time_len, from_len;
	char time_text[64], from_text[ADDRESS_TEXT_SIZE];
};

/* Writes up to ACCESS_LINE_MAX bytes, the last a newline. Returns how many. */
size_t access_format(struct access_cache *, const struct access *, char *to);

#endif
