/* Moving bytes between sockets without copying them, where a system can. */
#ifndef SPLICE_H
#define SPLICE_H

#include <sys/types.h>

/* Makes the pipe to splice through. 0, or -1 if the system cannot. */
int splice_open(int ends[2], size_t size);
/* Like read(2), from a socket into the pipe or back. It never waits. */
ssize_t splice_move(int from, int to, size_t most);

#endif
