/*
 * A host's TLS handshake. It is suspended after the ClientHello, until the
 * authenticator has had the binder checked and gives the one TLS PSK. The steps
 * of all handshakes take turns by address, and leave I/O half of the time.
 */
#include <openssl/ssl.h>

#include "avegated/relay/relay.h"
#include "common/ave/tlsnames.h"
#include "common/tls/transport.h"

#define SLICE MILLISECOND

static void
enqueue(struct relay_queue *p)
{
	struct relay *r = p->relay;

	p->handshake.events = 0;
	if (p->handshake.limit_entry.waiting)
		return;
	srclimit_wait(&r->tls.handshakes, &p->handshake.limit_entry);
	if (!r->tls.scheduled)
		timer_start(&r->tls.timer, 0);
	r->tls.scheduled = true;
}

/* A newer tlshd gives up for good at the alert unknown_psk_identity. */
static void
refuse(struct relay_queue *p)
{
	p->handshake.claimed = false;
	p->handshake.refused = true;
	pskserver_refuse(p->handshake.transport, SSL_AD_HANDSHAKE_FAILURE);
	enqueue(p);
}

/* Takes the first identity that is NVMe's. Returns NULL, or what is wrong. */
static const char *
take_offer(struct relay_queue *p, struct host_identity *id)
{
	const uint8_t *message;
	const struct hello *h =
	    pskserver_hello(p->handshake.transport, &message);
	struct auth_state *v = &p->info.auth;
	const struct offer *o = h->offers;

	while (host_identity_parse(o->identity, o->identity_len, id) == -1 ||
	    !(h->suites & SUITE_BIT(id->suite)) ||
	    o->binder_len != hash_len(id->suite))
		if (++o == h->offers + h->noffers)
			return "it offers no NVMe identity with its suite";
	p->handshake.offer = (size_t)(o - h->offers);
	memcpy(p->info.connect.host, id->host, sizeof(id->host));
	memcpy(p->info.connect.subsystem, id->subsystem, sizeof(id->subsystem));
	if (is_discovery(&p->info.connect))
		return "discovery is plain, so connect to it without TLS";
	v->protection =
	    id->generated ? PROTECTION_GENERATED : PROTECTION_CONFIGURED;
	v->evidence.hash = id->suite;
	memcpy(v->evidence.response, o->binder, o->binder_len);
	if (hash_digest(id->suite, message, h->truncated,
		v->evidence.challenge) == -1)
		return "out of memory";
	return p->relay->authenticator.role == NULL ?
	    "the authenticator is not running" :
	    NULL;
}

static void
claim(struct relay_queue *p)
{
	struct host_identity id;
	const char *why = take_offer(p, &id);
	struct buf b = { 0 };

	if (why != NULL) {
		relay_queue_refused(p, REFUSAL_TLS, "TLS refused: %s", why);
		refuse(p);
		return;
	}
	p->announced = p->handshake.claimed = true;
	buf_u64(&b, p->conn.conn_id);
	buf_put(&b, &p->info, sizeof(p->info));
	buf_put(&b, &id, sizeof(id));
	chan_send_buf(&p->relay->authenticator, GATE_HELLO, -1, &b);
}

static void
finish(struct relay_queue *p)
{
	struct transport *t = p->handshake.transport;

	p->handshake.transport = NULL;
	srclimit_leave(&p->handshake.limit_entry);
	if (stream_begin_tls(&p->host, t) == -1)
		relay_queue_end(p);
	else
		relay_queue_set_timeout(p, CONNECT_DEADLINE);
}

static void
give_up(struct relay_queue *p)
{
	const char *detail;
	enum io_failure failure =
	    transport_failure(p->handshake.transport, &detail);

	if (failure == FAILED_NO_PSK)
		detail = "it offers no PSK";
	p->relay->counts.of[COUNT_HANDSHAKES_FAILED]++;
	if (!p->handshake.refused)
		relay_queue_refused(p, REFUSAL_TLS,
		    "its TLS handshake failed: %s",
		    *detail != '\0' ? detail : "it hung up");
	relay_queue_end(p);
}

static void
step(struct relay_queue *p)
{
	struct handshake *h = &p->handshake;

	switch (transport_handshake(h->transport)) {
	case IO_DONE:
		finish(p);
		break;
	case IO_WANT_READ:
		h->events = EV_READ;
		break;
	case IO_WANT_WRITE:
		h->events = EV_WRITE;
		break;
	case IO_CLAIM:
		claim(p);
		break;
	default:
		give_up(p);
	}
	relay_queue_wake(p);
}

static void
on_timer(int fd, short what, void *arg)
{
	struct relay *r = arg;
	int64_t start = clock_now(), spent = 0;
	struct relay_queue *p;

	while (spent < SLICE &&
	    (p = srclimit_next(&r->tls.handshakes)) != NULL) {
		if (is_handshaking(p))
			step(p);
		spent = clock_now() - start;
	}
	if ((r->tls.scheduled = spent >= SLICE))
		timer_start(&r->tls.timer, MINIMUM(spent, 2 * SLICE));
}

void
host_handshake_begin(struct relay_queue *p, struct input *in)
{
	struct handshake *h = &p->handshake;

	if ((h->transport = transport_new(p->relay->tls.server, p->conn.fd)) ==
		NULL ||
	    pskserver_unread(h->transport, in->p, in->left) == -1 ||
	    srclimit_enter(&p->relay->tls.handshakes, &h->limit_entry,
		&p->conn.from, p) == -1) {
		relay_queue_refused(p, REFUSAL_FULL, "closed: out of memory");
		relay_queue_end(p);
	} else {
		relay_queue_set_timeout(p, PEER_DEADLINE);
		enqueue(p);
	}
	input_skip(in, in->left);
}

void
host_handshake_continue(struct relay_queue *p)
{
	if (p->handshake.events != 0)
		enqueue(p);
}

int
host_handshake_answer(struct relay_queue *p, struct cursor psk)
{
	struct handshake *h = &p->handshake;
	enum hash suite = p->info.auth.evidence.hash;

	if (!h->claimed)
		return -1;
	if (psk.left == 0) {
		p->announced = false;
		refuse(p);
		return 0;
	}
	h->claimed = false;
	enqueue(p);
	return psk.left == hash_len(suite) ?
	    pskserver_admit(h->transport, h->offer, suite, psk.p) :
	    -1;
}

void
host_handshake_free(struct relay_queue *p)
{
	srclimit_leave(&p->handshake.limit_entry);
	transport_free(p->handshake.transport);
	stream_end_tls(&p->host);
}

void
host_handshakes_init(struct relay *r)
{
	struct error err;

	srclimit_init(&r->tls.handshakes);
	evtimer_set(&r->tls.timer, on_timer, r);
	if ((r->tls.server = pskserver_new(TLS_ALL_SUITES, TLS_ALL_GROUPS,
		 false, &err)) == NULL)
		fatal("%s", err.text);
}
