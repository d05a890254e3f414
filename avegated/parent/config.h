/* avegated.conf(5). */
#ifndef GATE_CONFIG_H
#define GATE_CONFIG_H

#include "avegated/protocol.h"
#include "common/daemon/avelist.h"
#include "common/daemon/spec.h"

#define SUBSYSTEM_LINES_MAX 10000
#define PASS_LINES_MAX 10000

struct subsystem_line {
	char nqn[NQN_SIZE], peer[NQN_SIZE];
	bool prefix;
	char *psk, *secret; /* paths, or NULL */
};

struct gate_config {
	struct base_config base;
	struct authenticator_settings settings;
	char user[CONF_NAME_SIZE];
	uint32_t prefork;
	bool no_discovery;
	struct listen_line {
		struct address advertised;
		enum tls_mode tls;
		char *secret;	  /* a path, or NULL */
	} listens[LISTENERS_MAX]; /* in the listeners' order */
	struct ave_list aves;
	struct subsystem_lines {
		struct subsystem_line *list;
		size_t count, cap;
	} subsystems;
	struct pass_lines {
		struct gate_rule *list;
		size_t count, cap;
	} passes;
};

/* roles.c */
extern const struct daemon_spec avegated_spec;

/* config.c */
extern const struct statement gate_statements[];
void gate_config_defaults(void *);
int gate_config_complete(void *, struct error *);
void gate_config_release(void *);

#endif
