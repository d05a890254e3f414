/*
 * The addresses from which a queue has been served lately. Linux opens all of a
 * controller's I/O queues before it connects any, and drops them all if one is
 * closed. So such an address escapes the limits on unfinished connections.
 */
#include "avegated/relay/relay.h"

#define KNOWN_MAX 65536
/* More than any one controller has queues. */
#define FAIR_SHARE 256

struct known_host {
	struct address address; /* with no port */
	int64_t served;		/* when a queue was last served */
	int64_t proved;		/* the same, for one that was not passed */
};

static uint64_t
hash_of(const struct known *k, const struct address *a)
{
	return index_hash(k->waiting.seed, a->ip, sizeof(a->ip));
}

static struct known_host *
find(const struct known *k, struct address a)
{
	uint64_t hash = hash_of(k, &a);
	struct known_host *h;

	a.port = 0;
	for (size_t at = 0; (h = index_find(&k->hosts, hash, &at)) != NULL;)
		if (address_equal(&h->address, &a))
			break;
	return h;
}

/* Without room or memory, the address just stays unknown. */
void
known_note(struct relay *r, const struct address *a, bool passed)
{
	struct known *k = &r->known;
	struct known_host *h = find(k, *a);

	if (h == NULL) {
		if (k->hosts.count >= (passed ? KNOWN_MAX / 2 : KNOWN_MAX) ||
		    index_reserve(&k->hosts, 1) == -1 ||
		    (h = calloc(1, sizeof(*h))) == NULL)
			return;
		h->address = *a;
		h->address.port = 0;
		index_add(&k->hosts, hash_of(k, a), h);
	}
	h->served = clock_now();
	if (!passed)
		h->proved = h->served;
}

void
known_expire(struct relay *r, int64_t before)
{
	struct known *k = &r->known;
	struct known_host *h;

	/* A removal may move another entry into the freed slot. */
	for (size_t at = 0; (h = index_each(&k->hosts, &at)) != NULL;) {
		if (h->proved < before)
			h->proved = 0;
		if (h->served < before) {
			index_remove(&k->hosts, hash_of(k, &h->address), h);
			free(h);
			at--;
		}
	}
}

int
known_arrive(struct relay_queue *p)
{
	struct relay *r = p->relay;
	const struct known_host *h = find(&r->known, p->conn.from);
	struct known *k = &r->known;

	if (h == NULL ||
	    r->conns.count - r->conns.srclimit.count >=
		r->now.max_connections ||
	    (h->proved == 0 && k->waiting_passed.count >= unproved_share(r)))
		return 0;
	p->known = true;
	srclimit_leave(&p->conn.limit_entry);
	return srclimit_enter(h->proved != 0 ? &k->waiting : &k->waiting_passed,
	    &p->conn.limit_entry, &p->conn.from, p);
}

int64_t
known_deadline(const struct relay_queue *p)
{
	const struct known_host *h;

	if (!p->known || is_handshaking(p) ||
	    (p->stage != STAGE_NEW && p->stage != STAGE_READY) ||
	    (h = find(&p->relay->known, p->conn.from)) == NULL)
		return p->deadline;
	return MAXIMUM(p->deadline, h->served + CONNECT_DEADLINE);
}

/* Known hosts are not exempt for good: any of their users can connect. */
struct relay_queue *
known_victim(const struct relay *r)
{
	const struct known *k = &r->known;
	struct relay_queue *p = srclimit_victim(&k->waiting);
	size_t unknown = r->conns.srclimit.count;

	if (p != NULL &&
	    srclimit_count(&p->conn.limit_entry) > MAXIMUM(FAIR_SHARE, unknown))
		return p;
	return k->waiting_passed.count > unknown ?
	    srclimit_victim(&k->waiting_passed) :
	    NULL;
}

static void
on_report(int fd, short what, void *arg)
{
	struct relay *r = arg;
	uint8_t body[4];

	store_le(body, sizeof(body),
	    r->known.reported = r->known.waiting.count);
	if (r->authenticator.role != NULL)
		chan_send(&r->authenticator, GATE_WAITING, -1, body,
		    sizeof(body));
}

void
known_report(struct relay *r)
{
	if (r->known.reported != r->known.waiting.count)
		timer_soon(&r->known.report);
}

void
known_init(struct relay *r)
{
	srclimit_init(&r->known.waiting);
	srclimit_init(&r->known.waiting_passed);
	evtimer_set(&r->known.report, on_report, r);
}
