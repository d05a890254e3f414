/* DH-HMAC-CHAP, as the host. */
#ifndef HOSTAUTH_H
#define HOSTAUTH_H

#include "host/host.h"

int host_authenticate(struct host *);

#endif
