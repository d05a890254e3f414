/* Tells a passing lack of resources from other errors. */
#include <errno.h>

#include "common/compat/compat.h"

bool
errno_is_shortage(int error)
{
#ifdef EPROCLIM
	if (error == EPROCLIM)
		return true;
#endif
	/* The last means too many descriptors in transit between processes. */
	return error == EAGAIN || error == EMFILE || error == ENFILE ||
	    error == ENOBUFS || error == ENOMEM || error == ETOOMANYREFS;
}
