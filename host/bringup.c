#include <poll.h>
#include <stdio.h>

#include "host/bringup.h"
#include "host/hostauth.h"

#define QUEUE_SIZE 31
#define READY_PAUSE_MS 10

void
host_make_up_nqn(struct host *h)
{
	snprintf(h->nqn, NQN_SIZE,
	    "nqn.2014-08.org.nvmexpress:uuid:%08x-%04x-4%03x-8%03x-%04x%08x",
	    arc4random(), arc4random() >> 16, arc4random() >> 20,
	    arc4random() >> 20, arc4random() >> 16, arc4random());
}

static int
connect_queue(struct host *h)
{
	uint8_t data[CONNECT_DATA_LEN] = { 0 };
	struct host_command c = { "Connect", OP_FABRICS, FABRICS_CONNECT,
		{ 0, QUEUE_SIZE, h->keep_alive }, data, NULL, sizeof(data),
		false };

	arc4random_buf(data, CONNECT_CNTLID);
	store_le(data + CONNECT_CNTLID, 2, CNTLID_DYNAMIC);
	strlcpy((char *)data + CONNECT_SUBNQN, h->subsystem, NQN_SIZE);
	strlcpy((char *)data + CONNECT_HOSTNQN, h->nqn, NQN_SIZE);
	if (host_execute(h, &c) == -1)
		return -1;
	if (h->result & CONNECT_WANTS_TLS)
		return fail_as(h->err, UNSUPPORTED,
		    "the controller requires a secure channel");
	if (h->result & CONNECT_WANTS_AUTH)
		return host_authenticate(h);
	if (h->controller_secret.len > 0)
		return fail_as(h->err, REFUSED,
		    "the controller does not authenticate, so it is unproven");
	return 0;
}

int
host_begin(struct host *h)
{
	const struct host_command enable = { "Property Set", OP_FABRICS,
		FABRICS_PROPERTY_SET,
		{ 0, PROPERTY_CC, CC_ENTRY_SIZES | CC_ENABLE }, NULL, NULL, 0,
		false };
	const struct host_command status = { "Property Get", OP_FABRICS,
		FABRICS_PROPERTY_GET, { 0, PROPERTY_CSTS }, NULL, NULL, 0,
		false };

	if (host_open(h) == -1 || connect_queue(h) == -1 ||
	    host_execute(h, &enable) == -1)
		return -1;
	while (host_execute(h, &status) == 0) {
		if (h->result & CSTS_READY)
			return 0;
		poll(NULL, 0, READY_PAUSE_MS);
	}
	return -1;
}

int
host_enable_events(struct host *h, uint32_t events)
{
	return host_execute(h,
	    &(struct host_command){ "Set Features", OP_SET_FEATURES,
		.dwords = { FEATURE_EVENTS, events } });
}
