/* TCP endpoints, in a form that can be compared and sent as it is. */
#ifndef ADDRESS_H
#define ADDRESS_H

#include <sys/types.h>
#include <sys/socket.h>

#include "common/util/error.h"

#define ADDRESS_TEXT_SIZE 72
#define ADDRESS_NAME_SIZE 254
/* The system lowers this to its own limit. */
#define ADDRESS_BACKLOG 16384

/* The values are NVMe's address families. */
enum {
	ADDRESS_IPV4 = 1,
	ADDRESS_IPV6
};

/* It has no padding, and unused bytes are zero. */
struct address {
	uint8_t ip[16];
	uint16_t port;
	uint16_t family;
	uint32_t scope; /* the interface of a link-local IPv6 address */
};

/* Parses a numeric IPv4 or IPv6 address, perhaps with %interface. 0 or -1. */
int address_parse(struct address *, const char *, uint16_t port,
    struct error *);
/* True if the text has the form of a host name, and so not of an address. */
bool address_is_name(const char *);
/* 0, or -1 for another family. */
int address_from_socket(struct address *, const struct sockaddr *);
/* Returns the length of what it wrote. */
socklen_t address_to_socket(const struct address *, struct sockaddr_storage *);
bool address_equal(const struct address *, const struct address *);
/* True for 0.0.0.0 and ::, with any port. */
bool address_is_any(const struct address *);
bool address_is_loopback(const struct address *);

/* "192.0.2.1" and "192.0.2.1:8019", which last for the enclosing block. */
#define ADDRESS_HOST(a) address_host((char[ADDRESS_TEXT_SIZE]){ 0 }, a)
#define ADDRESS_TEXT(a) address_text((char[ADDRESS_TEXT_SIZE]){ 0 }, a)
const char *address_host(char *to, const struct address *);
const char *address_text(char *to, const struct address *);

/* Returns a non-blocking socket that is connecting, or -1 with errno. */
int address_dial(const struct address *);

enum {
	LISTEN_SHARING = 1, /* beside those that address_share() has opened */
	LISTEN_BULK = 2	    /* its connections carry much data */
};

/* Returns a non-blocking listening socket and where it is bound, or -1. */
int address_listen(const struct address *, int flags, struct address *bound,
    struct error *);
/* Lets new listeners overlap with this one, or no longer. 0 or -1. */
int address_share(int listener, bool);

#endif
