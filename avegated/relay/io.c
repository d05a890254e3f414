/*
 * A queue's two sockets. One is read only while the other has taken all that it
 * was sent, so a slow side pauses the other.
 */
#include <errno.h>

#include "avegated/relay/relay.h"

/* Stop reading from a host once this much of our own output waits for it. */
#define OWN_OUTPUT_MAX (16 << 10)
/* What all of a relay's discovery queues may hold. */
#define DISCOVERY_BYTES_MAX (64 << 20)

static loop_callback on_target;

static void
close_target(struct relay_queue *p)
{
	if (p->target.fd == -1)
		return;
	watch_stop(&p->target_watch);
	close(p->target.fd);
	p->target.fd = -1;
	rewrite_free(p);
	buf_free(&p->down.unparsed);
}

static void
relay_queue_free(struct relay_queue *p)
{
	struct relay *r = p->relay;

	relay_queue_end(p);
	close_target(p);
	evtimer_del(&p->wake);
	r->discovery_bytes -= p->discovery_bytes;
	if (WITH_PSK)
		host_handshake_free(p);
	relay_buf_free(&p->up);
	relay_buf_free(&p->down);
	queue_free(&p->queue);
	auth_cmd_reset(&p->auth_cmd);
	buf_free(&p->target_auth.message);
	base_conn_free(&p->conn);
	known_report(r);
}

static bool
is_proven(const struct relay_queue *p)
{
	return p->stage == STAGE_RELAYING && !p->discovery;
}

/* Only a host that has authenticated may make us hold much. */
static size_t
read_size(const struct relay_queue *p)
{
	return is_proven(p) ? RELAY_BUF_READ_MAX : TCP_PDU_MAX;
}

static void
target_gone(struct relay_queue *p, int error)
{
	/* Targets hang up on queues that are over; that is no fault. */
	bool routine = p->stage == STAGE_RELAYING &&
	    (error == 0 || error == ECONNRESET || error == EPIPE);

	/*
	 * While a Reply is held, the target's keep alive timeout may pass. SPDK
	 * never recovers if an admin queue's transaction fails before Success1,
	 * so it goes on without the target, and admit_proved() ends it.
	 */
	if (p->stage == STAGE_PROVING && p->info.connect.queue == 0 &&
	    !p->info.passed && (p->asking || p->auth_cmd.message.len > 0)) {
		p->relay->counts.of[COUNT_TARGET_FAULTS]++;
		relay_queue_log(p, &p->relay->target_log,
		    "target %s: it closed the connection during authentication",
		    ADDRESS_TEXT(&p->info.target));
		relay_queue_notify(p, GATE_TARGET_LOST, NULL, 0);
		close_target(p);
		return;
	}
	if (routine && p->relay->role.verbose)
		relay_queue_log(p, &p->relay->close_log,
		    "closed by the target");
	relay_queue_lose_target(p,
	    routine	   ? NULL :
		error != 0 ? strerror(error) :
			     "it closed the connection");
}

static void
send_up(struct relay_queue *p)
{
	ssize_t n;

	if (p->target.fd == -1 || !relay_queue_has_target(p))
		return;
	if ((n = relay_buf_write(&p->up, &p->target)) == -1)
		target_gone(p, errno);
	else
		p->relay->counts.of[COUNT_TO_TARGET] += (size_t)n;
}

/* False if the host has gone. */
static bool
send_down(struct relay_queue *p)
{
	ssize_t n;

	do {
		/* If blocked, leave ours where OWN_OUTPUT_MAX counts it. */
		if (!relay_buf_blocked(&p->down))
			target_insert_own(p);
		if ((n = relay_buf_write(&p->down, &p->host)) == -1)
			return false;
		p->relay->counts.of[COUNT_TO_HOST] += (size_t)n;
	} while (n > 0 && !relay_buf_blocked(&p->down) && p->queue.out.len > 0);
	return true;
}

/* False if the host has gone. */
static bool
read_host(struct relay_queue *p, size_t most)
{
	struct input in = relay_buf_read(&p->up, &p->host, most);

	if (WITH_PSK && p->stage == STAGE_NEW && p->info.tls != TLS_NONE &&
	    !is_encrypted(p) && is_tls_handshake(in.p, in.left))
		host_handshake_begin(p, &in);
	host_parse(p, &in);
	if (in.error == EPROTO)
		relay_queue_fault(p, "it sent a bad TLS record");
	relay_buf_keep(&p->up, &in);
	send_up(p);
	return !in.ended && !p->up.unparsed.failed;
}

static void
read_target(struct relay_queue *p)
{
	struct input in = relay_buf_read(&p->down, &p->target, read_size(p));

	target_parse(p, &in);
	if (relay_queue_has_target(p))
		relay_buf_keep(&p->down, &in);
	if (in.ended || p->down.unparsed.failed)
		target_gone(p, in.ended ? in.error : ENOMEM);
}

/* Splices part of a large PDU. True if that takes the place of a read. */
static bool
splice_some(struct relay_queue *p, struct relay_buf *l)
{
	bool up = l == &p->up;
	size_t before = l->rest;

	if (!is_proven(p))
		return false;
	p->relay->counts.of[up ? COUNT_TO_TARGET : COUNT_TO_HOST] +=
	    relay_buf_splice(l, up ? &p->host : &p->target,
		up ? &p->target : &p->host);
	if (up)
		send_up(p);
	return l->rest != before && (l->rest > 0 || relay_buf_blocked(l));
}

static bool
wants_host(const struct relay_queue *p)
{
	return p->stage == STAGE_ENDING ||
	    (!relay_buf_blocked(&p->up) && p->queue.out.len <= OWN_OUTPUT_MAX &&
		(!p->parked || p->up.unparsed.len < TCP_PDU_MAX));
}

static bool
has_buffered_input(const struct relay_queue *p)
{
	return wants_host(p) && p->host.ops->buffered(&p->host);
}

static void
rewatch(struct relay_queue *p)
{
	short events = relay_buf_blocked(&p->down) ? 0 : EV_READ;

	if (is_handshaking(p)) {
		base_conn_watch(&p->conn, p->handshake.events);
		return;
	}
	if (has_buffered_input(p))
		relay_queue_wake(p);
	if (p->stage == STAGE_DIALING)
		events = EV_WRITE;
	else if (relay_buf_blocked(&p->up))
		events |= EV_WRITE;
	if (p->target.fd != -1)
		watch_set(&p->target_watch, p->target.fd, events, on_target, p);
	base_conn_watch(&p->conn,
	    (short)((wants_host(p) ? EV_READ : 0) |
		(relay_buf_blocked(&p->down) ? EV_WRITE : 0)));
}

/* Anybody can ask for a long log page, and then not read it. */
static void
limit_discovery_bytes(struct relay_queue *p)
{
	struct relay *r = p->relay;
	struct relay_queue *other, *largest = p;

	r->discovery_bytes -= p->discovery_bytes;
	r->discovery_bytes += p->discovery_bytes =
	    p->collected + p->down.backlog.len;
	if (r->discovery_bytes <= DISCOVERY_BYTES_MAX)
		return;
	for (size_t at = 0; (other = conn_table_each(&r->conns, &at)) != NULL;)
		if (other->discovery_bytes > largest->discovery_bytes)
			largest = other;
	relay_queue_fault(largest,
	    "discovery connections hold too much memory");
	close_target(largest);
	relay_buf_cut(&largest->down);
	r->discovery_bytes -= largest->discovery_bytes;
	largest->discovery_bytes = 0;
	relay_queue_wake(largest);
}

static void
log_hangup(struct relay_queue *p)
{
	const char *hint = "a host that has no secret needs a \"pass\" line";
	int cause = REFUSAL_UNAUTHENTICATED;

	if (p->info.passed)
		hint = "the target asks it for a secret";
	else if (p->auth_cmd.outcome == OUTCOME_UNDECIDED || p->asking)
		hint = "it was waiting for a verdict";
	else if (p->asked_at != 0)
		hint = "it had begun to";
	else if (lacks_tls(p)) {
		hint = "the listener requires TLS, or concatenation";
		cause = REFUSAL_TLS;
	}
	if (p->asked_at != 0)
		cause = p->asking ? REFUSAL_NO_AVE : ATTEMPT_ABANDONED;
	/* The authenticator has noted why there was no verdict. */
	if (p->auth_cmd.outcome != OUTCOME_UNDECIDED)
		relay_queue_report(p, cause);
	p->relay->counts.of[COUNT_REFUSALS + REFUSAL_UNAUTHENTICATED]++;
	relay_queue_log(p, &p->relay->host_log,
	    "it left without authenticating; %s", hint);
}

/* Ends each event: sends what is due, and says what to wait for. */
static void
finish_event(struct relay_queue *p, bool host_lives)
{
	if (!host_lives || !send_down(p)) {
		if (p->stage == STAGE_PROVING)
			log_hangup(p);
		relay_queue_free(p);
		return;
	}
	if (p->stage == STAGE_ENDING ||
	    (p->stage == STAGE_FAILED && !relay_buf_within_pdu(&p->down)))
		close_target(p);
	if (p->discovery)
		limit_discovery_bytes(p);
	/* close(2) could reset the connection before the last PDU is read. */
	if (p->stage == STAGE_ENDING && !relay_buf_blocked(&p->down) &&
	    !p->shut) {
		p->shut = true;
		p->host.ops->shutdown(&p->host);
	}
	/* A change of stage may have given the queue a deadline again. */
	if (p->stage != STAGE_RELAYING)
		base_conn_retime(&p->conn);
	known_report(p->relay);
	rewatch(p);
}

static void
on_host(void *arg, short what)
{
	struct relay_queue *p = arg;

	if (WITH_PSK && is_handshaking(p)) {
		host_handshake_continue(p);
		rewatch(p);
		return;
	}
	finish_event(p,
	    !(what & EV_READ) || !wants_host(p) || splice_some(p, &p->up) ||
		read_host(p, read_size(p)));
}

static void
on_connected(struct relay_queue *p)
{
	int error = 0;

	if (getsockopt(p->target.fd, SOL_SOCKET, SO_ERROR, &error,
		&(socklen_t){ sizeof(error) }) == -1)
		error = errno;
	if (error != 0)
		target_gone(p, error);
	else
		admit_send_icreq(p);
}

static void
on_target(int fd, short what, void *arg)
{
	struct relay_queue *p = arg;

	if (p->stage == STAGE_DIALING)
		on_connected(p);
	else if ((what & EV_READ) && !relay_buf_blocked(&p->down) &&
	    !splice_some(p, &p->down))
		read_target(p);
	send_up(p);
	finish_event(p, true);
}

static void
on_wake(int fd, short what, void *arg)
{
	finish_event(arg,
	    is_handshaking(arg) ||
		read_host(arg, has_buffered_input(arg) ? read_size(arg) : 0));
}

void
relay_io_dialed(struct relay_queue *p, int fd, int error)
{
	if ((p->target.fd = fd) == -1)
		target_gone(p, error);
	relay_queue_wake(p);
}

static void
prepare(struct relay_queue *p)
{
	struct relay *r = p->conn.conns->owner;
	const struct gate_route *route = &r->now.routes[p->conn.listener];

	p->relay = r;
	p->host = (struct stream){ &stream_tcp, p->conn.fd, NULL };
	p->target = (struct stream){ &stream_tcp, -1, NULL };
	p->deadline = clock_now() + CONNECT_DEADLINE;
	p->info.from = p->conn.from;
	p->info.target = route->target;
	p->listener = route->listener;
	p->info.tls = (uint8_t)route->tls;
	LIST_INIT(&p->watched);
	evtimer_set(&p->wake, on_wake, p);
}

static void
on_arrival(void *arg)
{
	struct relay_queue *p = arg;

	prepare(p);
	if (known_arrive(p) == -1) {
		p->conn.conns->ops->evict(p, EVICT_NO_ROOM);
		return;
	}
	known_report(p->relay);
	base_conn_retime(&p->conn);
	rewatch(p);
}

/* The authenticator has its own time limits, and is replaced if it hangs. */
static int64_t
limit_of(const void *arg)
{
	const struct relay_queue *p = arg;

	return p->asking || p->stage == STAGE_ASKING ||
		p->stage == STAGE_OPENED ?
	    NEVER :
	    known_deadline(p);
}

/* Handles a missed deadline. True if the queue stays, to tell the host. */
static bool
time_out(struct relay_queue *p)
{
	if (p->stage == STAGE_DIALING || p->stage == STAGE_ICREQ_SENT ||
	    p->stage == STAGE_CONNECTING || p->stage == STAGE_JOINING ||
	    p->stage == STAGE_TARGET_AUTH) {
		relay_queue_lose_target(p, "it does not answer");
		return true;
	}
	if (!relay_queue_has_target(p))
		return false;
	p->relay->counts.of[COUNT_EVICTIONS + EVICT_LATE]++;
	relay_queue_report(p,
	    p->asked_at != 0 || p->stage <= STAGE_READY ?
		ATTEMPT_ABANDONED :
		REFUSAL_UNAUTHENTICATED);
	relay_queue_log(p, &p->relay->host_log,
	    "closed: it took too long to %s",
	    is_handshaking(p)		? "finish its TLS handshake" :
		p->stage <= STAGE_READY ? "send Connect" :
					  "authenticate");
	if (p->deferred)
		relay_queue_fail(p, NVME_INTERNAL_ERROR);
	return p->stage == STAGE_FAILED;
}

static void
evict(void *arg, enum eviction eviction)
{
	struct relay_queue *p = arg;

	if (p->relay == NULL)
		prepare(p);
	if (eviction == EVICT_LATE && time_out(p))
		return;
	if (eviction != EVICT_LATE && relay_queue_has_target(p)) {
		p->relay->counts.of[COUNT_EVICTIONS + eviction]++;
		relay_queue_report(p, REFUSAL_FULL);
		relay_queue_log(p, &p->relay->host_log, "closed: %s",
		    eviction == EVICT_CROWDED ?
			"too many unfinished connections" :
			"out of descriptors or memory");
		/* Linux would wait a minute for an unanswered command. */
		relay_queue_end(p);
		send_down(p);
	}
	relay_queue_free(p);
}

static bool
make_room(void *conns)
{
	struct relay *r = ((struct conn_table *)conns)->owner;
	struct relay_queue *p = known_victim(r);

	if (p != NULL || (p = srclimit_victim(&r->conns.srclimit)) != NULL)
		evict(p, EVICT_NO_ROOM);
	return p != NULL;
}

void
relay_io_init(struct relay *r)
{
	static const struct conn_table_ops ops = { sizeof(struct relay_queue),
		2, on_arrival, on_host, limit_of, evict };

	conn_table_init(&r->conns, &ops, r);
	r->conns.acceptor.make_room = make_room;
	srclimit_init(&r->discovery_queues);
	TAILQ_INIT(&r->dials);
}
