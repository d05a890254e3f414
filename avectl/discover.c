/* The discover command: reads log page 72h from a controller or a file. */
#include <errno.h>
#include <stdio.h>

#include "avectl/avectl.h"
#include "host/bringup.h"
#include "avectl/save.h"
#include "common/ave/avelog.h"
#include "common/nvme/auth.h"
#include "common/util/clock.h"

#define READS_MAX 10
#define ANONYMOUS_NQN \
	"nqn.2014-08.org.nvmexpress:uuid:%08x-%04x-4%03x-8%03x-%04x%08x"

/* 1 if the page changed while it was being read, else 0 or -1. */
static int
read_page(struct host *h, struct buf *page)
{
	uint8_t header[AVELOG_HEADER_LEN];
	uint64_t generation;
	size_t len, rest;

	buf_reset(page);
	if (host_read_log(h, LOG_AVE, 0, header, sizeof(header)) == -1 ||
	    avelog_length(header, sizeof(header), &len, h->err) == -1)
		return -1;
	generation = load_le(header, 8);
	rest = (len - sizeof(header) + 3) / 4 * 4;
	buf_put(page, header, sizeof(header));
	if (buf_zeros(page, rest) == NULL)
		return fail(h->err, "out of memory");
	/* This read may fail if the page shrank; the generation shows that. */
	int result = host_read_log(h, LOG_AVE, sizeof(header),
	    page->data + sizeof(header), rest);

	page->len = len;
	if (host_read_log(h, LOG_AVE, 0, header, sizeof(header)) == -1)
		return -1;
	return load_le(header, 8) != generation ? 1 : result;
}

static int
fetch(struct host *h, struct buf *page)
{
	int result = host_begin(h) == -1 ? -1 : 1;

	for (int i = 0; result == 1 && i < READS_MAX; i++)
		result = read_page(h, page);
	return result == 1 ? fail_as(h->err, BUSY, "the page keeps changing") :
			     result;
}

static int
read_host_arguments(struct invocation *inv, struct host *h, struct address *to)
{
	const char *hashes = argument(inv, "hashes"),
		   *groups = argument(inv, "groups");
	uint32_t timeout = 10;

	snprintf(h->nqn, NQN_SIZE, ANONYMOUS_NQN, arc4random(),
	    arc4random() >> 16, arc4random() >> 20, arc4random() >> 20,
	    arc4random() >> 16, arc4random());
	if (argument(inv, "digests") != NULL)
		h->framing.digests = PDU_HDGST | PDU_DDGST;
	if ((hashes != NULL &&
		auth_hash_set(hashes, &h->hashes, &inv->err) == -1) ||
	    (groups != NULL &&
		auth_group_set(groups, &h->groups, &inv->err) == -1))
		return misuse(inv, "%s", inv->err.text);
	if (argument_address(inv, argument(inv, "address"), NVME_DISCOVERY_PORT,
		to) == -1 ||
	    argument_nqn(inv, "nqn", h->subsystem) == -1 ||
	    argument_nqn(inv, "hostnqn", h->nqn) == -1 ||
	    argument_time(inv, "timeout", &timeout) == -1 ||
	    key_argument(inv, "secret", KEY_SECRET, &h->secret) == -1 ||
	    key_argument(inv, "controller-secret", KEY_SECRET,
		&h->controller_secret) == -1)
		return -1;
	h->deadline = clock_now() + timeout * SECOND;
	return 0;
}

static int
ask_controller(struct invocation *inv, struct buf *page)
{
	struct host h = { .fd = -1,
		.subsystem = NQN_DISCOVERY,
		.hashes = AUTH_ALL_HASHES,
		.groups = AUTH_ALL_GROUPS,
		.err = &inv->err };
	struct address to;
	int result = read_host_arguments(inv, &h, &to);

	if (result == 0) {
		if ((h.fd = address_dial(&to)) == -1)
			result = fail_as(&inv->err, UNAVAILABLE, "%s",
			    strerror(errno));
		else if ((result = confine(inv, SANDBOX_TOOL)) == 0)
			result = fetch(&h, page);
		if (result == -1)
			fail(&inv->err, "%s: %s", ADDRESS_TEXT(&to),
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
