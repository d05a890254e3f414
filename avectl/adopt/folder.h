/* The folder that "adopt" writes. Each function returns 0 or -1. */
#ifndef ADOPT_FOLDER_H
#define ADOPT_FOLDER_H

#include "avectl/adopt/target.h"

struct folder {
	const char *path;
	struct target *target;
	struct error *err;
	struct key target_key, unused_key;
};

/* An NQN as a word of avegated.conf. It lasts for the enclosing block. */
#define CONF_QUOTE(nqn) conf_quote((char[2 *NQN_SIZE + 2]){ 0 }, nqn)
const char *conf_quote(char *to, const char *nqn);

/* Takes the keys that it has, and makes up the rest. Writes nothing. */
int folder_read(struct folder *);
/* Makes the folder, with the keys and "undo". No file is overwritten. */
int folder_write_keys(struct folder *);
/* Writes avegated.conf, which begins with those lines, and then "move". */
int folder_write_move(struct folder *, const struct buf *ave_lines);

#endif
