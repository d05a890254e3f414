/* aved.conf(5). */
#ifndef CONFIG_H
#define CONFIG_H

#include <sys/un.h>

#include "aved/protocol.h"
#include "common/daemon/listeners.h"

/* Certificate, key and CA, in the order of MSG_FILE. */
#define TLS_FILES 3

struct socket_config {
	char path[PATH_MAX]; /* empty if there is none */
	char group[CONF_NAME_SIZE];
};

struct config {
	struct settings settings;
	struct listeners listeners;
	char tls_files[TLS_FILES][PATH_MAX];
	char keystore[PATH_MAX], master_key[PATH_MAX];
	struct socket_config sockets[2]; /* by "read-only" */
	char frontend_user[CONF_NAME_SIZE], verifier_user[CONF_NAME_SIZE];
	uint32_t prefork;
};

extern const struct statement config_statements[];

/* Returns the defaults, or exits. */
struct config *config_new(void);
/* Returns NULL after adding a line to errors for each fault. */
struct config *config_load(const char *path, struct buf *errors);
/* Closes its listeners too. */
void config_free(struct config *);

/* True if a listener is of that kind. */
bool config_listens(const struct config *, bool certificate);
/* Takes from old what only a restart can change, with a line on each change. */
void config_keep_fixed(struct config *, const struct config *old,
    struct buf *notes);

#endif
