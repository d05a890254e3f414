/* Opening the access log, which only the verifier writes. */
#ifndef ACCESSLOG_H
#define ACCESSLOG_H

#include "aved/parent/config.h"

/* These do nothing if there is no access log. 0 or -1. */
/* Looks at the path, and creates nothing. */
int access_log_check(const struct config *, struct error *);
/* Opens it for as long as the configuration lasts, so for any new verifier. */
int access_log_open(void *config, struct error *);
/* Sends a copy of the descriptor. */
int access_log_stage(struct chan *, const struct config *, struct error *);
void access_log_close(void *config);

#endif
