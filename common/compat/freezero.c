/* OpenBSD's freezero(3), for systems that lack it. */
#include "common/compat/compat.h"

void
freezero(void *p, size_t len)
{
	if (p != NULL)
		explicit_bzero(p, len);
	free(p);
}
