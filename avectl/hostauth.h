/* DH-HMAC-CHAP, as the host. */
#ifndef HOSTAUTH_H
#define HOSTAUTH_H

#include "avectl/host.h"

/* 0 or -1. */
int host_authenticate(struct host *);

#endif
