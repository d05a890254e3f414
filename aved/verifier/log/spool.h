/* The access log's bounded queue, and the thread that empties it. */
#ifndef SPOOL_H
#define SPOOL_H

#include <pthread.h>

#include "aved/verifier/log/accessfile.h"

/* Large enough to make a write cheap, and too small for malloc(3) to map. */
#define SPOOL_BLOCK (120 << 10)

struct spool_block {
	TAILQ_ENTRY(spool_block) entry;
	size_t len, lines;
	char text[SPOOL_BLOCK];
};

struct spool_stats {
	uint64_t written, lost; /* lines */
	int error;		/* why the last was lost; 0 for no room */
};

/* The lock is never held during I/O. */
struct spool {
	struct access_file file; /* the thread's own */
	void (*confine)(void);

	pthread_mutex_t lock;
	pthread_cond_t wake, progress;
	TAILQ_HEAD(, spool_block) blocks;
	uint64_t queued, done; /* blocks */
	uint64_t waiting;      /* lines */
	int next_fd;	       /* or -1; it takes over at block next_at */
	uint64_t next_at;
	bool confined, wanted, ending, ended;
	struct spool_stats stats;
};

/* Starts the thread, and waits until it has called confine(). Or exits. */
void spool_start(struct spool *, void (*confine)(void));
/* Blocks queued from now on go to fd, which it takes over. -1 closes. */
void spool_set_fd(struct spool *, int fd);
/* Takes over a block from malloc(3), which is lost if the queue is full. */
void spool_enqueue(struct spool *, struct spool_block *);
/* Counts a line that never reached a block. */
void spool_lose(struct spool *, int error);
bool spool_idle(struct spool *);
struct spool_stats spool_stats(struct spool *);
/* Writes and syncs all. False if it gave up; then the rest counts as lost. */
bool spool_end(struct spool *);

#endif
