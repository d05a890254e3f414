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

/* Its owner fills in the first fields. Callbacks come from the event loop. */
struct post {
	/* It has ended, with a status and a body, or with a reason why not. */
	void (*done)(struct post *, const char *why);
	/* If set, more of the body has come. This takes what it can use. */
	void (*more)(struct post *);
	void *arg;

	long status;
	struct buf in;
	int sent; /* how often; libcurl sends again if a connection was dead */
	int64_t last_progress; /* when it began, or when a body last moved */

	LIST_ENTRY(post) entry;
	struct http *http; /* NULL unless it is running */
	const struct address *to;
	CURL *easy;
	struct curl_slist *headers;
	size_t header_bytes;
	curl_off_t moved;
	struct event event;
	struct watch connecting;
	uint64_t dial;
	int fd, dialled;
	bool added, needs_socket, ended;
	char why[CURL_ERROR_SIZE];
};

/* Before the chroot. Exits on failure, as does the next. */
void http_begin(void);
/* Before the sandbox. */
void http_init(struct http *, struct role *, const struct buf *files);
/* Handles MSG_DIALED and MSG_UNDIALED. 0 or -1. */
int http_dialed(struct http *, struct message *);

/* The address and the body must outlast it. The token may be empty. */
void post_start(struct post *, struct http *, const struct address *,
    const char *path, const char *token, const struct buf *body);
/* Ends it without a callback, if it is running, and frees what came. */
void post_stop(struct post *);

#endif
