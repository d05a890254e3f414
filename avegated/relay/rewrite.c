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
find(const struct pair *p, uint64_t id)
{
	struct watched *w;

	LIST_FOREACH(w, &p->watched, entry)
		if (w->id == id)
			break;
	return w;
}

static void
forget(struct pair *p, struct watched *w)
{
	p->collected -= w->pdus.len;
	p->nwatched--;
	LIST_REMOVE(w, entry);
	buf_free(&w->pdus);
	free(w);
}

void
rewrite_free(struct pair *p)
{
	struct watched *w, *next;

	LIST_FOREACH_SAFE(w, &p->watched, entry, next)
		forget(p, w);
	p->collecting = NULL;
}

bool
rewrite_full(const struct pair *p)
{
	return p->nwatched == WATCHED_MAX;
}

int
rewrite_watch(struct pair *p, const uint8_t *sqe)
{
	const struct order *o = &(struct order){ .sqe = sqe };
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
	}
	if (new.kind != ANSWER_PLAIN &&new.len > READ_MAX)
		return NVME_INVALID_FIELD;
	if ((w = malloc(sizeof(*w))) == NULL)
		return NVME_INTERNAL_ERROR;
	*w = new;
	p->ambiguous |= find(p, w->id) != NULL;
	LIST_INSERT_HEAD(&p->watched, w, entry);
	p->nwatched++;
	return NVME_SUCCESS;
}

/* With two commands of one ID, the host might have chosen these bytes. */
static void
learn_capsule(struct pair *p, const uint8_t *data)
{
	uint64_t size = 16 * load_le(data + ID_IOCCSZ, 4);
	uint8_t body[4];

	if (p->ambiguous || size <= NVME_COMMAND_LEN || size > UINT32_MAX)
		return;
	p->dossier.voucher.capsule = (uint32_t)size - NVME_COMMAND_LEN;
	store_le(body, 4, p->dossier.voucher.capsule);
	if (p->announced)
		pair_tell(p, GATE_CAPSULE, body, sizeof(body));
}

static void
edit_identify(struct pair *p, uint8_t *data, size_t len)
{
	/* Or a host counts commands that end here, and sends no Keep Alive. */
	if (len > ID_CTRATT)
		data[ID_CTRATT] &= (uint8_t)~CTRATT_TBKAS;
	/* Or nvme-cli connects again, by the target's own name. */
	if (p->discovery && len >= ID_SUBNQN + NQN_FIELD_LEN) {
		memset(data + ID_SUBNQN, 0, NQN_FIELD_LEN);
		memcpy(data + ID_SUBNQN, NQN_DISCOVERY, sizeof(NQN_DISCOVERY));
	}
	if (!p->discovery && len >= ID_IOCCSZ + 4)
		learn_capsule(p, data);
}

/*
 * Finds the listener for a target, and how well it suits this host: best the
 * one that it came to, then another on the address that it reached.
 */
static int
find_listener(const struct pair *p, const struct address *reached,
    const struct address *target, struct address *best)
{
	const struct relay_settings *s = &p->relay->now;
	struct address a;
	int merit, highest = 0;

	for (size_t i = 0; i < s->nroutes; i++) {
		a = s->routes[i].target;
		a.scope = 0;
		if (!address_equal(&a, target))
			continue;
		a = s->routes[i].listener;
		if (address_is_any(&a) && a.family == reached->family)
			memcpy(a.ip, reached->ip, sizeof(a.ip));
		if (address_is_any(&a))
			continue;
		merit = 1 + (a.family == reached->family);
		if (merit == 2 && memcmp(a.ip, reached->ip, sizeof(a.ip)) == 0)
			merit += 1 + (a.port == reached->port);
		if (merit > highest) {
			highest = merit;
			*best = a;
		}
	}
	return highest;
}

static void
edit_page(struct pair *p, uint64_t offset, uint8_t *data, size_t len)
{
	struct sockaddr_storage ss;
	struct sockaddr *sa = (struct sockaddr *)&ss;
	struct address reached, target, listener;
	size_t at = (size_t)(-offset % DISCOVERY_ENTRY_LEN);

	if (getsockname(p->visitor.fd, sa, &(socklen_t){ sizeof(ss) }) == -1 ||
	    address_from_socket(&reached, sa) == -1)
		reached = p->listener;
	if (offset == 0)
		at = DISCOVERY_ENTRY_LEN;
	for (; at + DISCOVERY_ENTRY_LEN <= len; at += DISCOVERY_ENTRY_LEN)
		if (discovery_get_address(data + at, &target) &&
		    find_listener(p, &reached, &target, &listener) > 0)
			discovery_set_address(data + at, &listener);
}

/* Copies the PDUs' data out, or back in. False if a digest is wrong. */
static bool
exchange(const struct pair *p, struct buf *pdus, uint8_t *data, bool back)
{
	bool sealed = p->target_framing.digests & FRAME_DATA_DIGEST;
	struct frame f;
	uint8_t *part;

	for (size_t at = 0; at < pdus->len; at += f.len, data += f.data_len) {
		if (frame_decode_header(&p->target_framing, pdus->data + at,
			pdus->len - at, &f) != 1 ||
		    f.len > pdus->len - at)
			return false;
		part = pdus->data + at + f.data_at;
		if (!back && sealed && !digest_holds(part, f.data_len))
			return false;
		memcpy(back ? part : data, back ? data : part, f.data_len);
		if (back && sealed)
			store_le(part + f.data_len, DIGEST_LEN,
			    crc32_castagnoli(part, f.data_len));
	}
	return true;
}

/* Damaged data goes on as it came, so that the host sees the damage. */
static void
release(struct pair *p, struct watched *w)
{
	struct buf *out = lane_insert(&p->down);
	uint8_t *data;

	if (w->pdus.len == 0)
		return;
	if ((data = malloc(w->got)) == NULL)
		out->failed = true;
	else if (exchange(p, &w->pdus, data, false)) {
		if (w->kind == ANSWER_IDENTIFY)
			edit_identify(p, data, w->got);
		else
			edit_page(p, w->offset, data, w->got);
		exchange(p, &w->pdus, data, true);
	}
	free(data);
	buf_put(out, w->pdus.data, w->pdus.len);
	p->collected -= w->pdus.len;
	buf_free(&w->pdus);
	w->kind = ANSWER_PLAIN;
}

void
rewrite_complete(struct pair *p, uint16_t id)
{
	struct watched *w = find(p, id);

	if (w == NULL)
		return;
	release(p, w);
	if (rewrite_full(p))
		pair_wake(p);
	forget(p, w);
}

bool
rewrite_wants(struct pair *p, const struct frame *f)
{
	struct watched *w = find(p, load_le(f->fields + DATA_COMMAND, 2));

	if (w == NULL || w->kind == ANSWER_PLAIN) {
		if (w != NULL && (f->flags & FRAME_SUCCESS))
			rewrite_complete(p, w->id);
		return false;
	}
	if (load_le(f->fields + DATA_OFFSET, 4) != w->got ||
	    f->data_len > w->len - w->got)
		pair_lose_target(p, frame_fault_text(FAULT_DATA_RANGE));
	else if (f->len > COLLECTED_MAX - p->collected)
		pair_fault(p, "it reads too many log pages at once");
	w->got += f->data_len;
	w->flags = f->flags;
	p->collecting = w;
	return true;
}

void
rewrite_collect(struct pair *p, const uint8_t *bytes, size_t len, bool last)
{
	struct watched *w = p->collecting;
	size_t before = w->pdus.len;

	buf_put(&w->pdus, bytes, len);
	p->collected += w->pdus.len - before;
	if (w->pdus.failed)
		pair_lose_target(p, "out of memory for its answer");
	else if (last && (w->flags & FRAME_SUCCESS))
		rewrite_complete(p, w->id);
	else if (last && (w->got == w->len || (w->flags & FRAME_LAST)))
		release(p, w);
}
