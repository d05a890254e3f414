/* Sessions: which entity each connection is, and revoking them. */
#include "aved/verifier/auth/auth.h"
#include "common/daemon/srclimit.h"

/* How long a front end may take to close a revoked connection. */
#define CLOSE_TIMEOUT (5 * SECOND)

static int
grow_slots(struct front *f, size_t slot)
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
session_new(struct front *f, conn_id_t conn_id)
{
	struct session *s;

	if (f->by_state[SESSION_DENIED] + f->by_state[SESSION_ADMITTED] >=
		SRCLIMIT_MAX ||
	    grow_slots(f, CONN_ID_SLOT(conn_id)) == -1 ||
	    f->slots[CONN_ID_SLOT(conn_id)] != NULL ||
	    (s = vault_alloc(sizeof(*s))) == NULL)
		return NULL;
	s->conn_id = conn_id;
	s->front = f;
	s->state = SESSION_DENIED;
	f->by_state[SESSION_DENIED]++;
	f->slots[CONN_ID_SLOT(conn_id)] = s;
	TAILQ_INSERT_TAIL(&f->auth->sessions, s, entry);
	return s;
}

void
session_set_state(struct session *s, enum session_state state)
{
	struct front *f = s->front;

	f->by_state[s->state]--;
	f->auth->open -= s->state == SESSION_OPEN;
	s->state = state;
	f->by_state[s->state]++;
	f->auth->open += s->state == SESSION_OPEN;
}

void
session_log_handshake(const struct session *s, enum cause cause)
{
	struct auth *auth = s->front->auth;
	struct access a = { time(NULL), NULL, s->nqn, s->nqn_len, &s->from,
		.cause = cause };
	struct entity *owner;

	if (!auth->access.on)
		return;
	if (cause == CAUSE_OK)
		a.key =
		    table_opener(auth->table, s->nqn, &s->key, a.time, &owner);
	if (a.key != NULL && owner->record.family)
		a.family = entity_name(owner);
	access_handshake(&auth->access, PEER_PROVEN, &a);
}

/* Marks the session's key as used. Returns that key's owner, or NULL. */
static struct entity *
mark_opener(const struct session *s, struct entity *e, int64_t now,
    void (*mark)(struct usage *, int64_t))
{
	const struct keyrow *row, *stand_in;
	struct entity *owner;

	if ((row = table_opener(s->front->auth->table, s->nqn, &s->key, now,
		 &owner)) == NULL)
		return NULL;
	mark(entity_usage(owner, row), now);
	if (e != NULL && (row->key.kind == KEY_SECRET || e != owner) &&
	    (stand_in = record_find(&e->record, KEY_PSK, "", true)) != NULL)
		mark(entity_usage(e, stand_in), now);
	return owner;
}

void
session_note_use(const struct session *s)
{
	struct entity *e = table_find(s->front->auth->table, s->nqn);
	int64_t now = time(NULL);
	struct entity *owner = mark_opener(s, e, now, usage_note);

	if (owner == NULL)
		return;
	usage_note(&owner->successes, now);
	if (e != NULL && e != owner)
		usage_note(&e->successes, now);
}

void
sessions_touch_keys(struct auth *auth)
{
	int64_t now = time(NULL);
	struct session *s;

	TAILQ_FOREACH(s, &auth->sessions, entry)
		if (s->state == SESSION_OPEN)
			mark_opener(s, table_find(auth->table, s->nqn), now,
			    usage_touch);
}

void
session_revoke(struct session *s)
{
	struct front *f = s->front;
	uint8_t conn_id[8];

	session_set_state(s, SESSION_REVOKED);
	explicit_bzero(&s->key, sizeof(s->key));
	store_le(conn_id, sizeof(conn_id), s->conn_id);
	chan_send(&f->chan, MSG_REVOKE, -1, conn_id, sizeof(conn_id));
	s->since = clock_now();
	if (f->by_state[SESSION_REVOKED] == 1)
		timer_start(&f->close_timer, CLOSE_TIMEOUT);
}

void
sessions_close_timeout(int fd, short what, void *arg)
{
	struct front *f = arg;
	int64_t now = clock_now(), oldest = now;

	for (size_t i = 0; i < f->nslots; i++)
		if (f->slots[i] != NULL &&
		    f->slots[i]->state == SESSION_REVOKED)
			oldest = MINIMUM(oldest, f->slots[i]->since);
	if (now - oldest >= CLOSE_TIMEOUT)
		chan_break(&f->chan, "it does not close revoked connections");
	else if (f->by_state[SESSION_REVOKED] > 0)
		timer_start(&f->close_timer,
		    oldest + CLOSE_TIMEOUT - now + MILLISECOND);
}

void
session_free(struct session *s)
{
	struct front *f = s->front;
	bool awaited = s->awaited;

	session_set_state(s, SESSION_DENIED);
	f->by_state[SESSION_DENIED]--;
	f->slots[CONN_ID_SLOT(s->conn_id)] = NULL;
	TAILQ_REMOVE(&f->auth->sessions, s, entry);
	vault_free(s, sizeof(*s));
	if (awaited && --f->auth->awaited == 0)
		timer_soon(f->auth->all_closed);
}

size_t
sessions_revoke_invalid(struct auth *auth)
{
	struct entity *owner;
	struct session *s;
	int64_t now = time(NULL);
	bool barred = auth->refusing;
	enum cause cause = barred ? CAUSE_STALE : CAUSE_REVOKED;
	size_t count = 0;

	TAILQ_FOREACH(s, &auth->sessions, entry) {
		if ((s->state != SESSION_ADMITTED &&
			s->state != SESSION_OPEN) ||
		    (!barred &&
			table_opener(auth->table, s->nqn, &s->key, now,
			    &owner) != NULL))
			continue;
		(s->state == SESSION_OPEN ? auth->counts.closes :
					    auth->counts.handshakes)[cause]++;
		if (s->state == SESSION_ADMITTED)
			session_log_handshake(s, cause);
		if (ratelimit_take(&auth->denials))
			log_info("%s: %s disconnected: %s",
			    ADDRESS_TEXT(&s->from),
			    NQN_QUOTE(s->nqn, s->nqn_len), causes[cause].text);
		session_revoke(s);
		s->awaited = true;
		count++;
	}
	auth->awaited += count;
	return count;
}
