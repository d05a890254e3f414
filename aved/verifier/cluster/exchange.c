/* Passing the replicator's requests and answers between the two threads. */
#include <sys/types.h>
#include <sys/socket.h>

#include <errno.h>

#include "aved/verifier/cluster/exchange.h"
#include "common/util/log.h"
#include "common/util/text.h"

/* The replicator enforces timeouts. These cover one that hangs. */
#define LEEWAY (500 * MILLISECOND)
#define REQUEST_TIME_MAX (600 * SECOND)
#define UPLOAD_TIMEOUT (30 * SECOND)
#define WAIT_NS 100000000L

void
buf_head(struct buf *b, const struct head *h)
{
	buf_u8(b, h->len);
	buf_put(b, h->bytes, h->len);
}

void
get_head(struct cursor *c, struct head *h)
{
	*h = (struct head){ .len = get_u8(c) };
	get_copy(c, h->bytes, h->len);
}

static void
slot_fill(struct exchange *x, struct request_slot *r, uint32_t type,
    int64_t timeout, struct buf *fields, const struct buf *blob)
{
	x->serial += x->serial == UINT32_MAX ? 2 : 1;
	*r = (struct request_slot){
		.serial = x->serial, .type = type, .blob = blob
	};
	buf_u32(&r->fields, r->serial);
	buf_u32(&r->fields, timeout / MILLISECOND);
	buf_put(&r->fields, fields->data, fields->len);
	r->fields.failed |= fields->failed;
	buf_free(fields);
}

static void
slot_clear(struct request_slot *r)
{
	buf_free(&r->fields);
	r->serial = 0;
}

/* The wall clock may be set meanwhile, so it times only short waits. */
static void
wait_briefly(struct exchange *x)
{
	struct timespec until = { 0, 0 };

	clock_gettime(CLOCK_REALTIME, &until);
	until.tv_sec += (until.tv_nsec + WAIT_NS) / 1000000000L;
	until.tv_nsec = (until.tv_nsec + WAIT_NS) % 1000000000L;
	pthread_cond_timedwait(&x->answered, &x->lock, &until);
}

void
exchange_request(struct exchange *x, uint32_t type, int64_t timeout,
    struct buf *fields, const struct buf *blob, struct answer *a)
{
	int64_t began = clock_now();

	*a = (struct answer){ .outcome = LEDGER_SILENT,
		.text = "the replicator does not answer" };
	pthread_mutex_lock(&x->lock);
	slot_fill(x, &x->request, type, timeout, fields, blob);
	x->answer = a;
	x->last_progress = began;
	if (write(x->wakeup[1], "", 1) == -1 && errno != EAGAIN)
		fatal("cannot wake the main thread: %s", strerror(errno));
	while (x->request.serial != 0 && !x->ended &&
	    clock_now() < began + REQUEST_TIME_MAX &&
	    clock_now() < x->last_progress + timeout + LEEWAY)
		wait_briefly(x);
	slot_clear(&x->request);
	pthread_mutex_unlock(&x->lock);
	if (a->blob.failed) {
		a->outcome = LEDGER_SILENT;
		strlcpy(a->text, "out of memory", sizeof(a->text));
	}
}

/* Returns true if any of it was sent. */
static bool
send_some(struct chan *to, struct request_slot *r)
{
	struct buf part = { 0 };
	size_t len, before = r->sent;

	while (r->serial != 0 && !r->whole && to->role != NULL &&
	    !chan_full(to)) {
		len = r->blob == NULL ?
		    0 :
		    MINIMUM(r->blob->len - r->sent, CHAN_PAYLOAD_MAX - 4);
		if ((r->whole = len == 0)) {
			buf_put(&part, r->fields.data, r->fields.len);
			part.failed |= r->fields.failed;
		} else {
			buf_u32(&part, r->serial);
			buf_put(&part, r->blob->data + r->sent, len);
			r->sent += len;
		}
		chan_send_buf(to, r->whole ? r->type : LEDGER_PART, -1, &part);
	}
	return r->sent != before;
}

static void
note_progress(struct exchange *x)
{
	x->last_progress = clock_now();
	x->progress++;
}

void
exchange_send(struct exchange *x)
{
	pthread_mutex_lock(&x->lock);
	if (send_some(&x->chan, &x->request))
		note_progress(x);
	pthread_mutex_unlock(&x->lock);
	send_some(&x->chan, &x->upload);
}

static void
on_wakeup(int fd, short what, void *arg)
{
	char bytes[64];

	if (read(fd, bytes, sizeof(bytes)) > 0)
		exchange_send(arg);
}

void
exchange_restart(struct exchange *x)
{
	pthread_mutex_lock(&x->lock);
	/* Never repeat an init: a second would wipe the entries since. */
	if (x->request.serial != 0 && x->request.type == LEDGER_INIT &&
	    x->request.whole)
		slot_clear(&x->request);
	x->request.sent = x->upload.sent = 0;
	x->request.whole = x->upload.whole = false;
	if (x->request.serial != 0)
		buf_free(&x->answer->blob);
	pthread_mutex_unlock(&x->lock);
	watch_set(&x->watch, x->wakeup[0], EV_READ, on_wakeup, x);
	exchange_send(x);
}

void
exchange_end(struct exchange *x)
{
	pthread_mutex_lock(&x->lock);
	x->ended = true;
	pthread_cond_signal(&x->answered);
	pthread_mutex_unlock(&x->lock);
}

static void
drop_upload(struct exchange *x)
{
	slot_clear(&x->upload);
	/* Not wiped: it is encrypted, and so large that verdicts would wait. */
	free(x->snapshot.data);
	x->snapshot = (struct buf){ 0 };
}

void
exchange_upload(struct exchange *x, struct buf *fields, struct buf *snapshot)
{
	drop_upload(x);
	x->snapshot = *snapshot;
	*snapshot = (struct buf){ 0 };
	pthread_mutex_lock(&x->lock);
	slot_fill(x, &x->upload, LEDGER_PUT_SNAPSHOT, UPLOAD_TIMEOUT, fields,
	    &x->snapshot);
	pthread_mutex_unlock(&x->lock);
	exchange_send(x);
}

static int
get_result(struct cursor *c, struct answer *a)
{
	unsigned int outcome = get_u8(c);
	const char *text;

	get_head(c, &a->head);
	a->snapshot = get_u64(c);
	text = get_str(c, LEDGER_TEXT_MAX);
	if (!cursor_done(c) || outcome >= LEDGER_OUTCOMES)
		return -1;
	a->outcome = outcome;
	text_escape(a->text, sizeof(a->text), text, strlen(text), "");
	return 0;
}

/* Like buf_put(), but wipes nothing as it grows: this is long ciphertext. */
static void
append(struct buf *b, const struct cursor *part)
{
	size_t cap = 2 * (b->len + part->left);
	uint8_t *data;

	if (part->left > b->cap - b->len && !b->failed) {
		if ((b->failed = (data = realloc(b->data, cap)) == NULL))
			return;
		b->data = data;
		b->cap = cap;
	}
	if (!b->failed)
		buf_put(b, part->p, part->left);
}

static int
take_for_request(struct exchange *x, struct message *m)
{
	struct buf *blob = &x->answer->blob;

	note_progress(x);
	if (m->type == LEDGER_PART) {
		if (m->body.left > LEDGER_BLOB_MAX - blob->len ||
		    (x->request.type != LEDGER_FETCH &&
			x->request.type != LEDGER_FETCH_USES &&
			x->request.type != LEDGER_FETCH_SNAPSHOT))
			return -1;
		append(blob, &m->body);
	} else if (m->type == LEDGER_RESTART)
		blob->len = 0;
	else if (m->type == LEDGER_RESULT) {
		if (get_result(&m->body, x->answer) == -1)
			return -1;
		slot_clear(&x->request);
		pthread_cond_signal(&x->answered);
	}
	return 0;
}

int
exchange_take(struct exchange *x, struct message *m)
{
	uint32_t serial = get_u32(&m->body);
	struct answer a;
	int result = 0;

	if (serial == 0)
		return -1;
	if (serial == x->upload.serial && m->type == LEDGER_RESULT) {
		if (get_result(&m->body, &a) == -1)
			return -1;
		if (a.outcome == LEDGER_DENIED || a.outcome == LEDGER_SILENT)
			log_warning("cluster: cannot store a snapshot: %s",
			    a.text);
		drop_upload(x);
		return 0;
	}
	pthread_mutex_lock(&x->lock);
	if (serial == x->request.serial)
		result = take_for_request(x, m);
	pthread_mutex_unlock(&x->lock);
	return result;
}

int64_t
exchange_stalled_for(struct exchange *x, uint64_t *progress)
{
	int64_t silence;

	pthread_mutex_lock(&x->lock);
	silence = x->request.serial != 0 ? clock_now() - x->last_progress : 0;
	*progress = x->progress;
	pthread_mutex_unlock(&x->lock);
	return silence;
}

int
exchange_init(struct exchange *x)
{
	return socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, x->wakeup) ==
		    0 &&
		pthread_mutex_init(&x->lock, NULL) == 0 &&
		pthread_cond_init(&x->answered, NULL) == 0 ?
	    0 :
	    -1;
}
