/* OpenBSD's imsg, or the subset of it that we supply elsewhere. */
#ifndef COMPAT_IMSG_H
#define COMPAT_IMSG_H

#include "common/compat/compat.h"

#ifdef __OpenBSD__
#include <sys/uio.h>

#include <imsg.h>
#else

#define IMSG_HEADER_SIZE 16
#define MAX_IMSGSIZE 16384

struct imsg_out;

struct imsgbuf {
	TAILQ_HEAD(, imsg_out) queue;
	uint32_t queued;
	uint8_t *in; /* in[start..end) is read but not yet taken */
	size_t start, end;
	int fds[8]; /* descriptors that wait for their messages */
	size_t nfds;
	int sock;
	bool fdpass;
};

/* A view of bytes that a message owns. */
struct ibuf {
	uint8_t *data;
};

struct imsg {
	uint32_t type, id;
	int fd;
	uint8_t *data;
	size_t len, taken;
};

/* 0 or -1. The struct must not move afterwards. */
int imsgbuf_init(struct imsgbuf *, int);
/* Lets descriptors travel; needed at both ends. */
void imsgbuf_allow_fdpass(struct imsgbuf *);
/* Wipes and frees the queues; the socket stays open. */
void imsgbuf_clear(struct imsgbuf *);
/* One read: 1 fine, 0 closed, -1 error. */
int imsgbuf_read(struct imsgbuf *);
/* No I/O: 1 a message, 0 none complete, -1 error. */
int imsgbuf_get(struct imsgbuf *, struct imsg *);
/* One gathered write, which may be partial: 0 or -1. */
int imsgbuf_write(struct imsgbuf *);
/* Writes until the queue is empty; for blocking sockets. 0 or -1. */
int imsgbuf_flush(struct imsgbuf *);
/* Messages not yet written. */
uint32_t imsgbuf_queuelen(struct imsgbuf *);
/* Type, id, pid, descriptor, payload. 1, and the queue owns fd; or -1. */
int imsg_compose(struct imsgbuf *, uint32_t, uint32_t, pid_t, int, const void *,
    size_t);
/* Takes the next bytes of the payload. 0 or -1. */
int imsg_get_buf(struct imsg *, void *, size_t);
/* Takes the rest in place, until imsg_free(). 0, or -1 if there is none. */
int imsg_get_ibuf(struct imsg *, struct ibuf *);
void *ibuf_data(const struct ibuf *);
/* Payload bytes not yet taken. */
size_t imsg_get_len(struct imsg *);
uint32_t imsg_get_type(struct imsg *);
uint32_t imsg_get_id(struct imsg *);
/* The descriptor, now the caller's, or -1. */
int imsg_get_fd(struct imsg *);
/* Wipes and frees; closes an unclaimed descriptor. */
void imsg_free(struct imsg *);

#endif
#endif
