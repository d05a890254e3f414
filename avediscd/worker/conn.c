/* A host's connection: reading PDUs, writing replies, and the time limits. */
#include <errno.h>

#include "avediscd/worker/worker.h"

#define LINGER_TIME (2 * SECOND)

static void
controller_free(struct controller *c)
{
	struct disc_worker *w = c->worker;

	if (c->verifying && w->now.logins[c->name] != NULL)
		ave_cancel(w->now.logins[c->name]->ave, c);
	transaction_end(&c->transaction);
	auth_cmd_reset(&c->auth_cmd);
	w->ids[c->id] = false;
	w->established -= c->stage == ESTABLISHED;
	w->buffered -= c->counted;
	buf_free(&c->in);
	queue_free(&c->queue);
	base_conn_free(&c->conn);
}

static void
execute(struct controller *c, struct nvme_cmd *o)
{
	int status = nvme_cmd_check(o);

	if (status == NVME_SUCCESS)
		status = o->sqe[SQE_OPCODE] == OP_FABRICS ?
		    fabrics_execute(c, o) :
		    admin_execute(c, o);
	if (status != DEFERRED)
		queue_complete(&c->queue, o->id, o->result, status);
}

/* 0, or -1 with the PDU's fault. */
static int
take_pdu(struct controller *c, struct tcp_pdu *f)
{
	struct queue *q = &c->queue;
	struct nvme_cmd o;
	int last;

	if (f->type == PDU_H2C_DATA) {
		if ((last = transfer_take(&q->transfer, f, &o)) == 1)
			execute(c, &o);
		return last == -1 ? -1 : 0;
	}
	if (f->type !=
	    (c->stage == AWAITING_ICREQ ? PDU_ICREQ : PDU_CAPSULE_CMD))
		return tcp_pdu_reject(f, FAULT_SEQUENCE, 0);
	if (f->type == PDU_ICREQ) {
		if (queue_take_request(q, f) == -1)
			return -1;
		queue_initialise(q, 0, PDU_DATA_MAX);
		c->stage = AWAITING_CONNECT;
		return 0;
	}
	if (c->stage >= UNAUTHENTICATED)
		q->head = (uint16_t)((q->head + 1U) % c->connect.entries);
	o = nvme_cmd_of(f);
	execute(c, &o);
	return 0;
}

/* True if the PDU is a Fabrics command of that type, or data for one. */
static bool
belongs_to(const struct controller *c, const struct tcp_pdu *f, uint8_t type)
{
	const uint8_t *sqe =
	    f->type == PDU_CAPSULE_CMD ? f->fields : c->queue.transfer.sqe;

	return (f->type == PDU_CAPSULE_CMD || c->queue.transfer.wanted > 0) &&
	    is_fabrics(sqe, type);
}

static bool
must_wait(struct controller *c, const struct tcp_pdu *f)
{
	bool sending = belongs_to(c, f, FABRICS_AUTH_SEND);

	/* Only a host that has authenticated before is served meanwhile. */
	if (c->verifying &&
	    (c->stage != ESTABLISHED || sending ||
		belongs_to(c, f, FABRICS_AUTH_RECEIVE)))
		return c->parked = true;
	/* A key exchange takes milliseconds, so it is queued. */
	if (!sending || !worker_authenticates(c->worker) || c->may_exchange) {
		c->may_exchange = false;
		return false;
	}
	controller_await_exchange(c);
	return true;
}

static bool
input_paused(const struct controller *c)
{
	return c->ending || c->conn.limit_entry.waiting || c->parked ||
	    c->connecting || c->queue.out.len > SMALL_REPLY;
}

/* Returns true if it took a PDU. */
static bool
take_input(struct controller *c)
{
	struct tcp_pdu f;
	ssize_t n;

	if (c->in.len < PDU_COMMON_LEN)
		return false;
	n = tcp_pdu_decode(&c->queue.framing, c->in.data, c->in.len, &f);
	if (f.type & PDU_TO_HOST)
		n = tcp_pdu_reject(&f, FAULT_HEADER_FIELD, AT_TYPE);
	/* Even an unsound termination request gets none in return. */
	if (f.type == PDU_H2C_TERM_REQ)
		controller_end(c, "the host found fault with NVMe/TCP");
	else if (c->stage == AWAITING_ICREQ &&
	    is_tls_handshake(c->in.data, c->in.len)) {
		c->worker->refusal_counts[REFUSAL_TLS]++;
		controller_end(c, WHY_TLS);
	} else if (n == 0 || (n > 0 && must_wait(c, &f)))
		return false;
	else if (n == -1 || take_pdu(c, &f) == -1) {
		queue_terminate(&c->queue, c->in.data, c->in.len, &f);
		controller_end(c, tcp_pdu_fault_text(f.fault));
	}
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
	    c->conn.limit_entry.waiting || c->verifying || c->connecting;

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

	c->worker = c->conn.conns->owner;
	if (eviction == EVICT_LATE)
		time_limit(c, &why);
	c->worker->evictions[eviction] += !c->ending;
	controller_end(c, why);
	controller_free(c);
}

static bool
flush(struct controller *c)
{
	ssize_t n = c->queue.out.len > 0 ?
	    write(c->conn.fd, c->queue.out.data, c->queue.out.len) :
	    0;

	if (c->queue.out.failed || (n == -1 && errno != EAGAIN))
		return false;
	buf_drop(&c->queue.out, (size_t)MAXIMUM(n, 0));
	if (c->queue.out.len == 0)
		buf_free(&c->queue.out);
	c->worker->buffered += c->queue.out.cap - c->counted;
	c->counted = c->queue.out.cap;
	return true;
}

void
controller_run(struct controller *c)
{
	bool backlog;

	c->parked = false;
	while (!input_paused(c) && take_input(c))
		continue;
	/* The rest of the input is parsed when the socket has room. */
	backlog = c->queue.out.len > SMALL_REPLY;
	if (!flush(c)) {
		controller_free(c);
		return;
	}
	/* close(2) could reset the connection before the last PDU is read. */
	if (c->ending && c->queue.out.len == 0 && !c->lingering) {
		c->lingering = true;
		c->active = clock_now();
		shutdown(c->conn.fd, SHUT_WR);
	}
	if (c->in.len == 0)
		buf_free(&c->in);
	if (c->in.len == 0 && c->queue.out.len == 0)
		c->begun = 0;
	else if (c->begun == 0)
		c->begun = clock_now();
	if (backlog || c->queue.out.len > 0)
		base_conn_watch(&c->conn, EV_WRITE);
	else
		base_conn_watch(&c->conn,
		    c->lingering || !input_paused(c) ? EV_READ : 0);
	base_conn_retime(&c->conn);
}

static void
on_socket(void *arg, short what)
{
	struct controller *c = arg;
	uint8_t bytes[TCP_PDU_MAX];
	ssize_t n =
	    what & EV_READ ? read(c->conn.fd, bytes, sizeof(bytes)) : -1;

	if (n > 0 && !c->ending)
		buf_put(&c->in, bytes, (size_t)n);
	if (n == 0 || (n == -1 && (what & EV_READ) && errno != EAGAIN) ||
	    c->in.failed) {
		if (c->stage == UNAUTHENTICATED && !c->ending &&
		    c->auth_cmd.outcome == OUTCOME_CONTINUE) {
			c->worker->refusal_counts[REFUSAL_UNAUTHENTICATED]++;
			controller_end(c,
			    "it left without authenticating; it may have no "
			    "secret");
		}
		controller_free(c);
	} else
		controller_run(c);
}

static void
run_next_exchange(struct disc_worker *w, struct srclimit *srclimit)
{
	struct controller *c = srclimit_next(srclimit);

	if (c == NULL)
		return;
	c->may_exchange = true;
	controller_run(c);
	timer_start(&w->exchange_timer, 0);
}

static void
on_exchange_timer(int fd, short what, void *arg)
{
	struct disc_worker *w = arg;

	run_next_exchange(w, &w->conns.srclimit);
	run_next_exchange(w, &w->reauths);
}

static void
on_arrival(void *arg)
{
	struct controller *c = arg;

	c->worker = c->conn.conns->owner;
	c->active = c->entered = clock_now();
	controller_run(c);
}

void
controllers_init(struct disc_worker *w)
{
	static const struct conn_table_ops ops = { sizeof(struct controller), 1,
		on_arrival, on_socket, limit_of, evict };

	conn_table_init(&w->conns, &ops, w);
	srclimit_init(&w->reauths);
	evtimer_set(&w->exchange_timer, on_exchange_timer, w);
	w->sequence = arc4random();
	ratelimit_init(&w->refusals, "refused hosts");
	ratelimit_init(&w->outages, "changes in the AVEs' reach");
	ratelimit_init(&w->failures, "failed connections");
	ratelimit_init(&w->successes, "successes");
}
