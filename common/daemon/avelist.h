/* The "ave" statements of a daemon that names AVEs. */
#ifndef AVELIST_H
#define AVELIST_H

#include "common/ave/avelog.h"
#include "common/daemon/conf.h"

#define AVES_MAX 64

struct ave_list {
	struct avelog_entry entries[AVES_MAX];
	size_t count;
};

/* NQN address ADDRESS [port NUMBER], where others must be able to connect. */
void line_endpoint(struct line *, char *nqn, struct address *, uint16_t port);
/* The same, into a struct ave_list. */
void line_ave(struct line *, void *);
/* The listed address, with the scope that a log page lacks; or NULL. */
const struct address *ave_list_find(const struct ave_list *,
    const struct address *on_page);

#endif
