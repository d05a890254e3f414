#include <errno.h>

#include "avediscd/worker/worker.h"

#define LINGER_TIME (2 * SECOND)
/* Large replies that wait for their hosts may take up this much in all. */
#define BUFFERED_MAX (64 << 20)
#define SMALL_REPLY 16384
#define ALIGNMENT_MAX 31

static struct lobby *
lobby_of(const struct controller *c)
{
	return c->stage == ESTABLISHED ? &c->worker->renewals :
					 &c->worker->door.lobby;
}

static int
enter_lobby(struct controller *c)
{
	c->entered = clock_now();
	return lobby_enter(lobby_of(c), &c->visitor.guest, &c->visitor.from, c);
}

static void
controller_free(struct controller *c)
{
	struct disc_worker *w = c->worker;

	auth_forget(c);
	w->ids[c->id] = false;
	w->established -= c->stage == ESTABLISHED;
	w->buffered -= c->counted;
	buf_free(&c->in);
	buf_free(&c->out);
	buf_free(&c->transfer.data);
	visitor_free(&c->visitor);
}

void
controller_end(struct controller *c, const char *why)
{
	if (why != NULL && !c->ending && ration_take(&c->worker->noise))
		log_info("%s: %s%sdisconnected: %s",
		    ADDRESS_TEXT(&c->visitor.from),
		    c->host[0] != '\0' ? NQN_QUOTE(c->host, strlen(c->host)) :
					 "",
		    c->host[0] != '\0' ? " " : "", why);
	c->ending = true;
}

bool
controller_establish(struct controller *c)
{
	struct disc_worker *w = c->worker;

	if (c->stage != ESTABLISHED &&
	    w->established >= w->now.settings.max_connections)
		return false;
	w->established += c->stage != ESTABLISHED;
	lobby_leave(&c->visitor.guest);
	c->stage = ESTABLISHED;
	return true;
}

void
controller_demote(struct controller *c)
{
	if (c->stage != ESTABLISHED)
		return;
	lobby_leave(&c->visitor.guest);
	c->worker->established--;
	c->stage = UNAUTHENTICATED;
	admin_reset_events(c);
	if (enter_lobby(c) == -1)
		controller_end(c, "out of memory");
}

void
controller_complete(struct controller *c, uint16_t id, uint64_t result,
    enum nvme_status status)
{
	uint8_t cqe[NVME_COMPLETION_LEN] = { 0 };
	struct frame f = { .type = FRAME_RESPONSE, .fields = cqe };
	bool passing = status == NVME_SUCCESS ||
	    status == NVME_INTERNAL_ERROR || status == NVME_TRANSPORT_ERROR ||
	    status == NVME_CONNECT_BUSY;

	store_le(cqe, 8, result);
	store_le(cqe + 8, 2, c->queue_head);
	store_le(cqe + 12, 2, id);
	store_le(cqe + 14, 2,
	    (status | (passing ? 0U : NVME_DO_NOT_RETRY)) << 1);
	frame_encode(&c->framing, &f, &c->out);
}

int
controller_send(struct controller *c, const struct order *o,
    const uint8_t *data, size_t len, size_t asked)
{
	uint8_t fields[FRAME_FIELDS_LEN] = { 0 }, chunk[FRAME_DATA_MAX];
	struct frame f = {
		.type = FRAME_CONTROLLER_DATA, .fields = fields, .data = chunk
	};

	if (o->sqe[SQE_SGL_TYPE] != SGL_TRANSPORT)
		return NVME_SGL_TYPE;
	if (load_le(o->sqe + SQE_SGL_LENGTH, 4) != asked || asked == 0)
		return NVME_SGL_LENGTH;
	if (asked > (size_t)4096 << TRANSFER_SHIFT)
		return NVME_INVALID_FIELD;
	if (asked > SMALL_REPLY && c->worker->buffered + asked > BUFFERED_MAX)
		return NVME_TRANSPORT_ERROR;
	for (size_t at = 0; at < asked; at += f.data_len) {
		f.data_len = MINIMUM(asked - at, sizeof(chunk));
		f.flags = at + f.data_len == asked ? FRAME_LAST : 0;
		memset(chunk, 0, f.data_len);
		if (at < len)
			memcpy(chunk, data + at, MINIMUM(len - at, f.data_len));
		store_le(fields + DATA_COMMAND, 2, o->id);
		store_le(fields + DATA_OFFSET, 4, at);
		store_le(fields + DATA_LENGTH, 4, f.data_len);
		frame_encode(&c->framing, &f, &c->out);
	}
	return NVME_SUCCESS;
}

/* The PDU at fault is the first in the input; its header goes back. */
static void
terminate(struct controller *c, enum frame_fault fault, uint32_t detail)
{
	uint8_t fields[FRAME_FIELDS_LEN] = { 0 };
	size_t len = MAXIMUM(frame_header_len(c->in.data[0]), FRAME_COMMON_LEN);
	struct frame f = { .type = FRAME_CONTROLLER_TERM,
		.fields = fields,
		.data = c->in.data,
		.data_len = MINIMUM(c->in.len, len) };

	store_le(fields, 2, fault);
	store_le(fields + 2, 4, detail);
	frame_encode(&c->framing, &f, &c->out);
	controller_end(c, "it broke the rules of NVMe/TCP");
}

static void
initialise(struct controller *c, const uint8_t *request)
{
	uint8_t fields[FRAME_FIELDS_MAX] = { 0 };
	struct frame f = { .type = FRAME_ICRESP, .fields = fields };

	if (load_le(request, 2) != 0)
		terminate(c, FAULT_UNSUPPORTED, FRAME_COMMON_LEN);
	else if (request[2] > ALIGNMENT_MAX)
		terminate(c, FAULT_HEADER_FIELD, FRAME_COMMON_LEN + 2);
	else {
		c->framing.alignment = request[2];
		c->framing.digests = fields[3] =
		    request[3] & (FRAME_HEADER_DIGEST | FRAME_DATA_DIGEST);
		store_le(fields + 4, 4, FRAME_DATA_MAX);
		frame_encode(&c->framing, &f, &c->out);
		c->stage = AWAITING_CONNECT;
	}
}

static void
execute(struct controller *c, struct order *o, bool damaged)
{
	uint8_t flags = o->sqe[SQE_FLAGS];
	int status;

	o->id = (uint16_t)load_le(o->sqe + SQE_ID, 2);
	if (damaged)
		status = NVME_TRANSPORT_ERROR;
	else if ((flags & SQE_FUSED) || (flags & SQE_PSDT) == SQE_PSDT)
		status = NVME_INVALID_FIELD;
	else
		status = o->sqe[SQE_OPCODE] == OP_FABRICS ?
		    fabrics_execute(c, o) :
		    admin_execute(c, o);
	if (status != DEFERRED)
		controller_complete(c, o->id, o->result, status);
}

static void
take_command(struct controller *c, const struct frame *f)
{
	struct order o = {
		.sqe = f->fields, .data = f->data, .data_len = f->data_len
	};

	if (c->stage >= UNAUTHENTICATED)
		c->queue_head = (uint16_t)((c->queue_head + 1) % c->queue_size);
	execute(c, &o, f->data_damaged);
}

static void
take_data(struct controller *c, struct frame *f)
{
	struct transfer *t = &c->transfer;
	int last = transfer_take(t, f);
	struct order o = { .sqe = t->sqe,
		.data = t->data.data,
		.data_len = t->data.len,
		.fetched = true };

	if (last == -1)
		terminate(c, f->fault, f->fault_detail);
	else if (last) {
		execute(c, &o, t->damaged);
		buf_free(&t->data);
	}
}

/* True if the PDU is a Fabrics command of that type, or data for one. */
static bool
belongs_to(const struct controller *c, const struct frame *f, uint8_t type)
{
	const uint8_t *sqe =
	    f->type == FRAME_COMMAND ? f->fields : c->transfer.sqe;

	return (f->type == FRAME_COMMAND || c->transfer.wanted > 0) &&
	    sqe[SQE_OPCODE] == OP_FABRICS && sqe[SQE_FABRICS_TYPE] == type;
}

static bool
must_wait(struct controller *c, const struct frame *f)
{
	bool sending = belongs_to(c, f, FABRICS_AUTH_SEND);

	/* Only a host that has authenticated before is served meanwhile. */
	if (c->auth.verifying &&
	    (c->stage != ESTABLISHED || sending ||
		belongs_to(c, f, FABRICS_AUTH_RECEIVE)))
		return c->parked = true;
	/* A key exchange takes milliseconds, so it waits for a turn. */
	if (!sending || !worker_authenticates(c->worker) || c->its_turn) {
		c->its_turn = false;
		return false;
	}
	if (c->visitor.guest.origin == NULL && enter_lobby(c) == -1)
		controller_end(c, "out of memory");
	else {
		lobby_wait(lobby_of(c), &c->visitor.guest);
		timer_start(&c->worker->costly, 0);
	}
	return true;
}

static bool
held(const struct controller *c)
{
	return c->ending || c->visitor.guest.waiting || c->parked ||
	    c->connecting || c->out.len > SMALL_REPLY;
}

/* Returns true if it took a PDU. */
static bool
take_frame(struct controller *c)
{
	struct frame f;
	ssize_t n;

	if (c->in.len < FRAME_COMMON_LEN)
		return false;
	n = frame_decode(&c->framing, c->in.data, c->in.len, &f);
	/* Even an unsound termination request gets none in return. */
	if (f.type == FRAME_HOST_TERM)
		controller_end(c, "the host found fault with NVMe/TCP");
	else if (f.type & FRAME_TO_HOST)
		terminate(c, FAULT_HEADER_FIELD, AT_TYPE);
	else if (n == -1)
		terminate(c, f.fault, f.fault_detail);
	else if (n == 0 || must_wait(c, &f))
		return false;
	else if (f.type == FRAME_HOST_DATA)
		take_data(c, &f);
	else if (f.type !=
	    (c->stage == AWAITING_ICREQ ? FRAME_ICREQ : FRAME_COMMAND))
		terminate(c, FAULT_SEQUENCE, 0);
	else if (f.type == FRAME_ICREQ)
		initialise(c, f.fields);
	else
		take_command(c, &f);
	buf_drop(&c->in, c->ending ? c->in.len : (size_t)n);
	c->active = clock_now();
	c->begun = 0;
	return true;
}

/*
 * Since we report TBKAS, a command anywhere in one period of the timer pays for
 * the next period as well, and a host may be silent for almost two.
 */
static int64_t
keep_alive_time(const struct controller *c)
{
	int64_t steps =
	    ((int64_t)c->keep_alive + KEEP_ALIVE_STEP - 1) / KEEP_ALIVE_STEP;

	return 2 * steps * KEEP_ALIVE_STEP * MILLISECOND;
}

static int64_t
time_limit(const struct controller *c, const char **why)
{
	int64_t idle = c->worker->now.settings.idle_timeout * SECOND;
	int64_t limit = INT64_MAX;
	bool timed = c->stage >= UNAUTHENTICATED && c->keep_alive > 0;
	/* A host is not to blame for the time that we make it wait. */
	bool ours =
	    c->visitor.guest.waiting || c->auth.verifying || c->connecting;

	*why = timed ? "keep alive timeout" : "idle timeout";
	if (!ours && (timed || idle > 0))
		limit = c->active + (timed ? keep_alive_time(c) : idle);
	if (c->lingering)
		return c->active + LINGER_TIME;
	if (c->stage != ESTABLISHED && c->entered + PEER_DEADLINE < limit) {
		*why = "the host took too long to connect";
		limit = c->entered + PEER_DEADLINE;
	}
	if (!ours && c->begun != 0 && c->begun + PEER_DEADLINE < limit) {
		*why = "the host stalled";
		limit = c->begun + PEER_DEADLINE;
	}
	return limit;
}

static int64_t
limit_of(const void *c)
{
	const char *why;

	return time_limit(c, &why);
}

static void
evict(void *arg, enum eviction eviction)
{
	struct controller *c = arg;
	const char *why = eviction == EVICT_CROWDED ?
	    "too many unfinished connections" :
	    "out of descriptors or memory";

	c->worker = c->visitor.door->owner;
	if (eviction == EVICT_LATE)
		time_limit(c, &why);
	controller_end(c, why);
	controller_free(c);
}

static bool
flush(struct controller *c)
{
	ssize_t n =
	    c->out.len > 0 ? write(c->visitor.fd, c->out.data, c->out.len) : 0;

	if (c->out.failed || (n == -1 && errno != EAGAIN))
		return false;
	buf_drop(&c->out, (size_t)MAXIMUM(n, 0));
	if (c->out.len == 0)
		buf_free(&c->out);
	c->worker->buffered += c->out.cap - c->counted;
	c->counted = c->out.cap;
	return true;
}

void
controller_run(struct controller *c)
{
	bool backlog;

	c->parked = false;
	while (!held(c) && take_frame(c))
		continue;
	/* The rest of the input gets its turn when the socket has room. */
	backlog = c->out.len > SMALL_REPLY;
	if (!flush(c)) {
		controller_free(c);
		return;
	}
	/* Closing at once could reset the connection before the last PDU is
	 * read. */
	if (c->ending && c->out.len == 0 && !c->lingering) {
		c->lingering = true;
		c->active = clock_now();
		shutdown(c->visitor.fd, SHUT_WR);
	}
	if (c->in.len == 0)
		buf_free(&c->in);
	if (c->in.len == 0 && c->out.len == 0)
		c->begun = 0;
	else if (c->begun == 0)
		c->begun = clock_now();
	if (backlog || c->out.len > 0)
		visitor_watch(&c->visitor, EV_WRITE);
	else
		visitor_watch(&c->visitor,
		    c->lingering || !held(c) ? EV_READ : 0);
	visitor_retime(&c->visitor);
}

static void
on_socket(void *arg, short what)
{
	struct controller *c = arg;
	uint8_t bytes[FRAME_MAX];
	ssize_t n =
	    what & EV_READ ? read(c->visitor.fd, bytes, sizeof(bytes)) : -1;

	if (n > 0 && !c->ending)
		buf_put(&c->in, bytes, (size_t)n);
	if (n == 0 || (n == -1 && (what & EV_READ) && errno != EAGAIN) ||
	    c->in.failed)
		controller_free(c);
	else
		controller_run(c);
}

static void
give_turn(struct disc_worker *w, struct lobby *lobby)
{
	struct controller *c = lobby_next(lobby);

	if (c == NULL)
		return;
	c->its_turn = true;
	controller_run(c);
	timer_start(&w->costly, 0);
}

static void
on_costly(int fd, short what, void *arg)
{
	struct disc_worker *w = arg;

	give_turn(w, &w->door.lobby);
	give_turn(w, &w->renewals);
}

static void
on_arrival(void *arg)
{
	struct controller *c = arg;

	c->worker = c->visitor.door->owner;
	c->active = c->entered = clock_now();
	controller_run(c);
}

void
controllers_init(struct disc_worker *w)
{
	static const struct door_ops ops = { sizeof(struct controller), 1,
		on_arrival, on_socket, limit_of, evict };

	door_init(&w->door, &ops, w);
	lobby_init(&w->renewals);
	evtimer_set(&w->costly, on_costly, w);
	w->sequence = arc4random();
	ration_init(&w->refusals, "refused hosts");
	ration_init(&w->noise, "failed connections");
	ration_init(&w->successes, "successes");
}
