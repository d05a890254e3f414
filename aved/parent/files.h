/* The keystore's folder and the TLS files, which the parent never reads. */
#ifndef FILES_H
#define FILES_H

#include "aved/parent/config.h"
#include "common/daemon/daemon.h"

/*
 * Locks the keystore's folder until aved exits, and checks its permissions. For
 * a new store, creates the folder and a master key. 0 or -1.
 */
int keystore_prepare(const struct config *, const struct account *verifier,
    struct error *);

/* Returns a descriptor, or -1. A key that anyone can read is refused. */
int tls_file_open(const struct config *, size_t which, struct error *);

#endif
