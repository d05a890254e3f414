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
	/* Within a callback, the time that this pass began is near enough. */
	p->deadline = (a->processing ? a->now : clock_now()) + a->timeout;
	p->len = (uint16_t)request_encode(&r, p->pdu);
	return AVE_OK;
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
		if (a->out.len + p->len > RECORD_MAX)
			break;
		buf_put(&a->out, p->pdu, p->len);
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

int
queue_receive(struct ave *a, const uint8_t *p, size_t len)
{
	struct result r;
	size_t n;
	ssize_t found;

	for (; len > 0; p += n, len -= n) {
		n = MINIMUM(len, sizeof(a->in) - a->in_len);
		if (n == sizeof(a->in))
			found = result_decode(p, n, &r);
		else {
			memcpy(a->in + a->in_len, p, n);
			found = result_decode(a->in, a->in_len += n, &r);
		}
		if (found == -1)
			return failure(a, AVE_ERR_PROTOCOL,
			    "a result is malformed");
		if (found == 0)
			continue;
		a->in_len = 0;
		if (take_result(a, &r) != AVE_OK)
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
