/* POSTs by libcurl, in the event loop, on sockets that the parent connects. */
#ifndef HTTP_H
#define HTTP_H

#include <curl/curl.h>

#include "aved/etcd.h"
#include "common/daemon/role.h"

struct http {
	struct role *role;
	const struct buf *files; /* by enum etcd_file */
	CURLM *multi;
	struct event timer;
	LIST_HEAD(, post) posts;
	uint64_t dials;
};

/* Where a member of etcd is. */
struct server {
	char text[ADDRESS_NAME_SIZE + ADDRESS_TEXT_SIZE]; /* for messages */
	const char *name;				  /* or "" */
	struct address address; /* for MSG_DIAL; see struct etcd_members */
};

/* One POST. The caller sets done, more and arg; the event loop calls them. */
struct post {
	/* Called at the end. "why" is NULL if there is a status and a body. */
	void (*done)(struct post *, const char *why);
	/* If set, called as the body arrives. It may consume from "in". */
	void (*more)(struct post *);
	void *arg;

	long status;
	struct buf in;
	int sent; /* times sent; libcurl resends on a dead connection */
	int64_t last_progress; /* or when the POST began */

	LIST_ENTRY(post) entry;
	struct http *http; /* NULL unless the POST is running */
	struct server *to;
	uint32_t choice; /* among the addresses of its name */

	CURL *easy;
	struct curl_slist *headers, *connect_to;
	size_t header_bytes;
	curl_off_t moved;
	struct event event;
	struct watch connecting;
	uint64_t dial;
	int fd, dialled;
	bool added, needs_socket, ended;
	char why[CURL_ERROR_SIZE];
};

/* Call before the chroot. This and http_init() exit on failure. */
void http_begin(void);
/* Call before the sandbox. */
void http_init(struct http *, struct role *, const struct buf *files);
/* Handles MSG_DIALED and MSG_UNDIALED. 0 or -1. */
int http_dialed(struct http *, struct message *);

/* The server and the body must outlive the POST. The token may be empty. */
void post_start(struct post *, struct http *, struct server *, const char *path,
    const char *token, const struct buf *body);
/* Has the next connection go to another of the addresses of the POST's name. */
void post_blame(struct post *);
/* Cancels a running POST without a callback, and frees the response. */
void post_stop(struct post *);

#endif
