#include <sys/types.h>
#include <sys/resource.h>

#include "common/daemon/capacity.h"
#include "common/daemon/listeners.h"
#include "common/util/log.h"

/* Kept free: receiving a descriptor with none free would end the channel. */
#define SPARE (2 * LISTENERS_MAX + 32)
/* Warn below this backlog, which is enough when all hosts reconnect. */
#define BACKLOG_ENOUGH 4096

int64_t
capacity_of_process(int64_t descriptors)
{
	descriptors = MINIMUM(descriptors, INT32_MAX);
	return MAXIMUM(descriptors - SPARE, descriptors / 2);
}

long
capacity_here(void)
{
	struct rlimit files;

	if (getrlimit(RLIMIT_NOFILE, &files) == -1)
		fatal("cannot read the limit on descriptors");
	return (long)capacity_of_process((int64_t)MINIMUM(files.rlim_cur,
	    INT_MAX));
}

int64_t
capacity_of_share(const struct limits *l, int64_t divisor)
{
	return capacity_of_process(MINIMUM(l->descriptors,
	    l->open_files / MAXIMUM(divisor, 1)));
}

static void
warn_if_short(const char *what, int64_t room, int64_t wanted,
    const char *advice, int64_t needed)
{
	if (room < wanted)
		log_warning("the limit on %s allows %lld connections, not the "
			    "%lld of \"max connections\"; raise %s to %lld",
		    what, (long long)room, (long long)wanted, advice,
		    (long long)needed);
}

void
capacity_update(struct capacity *c, const struct limits *l, int64_t wanted,
    int64_t processes, int each)
{
	int64_t own = processes * (capacity_of_process(l->descriptors) / each);
	int64_t divisor = ACCEPTORS_DIVISOR * processes;
	int64_t shared =
	    processes * (capacity_of_process(l->open_files / divisor) / each);
	int64_t needed = (wanted + processes - 1) / processes * each + SPARE;
	int64_t burst = MINIMUM(wanted, BACKLOG_ENOUGH);

	if (c->wanted == wanted && c->processes == processes)
		return;
	*c = (struct capacity){ wanted, processes,
		MINIMUM(wanted, MINIMUM(own, shared)), l->descriptors,
		MINIMUM(l->backlog, ADDRESS_BACKLOG) };
	/* OpenBSD silently cuts a process's limit to the system's. */
	if (l->descriptors < l->open_files)
		warn_if_short("descriptors", own, wanted,
		    limit_advice.descriptors, needed);
	warn_if_short("the system's open files", shared, wanted,
	    limit_advice.open_files, needed * divisor);
	if (c->backlog < burst)
		log_warning("the system cuts the listeners' backlog to %lld, "
			    "so a burst of connections may be reset; "
			    "raise %s to %lld",
		    (long long)c->backlog, limit_advice.backlog,
		    (long long)burst);
}
