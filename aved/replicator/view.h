/* The replicator's copy of etcd's keys under state/, as of one revision. */
#ifndef VIEW_H
#define VIEW_H

#include "aved/replicator/answer.h"

#define MARKERS_MAX 16

struct node {
	char name[NODE_NAME_SIZE];
	bool live, reported;
	uint64_t run;
	int64_t lease;
	size_t len;
	uint8_t report[LEDGER_REPORT_MAX];
};

struct marker {
	struct name blob;
	int64_t created;
	uint64_t run;
};

struct view {
	int64_t revision;
	struct head head, tip;
	uint64_t snapshot; /* the snapshot's generation */
	struct node nodes[LEDGER_NODES_MAX];
	struct marker markers[MARKERS_MAX];
	size_t nnodes, nmarkers;
	bool too_many_nodes; /* there are more nodes than fit */
};

/* Replaces the view with what a transaction read. */
void view_read(struct view *, const struct answer *);
/* Applies the watch events that are newer than the view. */
void view_follow(struct view *, const struct answer *);
const struct node *view_node(const struct view *, const char *name);
bool node_has_report(const struct node *, const void *, size_t);
/* The generation in a value of KEY_SNAPSHOT, or 0. */
uint64_t snapshot_generation(const struct buf *);

#endif
