/* The discover command: reads log page 72h from a controller or a file. */
#include <errno.h>
#include <stdio.h>

#include "avectl/avectl.h"

#include "avectl/save.h"
#include "common/ave/avelog.h"
#include "common/nvme/auth.h"
#include "common/util/clock.h"
#include "host/avepage.h"
#include "host/bringup.h"

#define ADDRESSES_MAX 16

static int
read_host_arguments(struct invocation *inv, struct host *h)
{
	const char *hashes = argument(inv, "hashes"),
		   *groups = argument(inv, "groups");
	uint32_t timeout = 10;

	host_make_up_nqn(h);
	if (argument(inv, "digests") != NULL)
		h->framing.digests = PDU_HDGST | PDU_DDGST;
	if ((hashes != NULL &&
		auth_hash_set(hashes, &h->hashes, &inv->err) == -1) ||
	    (groups != NULL &&
		auth_group_set(groups, &h->groups, &inv->err) == -1))
		return misuse(inv, "%s", inv->err.text);
	if (argument_nqn(inv, "nqn", h->subsystem) == -1 ||
	    argument_nqn(inv, "hostnqn", h->nqn) == -1 ||
	    argument_time(inv, "timeout", &timeout) == -1 ||
	    key_argument(inv, "secret", KEY_SECRET, &h->secret) == -1 ||
	    key_argument(inv, "controller-secret", KEY_SECRET,
		&h->controller_secret) == -1)
		return -1;
	h->deadline = clock_now() + timeout * SECOND;
	return 0;
}

/* Dials the first address that answers, or else the last. Returns that one. */
static const struct address *
dial_any(struct host *h, const struct address *to, int count)
{
	int64_t deadline = h->deadline;

	for (; (h->fd = address_dial(to)) == -1 || count > 1; to++) {
		if (count-- == 1)
			break;
		h->deadline =
		    clock_now() + (deadline - clock_now()) / (count + 1);
		if (h->fd != -1 && host_await_connection(h) == 0)
			break;
		if (h->fd != -1)
			close(h->fd);
	}
	h->deadline = deadline;
	return to;
}

static int
ask_controller(struct invocation *inv, struct buf *page)
{
	struct host h = { .fd = -1,
		.subsystem = NQN_DISCOVERY,
		.hashes = AUTH_ALL_HASHES,
		.groups = AUTH_ALL_GROUPS,
		.err = &inv->err };
	struct address all[ADDRESSES_MAX];
	int count = argument_addresses(inv, argument(inv, "address"),
	    NVME_DISCOVERY_PORT, all, ADDRESSES_MAX);
	int result = count == -1 ? -1 : read_host_arguments(inv, &h);

	if (result == 0) {
		const struct address *to = dial_any(&h, all, count);

		if (h.fd == -1)
			result = fail_as(&inv->err, UNAVAILABLE, "%s",
			    strerror(errno));
		else if (confine(inv, SANDBOX_TOOL) == -1 ||
		    host_begin(&h) == -1)
			result = -1;
		else
			result = host_read_aves(&h, page);
		if (result == -1)
			fail(&inv->err, "%s: %s", ADDRESS_TEXT(to),
			    inv->err.text);
	}
	if (h.fd != -1)
		close(h.fd);
	buf_free(&h.in);
	explicit_bzero(&h, sizeof(h));
	return result;
}

static void
show(struct output *out, struct avelog *log)
{
	struct avelog_entry e;
	struct buf b = { 0 };

	field_count(&b, "generation", log->generation);
	field_count(&b, "entries", log->entries);
	output_fields(out, &b);
	output_list(out, "aves");
	while (avelog_next(log, &e)) {
		for (size_t i = 0; i < MAXIMUM(e.count, 1); i++) {
			field_text(&b, "nqn", e.nqn);
			field_text(&b, "address",
			    e.count > 0 ? ADDRESS_HOST(&e.addresses[i]) : NULL);
			field_number(&b, "port",
			    e.count > 0 ? FIELD_NUMBER : FIELD_NULL,
			    e.count > 0 ? e.addresses[i].port : 0);
			output_fields(out, &b);
		}
	}
}

static int
obtain(struct invocation *inv, struct buf *page, struct avelog *log)
{
	const char *file = argument(inv, "file");

	if (file == NULL ? ask_controller(inv, page) == -1 :
			   read_input(inv, file, AVELOG_MAX, page) == -1 ||
		    confine(inv, SANDBOX_TOOL) == -1)
		return -1;
	if (avelog_open(log, page->data, page->len, &inv->err) == -1)
		return fail(&inv->err, "not a sound log page 72h: %s",
		    inv->err.text);
	return 0;
}

int
run_discover(struct invocation *inv)
{
	const char *save = argument(inv, "save");
	struct buf page = { 0 };
	struct avelog log = { 0 };
	struct saving file;
	int result;

	if ((argument(inv, "file") == NULL) ==
	    (argument(inv, "address") == NULL))
		return misuse(inv, "give either \"address\" or \"file\"");
	if (argument(inv, "secret") != NULL && argument(inv, "hostnqn") == NULL)
		return misuse(inv, "\"secret\" needs \"hostnqn\"");
	if (save != NULL &&
	    save_begin(&file, inv, save, 0644, avelog_begins, "a log page") ==
		-1)
		return -1;
	result = obtain(inv, &page, &log);
	if (save != NULL)
		result = save_end(&file,
		    result == 0 ? save_write(&file, page.data, page.len) : -1);
	if (result == 0)
		show(&inv->out, &log);
	buf_free(&page);
	return result;
}
