/* ave_connect() and ave_verify(), built on the non-blocking calls. */
#include <errno.h>
#include <poll.h>

#include "libave/client.h"

struct outcome {
	bool known;
	int status, reason;
};

static int
may_block(struct ave *a)
{
	if (a->processing)
		return failure(a, AVE_ERR_ARGUMENT,
		    "a callback must not block");
	return client_usable(a);
}

static int
poll_once(struct ave *a)
{
	struct pollfd p = { ave_fd(a), (short)ave_events(a), 0 };
	int timeout = ave_timeout(a);

	if (timeout != 0 && poll(&p, 1, timeout) == -1 && errno != EINTR)
		return failure(a, AVE_ERR_NETWORK, "poll: %s", strerror(errno));
	ave_process(a, p.revents);
	return AVE_OK;
}

int
ave_connect(struct ave *a)
{
	unsigned long rounds = a->rounds_failed;
	int status;

	if ((status = may_block(a)) != AVE_OK ||
	    (status = ave_start(a)) != AVE_OK)
		return status;
	/* The server may have closed the connection since the last call. */
	if (ave_connected(a))
		ave_process(a, POLLIN);
	while (status == AVE_OK && !ave_connected(a) &&
	    (status = client_usable(a)) == AVE_OK)
		status =
		    a->rounds_failed != rounds ? a->last_status : poll_once(a);
	return status;
}

static void
on_outcome(void *arg, int status, int reason)
{
	*(struct outcome *)arg = (struct outcome){ true, status, reason };
}

int
ave_verify(struct ave *a, const struct ave_request *request, int *reason)
{
	struct outcome outcome = { false, AVE_ERR_CANCELLED, AVE_REASON_NONE };
	int status = may_block(a);

	if (status == AVE_OK)
		status = ave_submit(a, request, on_outcome, &outcome);
	while (status == AVE_OK && !outcome.known)
		status = poll_once(a);
	if (!outcome.known)
		ave_cancel(a, &outcome);
	if (reason != NULL)
		*reason = outcome.reason;
	return status != AVE_OK ? status : outcome.status;
}
