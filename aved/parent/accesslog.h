/* Opening the access log, which only the verifier writes. */
#ifndef ACCESSLOG_H
#define ACCESSLOG_H

#include "aved/parent/config.h"

/* These do nothing if no access log is configured. 0 or -1. */
/* Checks the log's path without creating the file. */
int access_log_check(const struct config *, struct error *);
/* Opens the log. It stays open with the configuration, for any new verifier. */
int access_log_open(void *config, struct error *);
/* Sends the verifier a copy of the log's descriptor. */
int access_log_stage(struct chan *, const struct config *, struct error *);
void access_log_close(void *config);

#endif
