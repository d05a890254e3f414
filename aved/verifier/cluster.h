/*
 * All that the rest of the verifier knows of the cluster, for the main thread.
 * The cluster takes part in jobs through the hooks of job.h and worker.h.
 *
 * WITH_CLUSTER=0 links nothing of cluster/. So each call is made under
 * IN_CLUSTER() or WITH_CLUSTER, and the compiler drops it from such a build.
 */
#ifndef CLUSTER_H
#define CLUSTER_H

#include "aved/verifier/job/job.h"

#define IN_CLUSTER(v) (WITH_CLUSTER && (v)->in_cluster)

struct cluster;
struct verifier;

/* Sets the verifier's "cluster", before the sandbox. 0 or -1. */
int cluster_open(struct verifier *, const uint8_t *master,
    const uint8_t *previous);
/* Makes it a node, and calls role_applied() once that may serve. */
void cluster_begin(struct cluster *);
/* Takes over the socket to a new replicator. 0 or -1. */
int cluster_attach(struct cluster *, int fd);
/* For a stop: the first comes before worker_stop(), the second after it. */
void cluster_cancel_requests(struct cluster *);
void cluster_finish(struct cluster *);

/* Has a job's changes agreed on through etcd, if it publishes. 0 or -1. */
int cluster_add_txn(struct cluster *, struct job *, bool publishes);
/* The same, as a command needs it. Sets "run" for a cluster command. */
int cluster_prepare_command(struct cluster *, struct job *);
/* Calls "done" once the other nodes have the job's change, if it made one. */
void cluster_confirm(struct cluster *, struct job *,
    void (*done)(struct job *));

/* True if this node may lack changes that the cluster has. */
bool cluster_is_stale(const struct cluster *);
/* Adds a warning to the job, if this node may lack other nodes' uses. */
void cluster_warn_of_uses(const struct cluster *, struct job *);
/* Its fields of "status", its metrics, and "cluster status". */
void cluster_status(const struct cluster *, struct buf *fields);
void cluster_metrics(struct ctl_request *);
ctl_handler cluster_show;

#endif
