/* aved's configuration, as parsed from aved.conf(5). */
#ifndef CONFIG_H
#define CONFIG_H

#include <sys/un.h>

#include "aved/parent/cluster.h"
#include "aved/protocol.h"
#include "common/daemon/spec.h"

/* Certificate, key and CA, in the order of MSG_FILE. */
#define TLS_FILES 3

/* Separators between the words of a "master key command". */
#define COMMAND_BLANKS " \t"

struct master_source {
	char path[PATH_MAX]; /* of the file or the program; empty for no key */
	char arguments[4096];
	bool is_command;
};

struct config {
	struct base_config base;
	struct settings settings;
	struct cluster_config cluster;
	char tls_files[TLS_FILES][PATH_MAX];
	char keystore[PATH_MAX];
	struct master_source master[MASTER_KEYS];
	char frontend_user[CONF_NAME_SIZE], verifier_user[CONF_NAME_SIZE];
	uint32_t prefork;
	char access_log[PATH_MAX];
	int access_fd; /* or -1 */
};

/* roles.c */
extern const struct daemon_spec aved_spec;

/* config.c */
extern const struct statement config_statements[];
void config_defaults(void *);
int config_complete(void *, struct error *);
/* True if there is a certificate listener or, with false, a PSK listener. */
bool config_listens(const struct config *, bool certificate);

#endif
