#include "aved/verifier/verifier.h"
#include "common/daemon/lobby.h"

/* How long a front end may take to close a revoked connection. */
#define PATIENCE (5 * SECOND)

static int
reach_slot(struct front *f, size_t slot)
{
	size_t count = MINIMUM(2 * slot + 64, SLOTS_MAX);
	struct session **slots;

	if (slot < f->nslots)
		return 0;
	if (slot >= SLOTS_MAX ||
	    (slots = reallocarray(f->slots, count, sizeof(struct session *))) ==
		NULL)
		return -1;
	while (f->nslots < count)
		slots[f->nslots++] = NULL;
	f->slots = slots;
	return 0;
}

struct session *
session_new(struct front *f, ticket_t ticket)
{
	struct session *s;

	if (f->by_state[SESSION_DENIED] + f->by_state[SESSION_ADMITTED] >=
		LOBBY_MAX ||
	    reach_slot(f, TICKET_SLOT(ticket)) == -1 ||
	    f->slots[TICKET_SLOT(ticket)] != NULL ||
	    (s = vault_alloc(sizeof(*s))) == NULL)
		return NULL;
	s->ticket = ticket;
	s->front = f;
	s->state = SESSION_DENIED;
	f->by_state[SESSION_DENIED]++;
	f->slots[TICKET_SLOT(ticket)] = s;
	TAILQ_INSERT_TAIL(&f->verifier->sessions, s, entry);
	return s;
}

void
session_move(struct session *s, enum session_state state)
{
	struct front *f = s->front;

	f->by_state[s->state]--;
	f->verifier->open -= s->state == SESSION_OPEN;
	s->state = state;
	f->by_state[s->state]++;
	f->verifier->open += s->state == SESSION_OPEN;
}

void
session_account(const struct session *s, enum cause cause)
{
	struct verifier *v = s->front->verifier;
	struct access a = { time(NULL), NULL, s->nqn, s->nqn_len, &s->from,
		.cause = cause };
	struct entity *owner;

	if (!v->access.on)
		return;
	if (cause == CAUSE_OK)
		a.key =
		    table_opener(&v->table, s->nqn, &s->key, a.time, &owner);
	if (a.key != NULL && owner->record.family)
		a.family = entity_name(owner);
	access_handshake(&v->access, PEER_PROVEN, &a);
}

void
session_revoke(struct session *s)
{
	struct front *f = s->front;
	uint8_t ticket[8];

	session_move(s, SESSION_REVOKED);
	explicit_bzero(&s->key, sizeof(s->key));
	store_le(ticket, sizeof(ticket), s->ticket);
	chan_send(&f->chan, MSG_REVOKE, -1, ticket, sizeof(ticket));
	s->since = clock_now();
	if (f->by_state[SESSION_REVOKED] == 1)
		timer_start(&f->patience, PATIENCE);
}

void
sessions_patience(int fd, short what, void *arg)
{
	struct front *f = arg;
	int64_t now = clock_now(), oldest = now;

	for (size_t i = 0; i < f->nslots; i++)
		if (f->slots[i] != NULL &&
		    f->slots[i]->state == SESSION_REVOKED)
			oldest = MINIMUM(oldest, f->slots[i]->since);
	if (now - oldest >= PATIENCE)
		chan_break(&f->chan, "it does not close revoked connections");
	else if (f->by_state[SESSION_REVOKED] > 0)
		timer_start(&f->patience,
		    oldest + PATIENCE - now + MILLISECOND);
}

void
session_free(struct session *s)
{
	struct front *f = s->front;
	bool awaited = s->awaited;

	session_move(s, SESSION_DENIED);
	f->by_state[SESSION_DENIED]--;
	f->slots[TICKET_SLOT(s->ticket)] = NULL;
	TAILQ_REMOVE(&f->verifier->sessions, s, entry);
	vault_free(s, sizeof(*s));
	if (awaited && --f->verifier->awaited == 0)
		timer_soon(&f->verifier->worker.settle);
}

size_t
sessions_sweep(struct verifier *v)
{
	struct entity *owner;
	struct session *s;
	int64_t now = time(NULL);
	bool barred = cluster_bars(&v->cluster);
	enum cause cause = barred ? CAUSE_STALE : CAUSE_REVOKED;
	size_t count = 0;

	TAILQ_FOREACH(s, &v->sessions, entry) {
		if ((s->state != SESSION_ADMITTED &&
			s->state != SESSION_OPEN) ||
		    (!barred &&
			table_opener(&v->table, s->nqn, &s->key, now, &owner) !=
			    NULL))
			continue;
		(s->state == SESSION_OPEN ? v->counts.closes :
					    v->counts.handshakes)[cause]++;
		if (s->state == SESSION_ADMITTED)
			session_account(s, cause);
		if (ration_take(&v->denials))
			log_info("%s: %s disconnected: %s",
			    ADDRESS_TEXT(&s->from),
			    NQN_QUOTE(s->nqn, s->nqn_len), cause_text(cause));
		session_revoke(s);
		s->awaited = true;
		count++;
	}
	v->awaited += count;
	return count;
}
