/* nulltarget: prints a port; an NVMe/TCP target of zeros that drops writes. */

#include "common/daemon/loop.h"
#include "regress/tools/endpoint.h"

#define TRANSFER_MAX (1 << 20)

struct client {
	struct endpoint ep;
	struct watch watch;
	uint16_t head, entries, queue;
};

static loop_callback on_client;

static void
complete(struct client *c, uint16_t id, uint32_t result)
{
	ep_put_response(&c->ep,
	    (struct cqe){ result, c->head, c->queue, id, 0 });
}

static void
take_connect(struct client *c, const struct tcp_pdu *f)
{
	static uint16_t controllers;

	c->queue = (uint16_t)(SQE_DWORD(f->fields, 10) >> 16);
	c->entries = (uint16_t)(SQE_DWORD(f->fields, 11) + 1);
	c->head = 1;
	complete(c, sqe_id(f->fields),
	    c->queue == 0 ? controllers++ % 0xff00 + 1U : 0);
}

static void
take_command(struct client *c, const struct tcp_pdu *f)
{
	static const uint8_t zeros[TRANSFER_MAX];
	size_t len = (size_t)load_le(f->fields + SQE_SGL_LENGTH, 4);
	uint16_t id = sqe_id(f->fields);

	CHECK(len <= sizeof(zeros) && c->entries > 0);
	c->head = (uint16_t)((c->head + 1) % c->entries);
	if (f->fields[SQE_OPCODE] == OP_READ)
		ep_put_data(&c->ep, PDU_C2H_DATA, PDU_LAST, id, 0, 0, zeros,
		    len);
	if (f->fields[SQE_OPCODE] == OP_WRITE && f->data_len < len)
		ep_put_data(&c->ep, PDU_R2T, 0, id, id, 0, NULL, len);
	else
		complete(c, id, 0);
}

static void
take(struct client *c, const struct tcp_pdu *f)
{
	if (f->type == PDU_ICREQ)
		ep_put_init(&c->ep, PDU_ICRESP, c->ep.framing, TRANSFER_MAX);
	else if (f->type == PDU_H2C_DATA)
		complete(c, (uint16_t)load_le(f->fields + DATA_COMMAND, 2), 0);
	else if (f->fields[SQE_OPCODE] == OP_FABRICS)
		take_connect(c, f);
	else
		take_command(c, f);
}

static void
on_client(int fd, short what, void *arg)
{
	struct client *c = arg;
	const struct tcp_pdu *f;
	bool lives = !(what & EV_READ) || ep_fill(&c->ep);

	while ((f = ep_next(&c->ep)) != NULL)
		take(c, f);
	if (lives && ep_push(&c->ep)) {
		watch_set(&c->watch, fd, c->ep.out.len > 0 ? EV_WRITE : EV_READ,
		    on_client, c);
		return;
	}
	watch_stop(&c->watch);
	ep_close(&c->ep);
	free(c);
}

static void
on_listener(int listener, short what, void *arg)
{
	struct client *c = calloc(1, sizeof(*c));

	CHECK(c != NULL && (c->ep.fd = accept(listener, NULL, NULL)) != -1);
	watch_set(&c->watch, c->ep.fd, EV_READ, on_client, c);
}

int
main(void)
{
	static struct watch watch;
	uint16_t port;

	kit_raise_limit();
	loop_init();
	watch_set(&watch, kit_listen(&port), EV_READ, on_listener, NULL);
	printf("%u\n", port);
	CHECK(fflush(stdout) == 0);
	loop_run();
	return 0;
}
