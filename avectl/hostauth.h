/* DH-HMAC-CHAP, as the host. */
#ifndef HOSTAUTH_H
#define HOSTAUTH_H

#include "avectl/host.h"

int host_authenticate(struct host *);

#endif
