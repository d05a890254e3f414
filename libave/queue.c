/* The requests that wait for an outcome. */
#include "libave/client.h"

#define RING_FIRST 4
#define RING_MAX 65536
#define RING_AHEAD 4

static struct pending *
at(const struct ave *a, uint64_t id)
{
	return &a->ring[id & (a->ring_size - 1)];
}

static int
grow(struct ave *a)
{
	size_t size = MAXIMUM(2 * a->ring_size, RING_FIRST);
	struct pending *ring;

	if (size > RING_MAX)
		return failure(a, AVE_ERR_BUSY, "%d requests are waiting",
		    RING_MAX);
	if ((ring = reallocarray(NULL, size, sizeof(*ring))) == NULL)
		return failure(a, AVE_ERR_MEMORY, "out of memory");
	for (uint64_t id = a->first; id != a->next; id++)
		ring[id & (size - 1)] = *at(a, id);
	free(a->ring);
	a->ring = ring;
	a->ring_size = size;
	return AVE_OK;
}

int
ave_submit(struct ave *a, const struct ave_request *request,
    ave_callback *callback, void *arg)
{
	struct request r;
	struct pending *p;
	int status;

	if ((status = client_usable(a)) != AVE_OK)
		return status;
	if (callback == NULL || request == NULL || request->response == NULL)
		return failure(a, AVE_ERR_ARGUMENT,
		    "no callback, request or response");
	if (request_import(&r, request, &a->err) == -1)
		return AVE_ERR_ARGUMENT;
	if (a->next - a->first == a->ring_size && (status = grow(a)) != AVE_OK)
		return status;
	p = at(a, r.id = a->next++);
	p->callback = callback;
	p->arg = arg;
	p->extra = NULL;
	/* Within a callback, the time that this pass began is near enough. */
	p->deadline = (a->processing ? a->now : clock_now()) + a->timeout;
	p->len = (uint16_t)request_encode(&r, p->pdu);
	return AVE_OK;
}

static void
free_extra(struct buf *extra)
{
	buf_free(extra);
	free(extra);
}

/* Both forms are kept, since the next server may know only the standard one. */
int
ave_submit_extra(struct ave *a, const struct ave_request *request,
    const struct ave_extra *extra, ave_callback *callback, void *arg)
{
	struct delegated_request d;
	uint8_t pdu[PDU_REQUEST_MAX];
	struct buf *b;
	int status;

	if (extra == NULL ||
	    (extra->flags & ~(ASK_RESPONSE | ASK_RECHECK | ASK_TLS_PSK)) ||
	    ((extra->flags & ASK_RESPONSE) && extra->challenge == NULL))
		return failure(a, AVE_ERR_ARGUMENT,
		    "unknown flags, or no challenge to respond to");
	if (request == NULL || request->response == NULL)
		return failure(a, AVE_ERR_ARGUMENT, "no request or response");
	d = (struct delegated_request){ .flags = (uint8_t)extra->flags,
		.sequence = extra->sequence,
		.challenge = extra->challenge };
	if (request_import(&d.request, request, &a->err) == -1)
		return AVE_ERR_ARGUMENT;
	if ((b = calloc(1, sizeof(*b))) == NULL)
		return failure(a, AVE_ERR_MEMORY, "out of memory");
	d.request.id = a->next;
	buf_put(b, pdu, delegated_encode(&d, pdu));
	status = b->failed ? failure(a, AVE_ERR_MEMORY, "out of memory") :
			     ave_submit(a, request, callback, arg);
	if (status != AVE_OK) {
		free_extra(b);
		return status;
	}
	at(a, d.request.id)->extra = b;
	/* A binder is no response, so a standard AVE must find it malformed. */
	if (d.flags & ASK_TLS_PSK) {
		d.request.role = 0;
		request_encode(&d.request, at(a, d.request.id)->pdu);
	}
	return AVE_OK;
}

const struct ave_answer *
ave_answer(const struct ave *a)
{
	return &a->answer;
}

void
ave_cancel(struct ave *a, void *arg)
{
	for (uint64_t id = a->first; id != a->next; id++)
		if (at(a, id)->arg == arg)
			at(a, id)->callback = NULL;
}

/* The callback comes last, as it may submit and so move the ring. */
static void
complete(struct ave *a, uint64_t id, int status, int reason)
{
	struct pending *p = at(a, id);
	ave_callback *callback = p->callback;
	void *arg = p->arg;

	/* Results mostly come in order. */
	prefetch(at(a, id + RING_AHEAD));
	p->callback = NULL;
	p->len = 0;
	if (p->extra != NULL)
		free_extra(p->extra);
	p->extra = NULL;
	while (a->first != a->next && at(a, a->first)->len == 0)
		a->first++;
	a->unsent = MAXIMUM(a->unsent, a->first);
	if (callback != NULL)
		callback(arg, status, reason);
}

void
queue_fill(struct ave *a)
{
	const struct pending *p;

	for (; a->unsent != a->next; a->unsent++) {
		p = at(a, a->unsent);
		bool extended = a->extended && p->extra != NULL;
		size_t len = extended ? p->extra->len : p->len;

		if (a->out.len + len > RECORD_MAX)
			break;
		buf_put(&a->out, extended ? p->extra->data : p->pdu, len);
	}
}

static int
take_result(struct ave *a, const struct result *r)
{
	if (r->id < a->first || r->id >= a->unsent || at(a, r->id)->len == 0)
		return failure(a, AVE_ERR_PROTOCOL,
		    "a result has an unknown ID");
	if (r->authres != AUTHRES_SUCCESS && r->authres != AUTHRES_FAILURE)
		return failure(a, AVE_ERR_PROTOCOL,
		    "a result has the reserved AuthRes %u", r->authres);
	if (r->authres == AUTHRES_SUCCESS && r->reason != REASON_NONE)
		return failure(a, AVE_ERR_PROTOCOL,
		    "a result reports both success and a reason for failure");
	a->answered = true;
	a->closed_unanswered = false;
	a->backoffs = 0;
	complete(a, r->id, r->authres == AUTHRES_SUCCESS ? AVE_OK : AVE_REFUSED,
	    r->reason);
	return AVE_OK;
}

static int
take_reply(struct ave *a, struct ave_reply *r)
{
	int status;

	if (r->is_notice) {
		a->delegated = r->notice & NOTICE_DELEGATED;
		if (a->listener != NULL)
			a->listener(a->listener_arg,
			    (r->notice & NOTICE_CHANGED) != 0);
		return AVE_OK;
	}
	if (r->len == 0 && r->cause == ANSWER_UNTOLD)
		return take_result(a, &r->result);
	a->answer.dialect = r->dialect;
	if (r->result.authres == AUTHRES_SUCCESS)
		memcpy(a->answer.bytes, r->bytes, a->answer.len = r->len);
	else if (r->cause <= ANSWER_NO_KEY)
		a->answer.cause = r->cause;
	status = take_result(a, &r->result);
	explicit_bzero(&a->answer, sizeof(a->answer));
	explicit_bzero(r, sizeof(*r));
	return status;
}

int
queue_receive(struct ave *a, const uint8_t *p, size_t len)
{
	struct ave_reply r;
	size_t n, kept;
	ssize_t found;

	for (; len > 0; p += n, len -= n) {
		n = MINIMUM(len, sizeof(a->in) - (kept = a->in_len));
		if (kept > 0 ||
		    (found = reply_decode(p, len, a->extended, &r)) == 0) {
			memcpy(a->in + kept, p, n);
			found = reply_decode(a->in, a->in_len += n, a->extended,
			    &r);
		}
		if (found == -1)
			return failure(a, AVE_ERR_PROTOCOL,
			    "a result is malformed");
		if (found == 0)
			continue;
		n = (size_t)found - kept;
		a->in_len = 0;
		if (take_reply(a, &r) != AVE_OK)
			return AVE_ERR_PROTOCOL;
	}
	return AVE_OK;
}

void
queue_fail(struct ave *a, uint64_t end, int status)
{
	while (a->first < end)
		complete(a, a->first, status, AVE_REASON_NONE);
}

void
queue_expire(struct ave *a)
{
	ave_callback *callback;
	uint64_t id;

	while (queue_deadline(a) <= a->now) {
		id = MAXIMUM(a->first, a->expired_before);
		a->expired_before = id + 1;
		if (id >= a->unsent)
			complete(a, id, AVE_ERR_TIMEOUT, AVE_REASON_NONE);
		else if ((callback = at(a, id)->callback) != NULL) {
			at(a, id)->callback = NULL;
			callback(at(a, id)->arg, AVE_ERR_TIMEOUT,
			    AVE_REASON_NONE);
		}
	}
}

void
queue_shrink(struct ave *a)
{
	if (a->first != a->next || a->out.len > 0 || a->ring_size <= RING_FIRST)
		return;
	free(a->ring);
	a->ring = NULL;
	a->ring_size = 0;
	buf_free(&a->out);
}

bool
queue_stuck(const struct ave *a)
{
	return a->first != a->unsent &&
	    at(a, a->first)->deadline + a->timeout <= a->now;
}

int64_t
queue_deadline(const struct ave *a)
{
	uint64_t id = MAXIMUM(a->first, a->expired_before);

	return id == a->next ? INT64_MAX : at(a, id)->deadline;
}
