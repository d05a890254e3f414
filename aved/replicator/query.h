/* Building etcd's JSON requests. Key names are relative to the prefix. */
#ifndef QUERY_H
#define QUERY_H

#include "aved/replicator/layout.h"

/* Every read and write is a transaction, so there is one kind of reply. */
struct txn {
	const char *prefix;
	struct buf tests, steps;
	bool reads_state;
};

/* Comparisons. A creation revision of 0 means that the key is absent. */
void txn_if_created(struct txn *, const char *name, int64_t revision);
void txn_if_modified(struct txn *, const char *name, int64_t revision);
void txn_if_value(struct txn *, const char *name, const void *, size_t);

void txn_get(struct txn *, const char *name);
/* The lease may be 0. */
void txn_put(struct txn *, const char *name, const void *, size_t,
    int64_t lease);
/* These remove one key, a half-open range of keys, and a folder. */
void txn_remove(struct txn *, const char *name);
void txn_remove_range(struct txn *, const char *from, const char *before);
void txn_remove_folder(struct txn *, const char *folder);

/*
 * Appends the request, and frees the transaction. With reads_state, state/ is
 * read last, whether or not the comparisons hold.
 */
void query_txn(struct buf *, struct txn *);
void query_watch(struct buf *, const char *prefix, int64_t from);
void query_grant(struct buf *, int seconds);
/* The body for renewing or revoking a lease. */
void query_lease(struct buf *, int64_t lease);
void query_login(struct buf *, const char *user, const char *password);

#endif
