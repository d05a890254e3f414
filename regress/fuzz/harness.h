/* Runs a role in this process, in a real event loop, and talks to it. */
#ifndef HARNESS_H
#define HARNESS_H

#include "common/daemon/chan.h"
#include "regress/fuzz/fuzz.h"

extern const struct address loopback;
/* If set, follows each pass of the event loop. */
extern void (*after_pass)(void);

/* True only the first time. */
bool begin(void);
/* Returns the role's end, and stores ours. */
int pair(int *ours);
/* Reads what the role has said, and keeps it if there is a buffer. */
void drain(int fd, struct buf *said);
/* The same, and lets the role run. */
void spin(int fd, struct buf *said);
/* Ends our side, and waits until the role has closed that channel, if any. */
void hang_up(int fd, const struct chan *);

/* Sends a message, and takes over the descriptor unless it is -1. */
void say_passing(int fd, uint32_t type, int passed, const void *, size_t);
/* Sends one, with a socket that has no peer or with none, and spins. */
void say(int fd, uint32_t type, bool with_fd, const void *, size_t);
/* An input is a run of records: a type, two bytes of length, and a payload. */
bool next_record(struct cursor *, uint8_t *type, struct cursor *payload);
/* Says each. In the type, 80h adds a descriptor and 40h picks the second fd. */
void say_all(const int *fds, const uint8_t *, size_t);

void ignore_end(void *, const char *why);
/* The same routes, but a closed channel does not end the process. */
void soften(struct chan *, struct chan_role *room);

#endif
