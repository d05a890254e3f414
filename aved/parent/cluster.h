/* Parsing the "cluster" statements, and configuring the replicator. */
#ifndef PARENT_CLUSTER_H
#define PARENT_CLUSTER_H

#include "aved/etcd.h"
#include "common/daemon/chan.h"

struct cluster_login {
	char user[CONF_NAME_SIZE];
	char password[PATH_MAX];
};

/* The node's name and "max stale" are in struct settings. */
struct cluster_config {
	struct etcd_members members;
	char prefix[ETCD_PREFIX_SIZE];
	char tls[ETCD_KEY + 1][PATH_MAX];
	struct cluster_login login;
};

/* For the table of statements. */
void cluster_parse_node(struct line *, void *);
void cluster_parse_member(struct line *, void *);
void cluster_parse_prefix(struct line *, void *);
void cluster_parse_tls(struct line *, void *);
void cluster_parse_login(struct line *, void *);
void cluster_parse_stale(struct line *, void *);
/* Checks the statements against each other. 0 or -1. */
int cluster_complete(void *config, struct error *);

/* Call once a reload has kept the members, which only a restart changes. */
int cluster_list_lookups(void *config, struct error *);

/* For the table of roles. With a NULL channel, staging only checks files. */
size_t replicator_count(const void *config);
int replicator_stage(struct chan *, const void *config, struct error *);
const struct address *replicator_may_dial(const void *config,
    const struct address *);

#endif
