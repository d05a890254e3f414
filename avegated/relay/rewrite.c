/*
 * Identify Controller and the Discovery log page describe the target, where a
 * host needs them to describe the gateway. Their data is collected, checked
 * against its digests, changed, and sent on in the PDUs that it came in.
 */
#include "avegated/relay/relay.h"
#include "common/nvme/crc.h"
#include "common/nvme/discovery.h"

#define WATCHED_MAX 256
/* Some 4,000 entries in one command. */
#define READ_MAX (4 << 20)
#define COLLECTED_MAX (2 * READ_MAX)
/* In Get Log Page's LSP field: EXTDLPE, which asks for extended entries. */
#define SQE_LOG_SPECIFIC (SQE_DWORD10 + 1)
#define EXTENDED_ENTRIES 0x01

struct watched {
	LIST_ENTRY(watched) entry;
	uint16_t id;
	enum {
		ANSWER_PLAIN,
		ANSWER_IDENTIFY,
		ANSWER_PAGE
	} kind;
	uint64_t offset; /* in the page */
	size_t len, got; /* of data */
	uint8_t flags;	 /* of the last PDU */
	struct buf pdus;
};

/* The latest command with that ID. */
static struct watched *
find(const struct relay_queue *p, uint64_t id)
{
	struct watched *w;

	LIST_FOREACH(w, &p->watched, entry)
		if (w->id == id)
			break;
	return w;
}

static void
forget(struct relay_queue *p, struct watched *w)
{
	p->collected -= w->pdus.len;
	p->nwatched--;
	LIST_REMOVE(w, entry);
	buf_free(&w->pdus);
	free(w);
}

void
rewrite_free(struct relay_queue *p)
{
	struct watched *w, *next;

	LIST_FOREACH_SAFE(w, &p->watched, entry, next)
		forget(p, w);
	p->collecting = NULL;
}

bool
rewrite_full(const struct relay_queue *p)
{
	return p->nwatched == WATCHED_MAX;
}

int
rewrite_watch(struct relay_queue *p, const struct tcp_pdu *f, uint8_t *pdu)
{
	uint8_t *sqe = pdu + PDU_COMMON_LEN;
	const struct nvme_cmd *o = &(struct nvme_cmd){ .sqe = sqe };
	struct watched *w,
	    new = { .id = (uint16_t)load_le(sqe + SQE_ID, 2),
		    .len = (size_t)load_le(sqe + SQE_SGL_LENGTH, 4) };
	uint8_t which = (uint8_t)DWORD(o, 10);

	if (sqe[SQE_OPCODE] == OP_IDENTIFY && which == IDENTIFY_CONTROLLER)
		new.kind = ANSWER_IDENTIFY;
	else if (sqe[SQE_OPCODE] == OP_GET_LOG_PAGE && which == LOG_DISCOVERY) {
		new.kind = ANSWER_PAGE;
		new.offset = DWORD(o, 12) | (uint64_t)DWORD(o, 13) << 32;
		if (DWORD(o, 14) & LOG_INDEX_OFFSET)
			new.offset *= DISCOVERY_ENTRY_LEN;
		/* Extended entries vary in length, so cannot be rewritten. */
		sqe[SQE_LOG_SPECIFIC] &= (uint8_t)~EXTENDED_ENTRIES;
		tcp_pdu_redigest(f, pdu);
	}
	if (new.kind != ANSWER_PLAIN &&new.len > READ_MAX)
		return NVME_INVALID_FIELD;
	if ((w = malloc(sizeof(*w))) == NULL)
		return NVME_INTERNAL_ERROR;
	*w = new;
	p->duplicate_cid |= find(p, w->id) != NULL;
	LIST_INSERT_HEAD(&p->watched, w, entry);
	p->nwatched++;
	return NVME_SUCCESS;
}

/* Notes IOCCSZ, unless a duplicate CID let the host choose these bytes. */
static void
learn_capsule(struct relay_queue *p, const uint8_t *data)
{
	uint64_t size = 16 * load_le(data + ID_IOCCSZ, 4);
	uint8_t body[4];

	if (p->duplicate_cid || size <= NVME_COMMAND_LEN || size > UINT32_MAX)
		return;
	p->info.auth.capsule = (uint32_t)size - NVME_COMMAND_LEN;
	store_le(body, 4, p->info.auth.capsule);
	if (p->announced)
		relay_queue_notify(p, GATE_CAPSULE, body, sizeof(body));
}

static void
edit_identify(struct relay_queue *p, uint8_t *data, size_t len)
{
	/* The target never sees authentication commands: ask for Keep Alive. */
	if (len > ID_CTRATT)
		data[ID_CTRATT] &= (uint8_t)~CTRATT_TBKAS;
	/* Given the target's own NQN, nvme-cli would connect again with it. */
	if (p->discovery && len >= ID_SUBNQN + NQN_FIELD_LEN) {
		memset(data + ID_SUBNQN, 0, NQN_FIELD_LEN);
		memcpy(data + ID_SUBNQN, NQN_DISCOVERY, sizeof(NQN_DISCOVERY));
	}
	if (!p->discovery && len >= ID_IOCCSZ + 4)
		learn_capsule(p, data);
}

/*
 * Scores a route for a host that reached us at that address: highest for the
 * same listener, then the same IP address. 0 if it has no address to offer.
 */
static int
rate_route(const struct gate_route *route, const struct address *reached,
    struct address *offered)
{
	struct address a = route->listener;

	if (address_is_any(&a) && a.family == reached->family)
		memcpy(a.ip, reached->ip, sizeof(a.ip));
	*offered = route->advertised.family != 0 ? route->advertised : a;
	if (offered->port == 0)
		offered->port = a.port;
	if (address_is_any(offered) || a.port == 0)
		return 0;
	if (a.family != reached->family)
		return 1;
	return memcmp(a.ip, reached->ip, sizeof(a.ip)) != 0 ?
	    2 :
	    3 + (a.port == reached->port);
}

/* False if the gateway would refuse this host the entry's subsystem. */
static bool
offer_subsystem(const struct relay_queue *p, uint8_t *entry)
{
	const struct relay *r = p->relay;
	char nqn[NQN_SIZE];

	discovery_get_nqn(entry, nqn);
	if (strcmp(nqn, NQN_DISCOVERY) != 0 &&
	    (rules_serve(&r->rules, nqn) ||
		rules_pass(&r->rules, p->info.connect.host, nqn,
		    &p->info.from)))
		return true;
	if (!discovery_is_service(entry) || !r->now.discovery)
		return false;
	discovery_set_nqn(entry, NQN_DISCOVERY);
	return true;
}

/*
 * An entry for one of our targets must work at the gateway, or else is blanked:
 * the page cannot be shortened, since a host may read it in parts.
 */
static void
edit_entry(const struct relay_queue *p, const struct address *reached,
    uint8_t *entry)
{
	const struct relay_settings *s = &p->relay->now;
	struct address offered, best;
	int score, highest = -1;
	enum tls_mode tls = TLS_NONE;

	for (size_t i = 0; i < s->nroutes; i++) {
		if (discovery_points_to(entry, &s->routes[i].target,
			&p->info.target) &&
		    (score = rate_route(&s->routes[i], reached, &offered)) >
			highest) {
			highest = score;
			best = offered;
			tls = s->routes[i].tls;
		}
	}
	if (highest > 0 && offer_subsystem(p, entry)) {
		discovery_set_address(entry, &best);
		if (tls >= TLS_REQUIRED && !discovery_is_service(entry))
			discovery_set_tls(entry, tls == TLS_CONCAT);
		else
			discovery_set_plain(entry);
	} else if (highest != -1)
		memset(entry, 0, DISCOVERY_ENTRY_LEN);
}

static void
edit_page(struct relay_queue *p, uint64_t offset, uint8_t *data, size_t len)
{
	struct sockaddr_storage ss;
	struct sockaddr *sa = (struct sockaddr *)&ss;
	struct address reached;
	size_t at = (size_t)(-offset % DISCOVERY_ENTRY_LEN);

	if (getsockname(p->conn.fd, sa, &(socklen_t){ sizeof(ss) }) == -1 ||
	    address_from_socket(&reached, sa) == -1)
		reached = p->listener;
	if (offset == 0)
		at = DISCOVERY_ENTRY_LEN;
	for (; at + DISCOVERY_ENTRY_LEN <= len; at += DISCOVERY_ENTRY_LEN)
		edit_entry(p, &reached, data + at);
}

/* Copies the PDUs' data out, or back in. False if a digest is wrong. */
static bool
copy_data(const struct relay_queue *p, struct buf *pdus, uint8_t *data,
    bool back)
{
	bool has_digest = p->target_framing.digests & PDU_DDGST;
	struct tcp_pdu f;
	uint8_t *part;

	for (size_t at = 0; at < pdus->len; at += f.len, data += f.data_len) {
		if (tcp_pdu_decode_header(&p->target_framing, pdus->data + at,
			pdus->len - at, &f) != 1 ||
		    f.len > pdus->len - at)
			return false;
		part = pdus->data + at + f.data_at;
		if (!back && has_digest && !digest_holds(part, f.data_len))
			return false;
		memcpy(back ? part : data, back ? data : part, f.data_len);
		if (back && has_digest)
			store_le(part + f.data_len, DIGEST_LEN,
			    crc32_castagnoli(part, f.data_len));
	}
	return true;
}

/* Damaged data goes on as it came, so that the host sees the damage. */
static void
release(struct relay_queue *p, struct watched *w)
{
	struct buf *out = relay_buf_insert(&p->down);
	uint8_t *data;

	if (w->pdus.len == 0)
		return;
	if ((data = malloc(w->got)) == NULL)
		out->failed = true;
	else if (copy_data(p, &w->pdus, data, false)) {
		if (w->kind == ANSWER_IDENTIFY)
			edit_identify(p, data, w->got);
		else
			edit_page(p, w->offset, data, w->got);
		copy_data(p, &w->pdus, data, true);
	}
	free(data);
	buf_put(out, w->pdus.data, w->pdus.len);
	p->collected -= w->pdus.len;
	buf_free(&w->pdus);
	w->kind = ANSWER_PLAIN;
}

void
rewrite_complete(struct relay_queue *p, uint16_t id)
{
	struct watched *w = find(p, id);

	if (w == NULL)
		return;
	release(p, w);
	if (rewrite_full(p))
		relay_queue_wake(p);
	forget(p, w);
}

bool
rewrite_wants(struct relay_queue *p, const struct tcp_pdu *f)
{
	struct watched *w = find(p, load_le(f->fields + DATA_COMMAND, 2));

	if (w == NULL || w->kind == ANSWER_PLAIN) {
		if (w != NULL && (f->flags & PDU_SUCCESS))
			rewrite_complete(p, w->id);
		return false;
	}
	if (load_le(f->fields + DATA_OFFSET, 4) != w->got ||
	    f->data_len > w->len - w->got)
		relay_queue_lose_target(p,
		    tcp_pdu_fault_text(FAULT_DATA_RANGE));
	else if (f->len > COLLECTED_MAX - p->collected)
		relay_queue_fault(p, "it reads too many log pages at once");
	w->got += f->data_len;
	w->flags = f->flags;
	p->collecting = w;
	return true;
}

void
rewrite_collect(struct relay_queue *p, const uint8_t *bytes, size_t len,
    bool last)
{
	struct watched *w = p->collecting;
	size_t before = w->pdus.len;

	buf_put(&w->pdus, bytes, len);
	p->collected += w->pdus.len - before;
	if (w->pdus.failed)
		relay_queue_lose_target(p, "out of memory for its answer");
	else if (last && (w->flags & PDU_SUCCESS))
		rewrite_complete(p, w->id);
	else if (last && (w->got == w->len || (w->flags & PDU_LAST)))
		release(p, w);
}
