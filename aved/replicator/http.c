/*
 * libcurl asks for a socket only when it has no idle connection, and cannot
 * wait for one. So the first attempt gets none and fails; we then ask the
 * parent for a socket, and submit the request again.
 */
#include <errno.h>
#include <stdio.h>

#include "aved/replicator/answer.h"
#include "aved/replicator/http.h"

#define HEADERS_MAX 16384
#define IDLE_MAX 48L
#define DIALS_MAX 2
/* A port for gRPC alone hangs up, or first sends a frame of HTTP/2. */
#define NO_HTTP                                                               \
	"it gives no HTTP answer; if it has --listen-client-http-urls, give " \
	"that port, and if it has TLS, give \"cluster tls\""

void
post_blame(struct post *p)
{
	if (p->http == NULL || *p->to->name == '\0' ||
	    p->choice != p->to->address.scope)
		return;
	p->to->address.scope++;
	role_look_again(p->http->role);
}

static void
end(struct post *p, const char *why)
{
	if (*why != '\0')
		post_blame(p);
	if (why != p->why)
		strlcpy(p->why, why, sizeof(p->why));
	p->ended = true;
	timer_soon(&p->event);
}

static void
drop_socket(struct post *p)
{
	watch_stop(&p->connecting);
	if (p->fd != -1)
		close(p->fd);
	p->fd = -1;
}

static void
withdraw(struct post *p)
{
	if (p->added)
		curl_multi_remove_handle(p->http->multi, p->easy);
	p->added = false;
}

static void
release(struct post *p)
{
	if (p->http == NULL)
		return;
	withdraw(p);
	drop_socket(p);
	curl_easy_cleanup(p->easy);
	curl_slist_free_all(p->headers);
	curl_slist_free_all(p->connect_to);
	evtimer_del(&p->event);
	LIST_REMOVE(p, entry);
	p->http = NULL;
}

void
post_stop(struct post *p)
{
	release(p);
	buf_free(&p->in);
}

/* libcurl is not re-entrant, so a post's callbacks run from this event. */
static void
on_event(int fd, short what, void *arg)
{
	struct post *p = arg;

	if (!p->ended) {
		p->more(p);
		return;
	}
	release(p);
	p->done(p, p->why[0] != '\0' ? p->why : NULL);
}

static void
submit(struct post *p)
{
	p->needs_socket = false;
	p->why[0] = '\0';
	if (curl_multi_add_handle(p->http->multi, p->easy) == CURLM_OK)
		p->added = true;
	else
		end(p, "libcurl refuses the request");
}

static void
on_connected(int fd, short what, void *arg)
{
	struct post *p = arg;
	socklen_t len = sizeof(int);
	int error = 0;

	watch_stop(&p->connecting);
	if (getsockopt(fd, SOL_SOCKET, SO_ERROR, &error, &len) == -1)
		error = errno;
	if (error != 0)
		end(p, strerror(error));
	else
		submit(p);
}

int
http_dialed(struct http *h, struct message *m)
{
	uint64_t dial = get_u64(&m->body);
	int error = (int)get_u32(&m->body);
	struct post *p;

	if (!cursor_done(&m->body) || dial == 0)
		return -1;
	LIST_FOREACH(p, &h->posts, entry)
		if (p->dial == dial)
			break;
	if (p == NULL)
		return 0;
	p->dial = 0;
	if ((p->fd = m->fd) == -1)
		end(p,
		    error == EACCES && *p->to->name != '\0' ?
			"its name has no address" :
			strerror(error));
	else
		watch_set(&p->connecting, p->fd, EV_WRITE, on_connected, p);
	m->fd = -1;
	return 0;
}

static void
transfer_done(struct post *p, CURLcode result)
{
	struct http *h = p->http;

	withdraw(p);
	if (result == CURLE_OK) {
		curl_easy_getinfo(p->easy, CURLINFO_RESPONSE_CODE, &p->status);
		end(p, "");
	} else if (p->needs_socket && p->dialled++ < DIALS_MAX &&
	    !chan_full(&h->role->parent)) {
		buf_reset(&p->in);
		p->choice = p->to->address.scope;
		role_dial(h->role, p->dial = ++h->dials, &p->to->address);
	} else if (result == CURLE_WRITE_ERROR)
		end(p, "its answer is too long");
	else if (result == CURLE_GOT_NOTHING ||
	    result == CURLE_UNSUPPORTED_PROTOCOL)
		end(p, NO_HTTP);
	else
		end(p, p->why[0] != '\0' ? p->why : curl_easy_strerror(result));
}

static void
act(struct http *h, curl_socket_t fd, int events)
{
	const CURLMsg *m;
	char *owner;
	int count;

	if (curl_multi_socket_action(h->multi, fd, events, &count) != CURLM_OK)
		fatal("libcurl has failed");
	while ((m = curl_multi_info_read(h->multi, &count)) != NULL)
		if (m->msg == CURLMSG_DONE &&
		    curl_easy_getinfo(m->easy_handle, CURLINFO_PRIVATE,
			&owner) == CURLE_OK)
			transfer_done((void *)owner, m->data.result);
}

static void
on_ready(int fd, short what, void *arg)
{
	act(arg, fd,
	    (what & EV_READ ? CURL_CSELECT_IN : 0) |
		(what & EV_WRITE ? CURL_CSELECT_OUT : 0));
}

static void
on_timer(int fd, short what, void *arg)
{
	act(arg, CURL_SOCKET_TIMEOUT, 0);
}

static int
set_watch(CURL *easy, curl_socket_t fd, int what, void *arg, void *kept)
{
	struct http *h = arg;
	struct watch *w = kept;

	if (what == CURL_POLL_REMOVE) {
		if (w != NULL)
			watch_stop(w);
		free(w);
		return 0;
	}
	if (w == NULL &&
	    ((w = calloc(1, sizeof(*w))) == NULL ||
		curl_multi_assign(h->multi, fd, w) != CURLM_OK))
		fatal("out of memory");
	watch_set(w, fd,
	    (short)((what & CURL_POLL_IN ? EV_READ : 0) |
		(what & CURL_POLL_OUT ? EV_WRITE : 0)),
	    on_ready, h);
	return 0;
}

static int
set_timer(CURLM *multi, long milliseconds, void *arg)
{
	struct http *h = arg;

	if (milliseconds < 0)
		evtimer_del(&h->timer);
	else
		timer_start(&h->timer, milliseconds * MILLISECOND);
	return 0;
}

static curl_socket_t
give_socket(void *arg, curlsocktype purpose, struct curl_sockaddr *address)
{
	struct post *p = arg;
	int fd = p->fd;

	p->fd = -1;
	p->needs_socket = fd == -1;
	return fd == -1 ? CURL_SOCKET_BAD : fd;
}

static int
say_connected(void *arg, curl_socket_t fd, curlsocktype purpose)
{
	return CURL_SOCKOPT_ALREADY_CONNECTED;
}

static int
note_sending(void *arg, char *peer, char *self, int peer_port, int own_port)
{
	((struct post *)arg)->sent++;
	return CURL_PREREQFUNC_OK;
}

static int
note_progress(void *arg, curl_off_t to_get, curl_off_t got, curl_off_t to_send,
    curl_off_t sent)
{
	struct post *p = arg;

	if (got + sent != p->moved)
		p->last_progress = clock_now();
	p->moved = got + sent;
	return 0;
}

static size_t
take_header(char *bytes, size_t one, size_t len, void *arg)
{
	struct post *p = arg;

	return (p->header_bytes += len) <= HEADERS_MAX ? len : 0;
}

static size_t
take_body(char *bytes, size_t one, size_t len, void *arg)
{
	struct post *p = arg;

	if (len > ANSWER_MAX - p->in.len)
		return 0;
	buf_put(&p->in, bytes, len);
	if (p->more != NULL)
		timer_soon(&p->event);
	return p->in.failed ? 0 : len;
}

#define SET(option, value) \
	(curl_easy_setopt(p->easy, CURLOPT_##option, value) == CURLE_OK)

static bool
set_file(struct post *p, CURLoption option, enum etcd_file which)
{
	const struct buf *file = &p->http->files[which];
	struct curl_blob blob = { file->data, file->len, CURL_BLOB_COPY };

	return file->len == 0 ||
	    curl_easy_setopt(p->easy, option, &blob) == CURLE_OK;
}

static bool
set_tls(struct post *p)
{
	/* Fails, harmlessly, if the TLS library has no CA directories. */
	(void)SET(CAPATH, NULL);
	return SET(CAINFO, NULL) && SET(SSL_VERIFYPEER, 1L) &&
	    SET(SSL_VERIFYHOST, 2L) &&
	    SET(SSLVERSION, (long)CURL_SSLVERSION_TLSv1_2) &&
	    SET(KEYPASSWD, "") && set_file(p, CURLOPT_CAINFO_BLOB, ETCD_CA) &&
	    set_file(p, CURLOPT_SSLCERT_BLOB, ETCD_CERTIFICATE) &&
	    set_file(p, CURLOPT_SSLKEY_BLOB, ETCD_KEY);
}

static bool
set_target(struct post *p, const char *path)
{
	bool tls = p->http->files[ETCD_CA].len > 0;
	const char *scheme = tls ? "https" : "http";
	struct address plain = p->to->address;
	bool named = *p->to->name != '\0';
	char url[sizeof(p->to->text) + 64];

	/* Keep the IPv6 scope out of the URL: only the parent connects. */
	plain.scope = 0;
	snprintf(url, sizeof(url), "%s://%s/v3/%s", scheme,
	    named ? p->to->text : ADDRESS_TEXT(&plain), path);
	/* libcurl checks the certificate for the name, but must not look it up.
	 */
	if (named &&
	    ((p->connect_to = curl_slist_append(NULL, "::127.0.0.1:")) ==
		    NULL ||
		!SET(CONNECT_TO, p->connect_to)))
		return false;
	return SET(URL, url) && SET(PROTOCOLS_STR, scheme) && SET(PROXY, "") &&
	    SET(FOLLOWLOCATION, 0L) &&
	    SET(HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1) &&
	    (!tls || set_tls(p));
}

static bool
add_header(struct post *p, const char *line)
{
	struct curl_slist *longer = curl_slist_append(p->headers, line);

	if (longer != NULL)
		p->headers = longer;
	return longer != NULL;
}

/* Without "hasleader", a member that is cut off keeps us waiting in silence. */
static bool
set_request(struct post *p, const char *token, const struct buf *body)
{
	char line[TOKEN_SIZE + 32];

	snprintf(line, sizeof(line), "Authorization: %s", token);
	return add_header(p, "Content-Type: application/json") &&
	    add_header(p, "Expect:") &&
	    add_header(p, "Grpc-Metadata-hasleader: true") &&
	    (*token == '\0' || add_header(p, line)) &&
	    SET(HTTPHEADER, p->headers) && !body->failed &&
	    SET(POSTFIELDSIZE, (long)body->len) &&
	    SET(POSTFIELDS, (const char *)body->data);
}

static bool
set_callbacks(struct post *p)
{
	return SET(PRIVATE, p) && SET(ERRORBUFFER, p->why) &&
	    SET(NOSIGNAL, 1L) && SET(TCP_NODELAY, 0L) &&
	    SET(OPENSOCKETFUNCTION, give_socket) && SET(OPENSOCKETDATA, p) &&
	    SET(SOCKOPTFUNCTION, say_connected) &&
	    SET(PREREQFUNCTION, note_sending) && SET(PREREQDATA, p) &&
	    SET(NOPROGRESS, 0L) && SET(XFERINFOFUNCTION, note_progress) &&
	    SET(XFERINFODATA, p) && SET(HEADERFUNCTION, take_header) &&
	    SET(HEADERDATA, p) && SET(WRITEFUNCTION, take_body) &&
	    SET(WRITEDATA, p);
}

void
post_start(struct post *p, struct http *h, struct server *to, const char *path,
    const char *token, const struct buf *body)
{
	post_stop(p);
	*p = (struct post){ p->done, p->more, p->arg, .http = h, .to = to,
		.choice = to->address.scope, .last_progress = clock_now(),
		.fd = -1 };
	evtimer_set(&p->event, on_event, p);
	LIST_INSERT_HEAD(&h->posts, p, entry);
	if ((p->easy = curl_easy_init()) != NULL && set_callbacks(p) &&
	    set_target(p, path) && set_request(p, token, body))
		submit(p);
	else
		end(p, "libcurl cannot make the request");
}

/* The environment must not choose a TLS library, set it up, or log its keys. */
void
http_begin(void)
{
	unsetenv("SSLKEYLOGFILE");
	unsetenv("CURL_SSL_BACKEND");
	if (setenv("OPENSSL_CONF", "/dev/null", 1) == -1 ||
	    curl_global_init(CURL_GLOBAL_DEFAULT) != CURLE_OK)
		fatal("cannot start libcurl");
}

void
http_init(struct http *h, struct role *role, const struct buf *files)
{
	CURLM *m = curl_multi_init();

	*h = (struct http){ role, files, m, .dials = 0 };
	evtimer_set(&h->timer, on_timer, h);
	if (m == NULL ||
	    curl_multi_setopt(m, CURLMOPT_SOCKETFUNCTION, set_watch) != 0 ||
	    curl_multi_setopt(m, CURLMOPT_SOCKETDATA, h) != 0 ||
	    curl_multi_setopt(m, CURLMOPT_TIMERFUNCTION, set_timer) != 0 ||
	    curl_multi_setopt(m, CURLMOPT_TIMERDATA, h) != 0 ||
	    curl_multi_setopt(m, CURLMOPT_MAXCONNECTS, IDLE_MAX) != 0)
		fatal("cannot start libcurl");
}
