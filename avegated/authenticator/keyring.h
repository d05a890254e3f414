/* The keys that the configuration names, and which of them applies. */
#ifndef KEYRING_H
#define KEYRING_H

#include "avegated/protocol.h"
#include "common/util/index.h"

/* All zeros is empty. */
struct keyring {
	struct index names, prefixes; /* of struct gate_keys */
	struct target_key targets[LISTENERS_MAX];
	size_t ntargets;
};

/* 0 or -1. */
int keyring_add(struct keyring *, const struct gate_keys *);
void keyring_free(struct keyring *);
/* Refuses a PSK or a target's secret that hosts would know. 0 or -1. */
int keyring_check(const struct keyring *, struct error *);

/* The statement with the subsystem's PSK, or NULL if it is not served. */
const struct gate_keys *keyring_login(const struct keyring *, const char *);
/* Any statement with a PSK, a subsystem's own if there is one; or NULL. */
const struct gate_keys *keyring_any_login(const struct keyring *);
/* The secret with which a subsystem answers a host's challenge, or NULL. */
const struct key *keyring_secret(const struct keyring *, const char *subsystem,
    const char *host);
/* The secret with which the gateway answers that target, or NULL. */
const struct key *keyring_target(const struct keyring *,
    const struct address *);

#endif
