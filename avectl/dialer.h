/* A helper process that opens connections, which no sandbox lets avectl do. */
#ifndef DIALER_H
#define DIALER_H

#include "common/compat/imsg.h"
#include "common/util/address.h"

/* Forks the helper, limited to these addresses. Call before reading keys. */
int dialer_start(struct imsgbuf *, const struct address *, size_t count,
    struct error *);
/* Returns a socket that is connecting, or -1 with errno. */
int dialer_dial(struct imsgbuf *, const struct address *);

#endif
