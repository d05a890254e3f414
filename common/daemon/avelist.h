/* The "ave" statements of a daemon that names AVEs. */
#ifndef AVELIST_H
#define AVELIST_H

#include "common/ave/avelog.h"
#include "common/daemon/conf.h"
#include "common/daemon/lookup.h"

#define AVES_MAX 64

struct ave_list {
	struct avelog_entry entries[AVES_MAX];
	size_t count;
};

/* Takes NAME [port NUMBER] if the next word is a host name, or returns false.
 */
bool line_host_name(struct line *, struct lookup *, uint16_t port);
/* NQN address ADDRESS [port NUMBER], where others must be able to connect. */
void line_endpoint(struct line *, char *nqn, struct address *, uint16_t port);
/* The same, into a struct ave_list. */
void line_ave(struct line *, void *);
/* The listed address, with the scope that a log page lacks; or NULL. */
const struct address *ave_list_find(const struct ave_list *,
    const struct address *on_page);

#endif
