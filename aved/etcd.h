/* The etcd settings that the parent sends to the replicator. */
#ifndef ETCD_H
#define ETCD_H

#include "aved/protocol.h"

#define ETCD_PORT 2379
#define ETCD_MEMBERS_MAX 9
#define ETCD_PREFIX_SIZE 128

/* The body (u8) of a MSG_FILE to the replicator: which file is attached. */
enum etcd_file {
	ETCD_CA,
	ETCD_CERTIFICATE,
	ETCD_KEY,
	ETCD_PASSWORD,
	ETCD_FILES
};

/*
 * A member that has a name is dialled by an address of no family, which the
 * parent looks up: "port" is the member's number, and "scope" picks one of the
 * name's addresses.
 */
struct etcd_members {
	struct etcd_address {
		struct address address; /* with a name, only the port is set */
		char name[ADDRESS_NAME_SIZE + 2];
	} list[ETCD_MEMBERS_MAX];
	uint32_t count;
};

/* The replicator's MSG_SETTINGS. Sent as raw bytes, so no pointers. */
struct etcd_settings {
	struct etcd_members members;
	char node[NODE_NAME_SIZE];
	char prefix[ETCD_PREFIX_SIZE];
	char user[CONF_NAME_SIZE]; /* empty without a login */
};

#endif
