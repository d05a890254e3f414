/* A reader for each import format. Each may modify its decoded text. */
#ifndef IMPORT_READERS_H
#define IMPORT_READERS_H

#include "avectl/import/claims.h"

#define FORMATS_READ                                                      \
	"the formats are nvmet's configfs folder, the JSON of nvmetcli, " \
	"nvme-cli 2 and SPDK, nvme-cli 3's nvme-fabrics.conf, plain "     \
	"\"nvme connect\" lines, and lists or CSV with a row for each NQN"

void read_configfs(struct source *, const char *folder);
void read_json(struct source *, const char *path, char *text);

bool looks_like_ini(const char *text);
/* With on_disk, a hostnqn file beside this one may name the host. */
void read_ini(struct source *, const char *path, bool on_disk, char *text);

/* True if the text has keys, and only on the command lines of nvme(1). */
bool looks_like_command_lines(const char *text);
void read_command_lines(struct source *, const char *path, const char *text);

void read_list(struct source *, const char *path, char *text, size_t len);

#endif
