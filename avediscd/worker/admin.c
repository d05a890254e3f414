/* The admin commands of a discovery controller, and its events. */
#include <stdio.h>

#include "avediscd/worker/worker.h"

/* Large replies that wait for their hosts may take up this much in all. */
#define BUFFERED_MAX (64 << 20)

#define FEATURE_KEEP_ALIVE 0x0f
#define FEATURE_SAVE (1U << 31)
#define EVENT_NOTICE 2

static const struct {
	uint8_t log, notice;
	uint32_t bit;
} pages[PAGES] = {
	[PAGE_SUBSYSTEMS] = { LOG_DISCOVERY, 0xf0, EVENT_SUBSYSTEMS },
	[PAGE_AVES] = { LOG_AVE, 0xf2, EVENT_AVES },
};

#define ALL_EVENTS (pages[PAGE_SUBSYSTEMS].bit | pages[PAGE_AVES].bit)

static void
deliver_events(struct controller *c)
{
	for (size_t i = 0; i < PAGES && c->nevent_requests > 0; i++) {
		if (!c->event_due[i] || !(c->event_mask & pages[i].bit))
			continue;
		c->event_due[i] = false;
		c->event_masked[i] = true;
		queue_complete(&c->queue,
		    c->event_requests[--c->nevent_requests],
		    (uint32_t)(pages[i].log << 16 | pages[i].notice << 8 |
			EVENT_NOTICE),
		    NVME_SUCCESS);
	}
}

void
admin_page_changed(struct controller *c, enum page which)
{
	if ((c->event_mask & pages[which].bit) && !c->event_masked[which])
		c->event_due[which] = true;
	deliver_events(c);
}

static int
request_event(struct controller *c, struct nvme_cmd *o)
{
	if (c->nevent_requests == EVENT_REQUESTS_MAX)
		return NVME_EVENT_LIMIT;
	c->event_requests[c->nevent_requests++] = o->id;
	deliver_events(c);
	return DEFERRED;
}

/* Sends a command's data, padded with zeros to the length that it asks for. */
static int
reply(struct controller *c, const struct nvme_cmd *o, const uint8_t *data,
    size_t len, size_t asked)
{
	int status = nvme_cmd_can_receive(o, asked);

	if (status != NVME_SUCCESS)
		return status;
	if (asked > (size_t)4096 << TRANSFER_SHIFT)
		return NVME_INVALID_FIELD;
	if (asked > SMALL_REPLY && c->worker->buffered + asked > BUFFERED_MAX)
		return NVME_TRANSPORT_ERROR;
	queue_send(&c->queue, o->id, data, len, asked);
	return NVME_SUCCESS;
}

static int
send_log(struct controller *c, struct nvme_cmd *o, const uint8_t *log,
    size_t len)
{
	uint64_t dwords =
	    ((uint64_t)(DWORD(o, 11) & 0xffff) << 16 | DWORD(o, 10) >> 16) + 1;
	uint64_t offset = (uint64_t)DWORD(o, 13) << 32 | DWORD(o, 12);

	if (offset % 4 != 0 || offset > len ||
	    (DWORD(o, 14) & LOG_INDEX_OFFSET) || dwords > UINT32_MAX / 4)
		return NVME_INVALID_FIELD;
	return reply(c, o, log + offset, len - offset, 4 * dwords);
}

/* Supported Log Pages: a dword for each page, with bit 0 set if we have it. */
static int
send_supported(struct controller *c, struct nvme_cmd *o)
{
	uint8_t log[256][4] = { [LOG_SUPPORTED] = { 1 } };

	for (size_t i = 0; i < PAGES; i++)
		log[pages[i].log][0] = 1;
	return send_log(c, o, (const uint8_t *)log, sizeof(log));
}

static int
get_log_page(struct controller *c, struct nvme_cmd *o)
{
	const struct buf *page;
	size_t i = 0;
	int status;

	if ((DWORD(o, 10) & 0xff) == LOG_SUPPORTED)
		return send_supported(c, o);
	while (i < PAGES && pages[i].log != (DWORD(o, 10) & 0xff))
		i++;
	if (i == PAGES)
		return NVME_INVALID_LOG_PAGE;
	page = &c->worker->now.pages[i];
	status = send_log(c, o, page->data, page->len);
	if (status == NVME_SUCCESS && !(DWORD(o, 10) & LOG_RETAIN_EVENT))
		c->event_due[i] = c->event_masked[i] = false;
	return status;
}

static int
identify(struct controller *c, struct nvme_cmd *o)
{
	const char *nqn = c->worker->now.settings.nqn;
	uint8_t id[NVME_IDENTIFY_LEN] = { 0 };

	if ((DWORD(o, 10) & 0xff) != IDENTIFY_CONTROLLER)
		return NVME_INVALID_FIELD;
	snprintf((char *)id + 4, 69, "%-20.16llx%-40s%-8.8s",
	    (unsigned long long)index_hash(0, nqn, strlen(nqn)), "avediscd",
	    VERSION);
	id[77] = TRANSFER_SHIFT;	    /* MDTS */
	store_le(id + 78, 2, c->id);	    /* CNTLID */
	store_le(id + 80, 4, NVME_VERSION); /* VER */
	store_le(id + 92, 4, ALL_EVENTS);   /* OAES */
	store_le(id + ID_CTRATT, 4,
	    0x41);   /* CTRATT: long host IDs; any command keeps alive */
	id[111] = 2; /* CNTRLTYPE: discovery */
	id[259] = EVENT_REQUESTS_MAX - 1;     /* AERL */
	id[261] = 4;			      /* LPA: offsets */
	store_le(id + 320, 2, 1);	      /* KAS: 100 ms */
	store_le(id + 514, 2, QUEUE_ENTRIES); /* MAXCMD */
	store_le(id + 536, 4, 0x100001);      /* SGLS: with offsets */
	strlcpy((char *)id + ID_SUBNQN, nqn, NQN_SIZE);
	return reply(c, o, id, sizeof(id), sizeof(id));
}

static int
feature(struct controller *c, struct nvme_cmd *o, bool set)
{
	uint32_t which = DWORD(o, 10) & 0xff, select = DWORD(o, 10) >> 8 & 7;
	uint32_t *value =
	    which == FEATURE_EVENTS ? &c->event_mask : &c->keep_alive;

	if ((which != FEATURE_EVENTS && which != FEATURE_KEEP_ALIVE) ||
	    (!set && select != 0) ||
	    (set && which == FEATURE_EVENTS && (DWORD(o, 11) & ~ALL_EVENTS)))
		return NVME_INVALID_FIELD;
	if (set && (DWORD(o, 10) & FEATURE_SAVE))
		return NVME_NOT_SAVEABLE;
	if (set)
		*value = DWORD(o, 11);
	o->result = *value;
	deliver_events(c);
	return NVME_SUCCESS;
}

int
admin_execute(struct controller *c, struct nvme_cmd *o)
{
	if (c->stage == UNAUTHENTICATED)
		return NVME_AUTH_REQUIRED;
	if (c->stage != ESTABLISHED || c->status != CSTS_READY)
		return NVME_SEQUENCE_ERROR;
	switch (o->sqe[SQE_OPCODE]) {
	case OP_GET_LOG_PAGE:
		return get_log_page(c, o);
	case OP_IDENTIFY:
		return identify(c, o);
	case OP_SET_FEATURES:
	case OP_GET_FEATURES:
		return feature(c, o, o->sqe[SQE_OPCODE] == OP_SET_FEATURES);
	case OP_ASYNC_EVENT:
		return request_event(c, o);
	case OP_KEEP_ALIVE:
		return NVME_SUCCESS;
	default:
		return NVME_INVALID_OPCODE;
	}
}
