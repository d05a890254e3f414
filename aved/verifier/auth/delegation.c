/*
 * What a delegated entity gets beyond verdicts: its own response to a host that
 * is accepted, a host's TLS PSK, the cause of a refusal, and Notices of
 * changes.
 */

#include "aved/verifier/auth/auth.h"
#include "common/ave/hostpsk.h"

/* Changes that come sooner after a Notice are merged into the next. */
#define NOTICE_INTERVAL (200 * MILLISECOND)

/* Hosts know a subsystem's secret, so a connection by that does not count. */
bool
session_is_delegated(const struct session *s)
{
	const struct table *t = s->front->auth->table;
	struct entity *owner;

	return s->state == SESSION_OPEN && s->extended && t->delegations > 0 &&
	    s->key.kind == KEY_PSK &&
	    table_opener(t, s->nqn, &s->key, time(NULL), &owner) != NULL &&
	    owner->record.delegated;
}

static enum answer_cause
cause_to_tell(enum cause cause)
{
	switch (cause) {
	case CAUSE_UNKNOWN:
	case CAUSE_LETTER_CASE:
		return ANSWER_UNKNOWN;
	case CAUSE_DISABLED:
	case CAUSE_DAMAGED:
		return ANSWER_DISABLED;
	case CAUSE_WRONG_RESPONSE:
		return ANSWER_WRONG;
	case CAUSE_NO_SECRET:
		return ANSWER_NO_KEY;
	default:
		return ANSWER_UNTOLD;
	}
}

/* A main key may be serving in the grace period of a peer's first key. */
static void
note_use(struct entity *e, const struct keyrow *row, const char *peer)
{
	const struct keyrow *stand_in =
	    record_find(&e->record, row->key.kind, peer, true);

	usage_note(entity_usage(e, row), time(NULL));
	if (row->peer[0] == '\0' && stand_in != NULL)
		usage_note(entity_usage(e, stand_in), time(NULL));
}

/* Adds the session's own response, as a controller, to the host just proved. */
static void
respond(const struct session *s, const struct delegated_request *d,
    const struct keyrow *proved, struct ave_reply *reply)
{
	struct entity *e = table_find(s->front->auth->table, s->nqn);
	const struct keyrow *row;
	struct request own = d->request;
	char host[NQN_SIZE] = "";
	int64_t now = time(NULL);

	memcpy(host, d->request.responder, d->request.responder_len);
	if (e == NULL ||
	    (row = record_peer_secret(&e->record, host, proved->stamp, now)) ==
		NULL)
		return;
	own.role = 'C';
	own.responder = s->nqn;
	own.responder_len = (uint8_t)s->nqn_len;
	own.sequence = d->sequence;
	own.challenge = d->challenge;
	dhchap_response(e->keys[row - e->record.rows].ke, &own, host,
	    strlen(host), reply->bytes);
	reply->len = own.hl;
	note_use(e, row, host);
}

/* An identity does not say which dialect its key was derived in. */
static bool
binder_matches(struct host_identity *id, const struct key *key,
    const struct request *r, struct ave_reply *reply)
{
	uint8_t retained[KEY_MAX], psk[HASH_MAX];

	for (enum dialect d = DIALECT_RFC8446;
	     reply->len == 0 && d <= DIALECT_LIBNVME; d++) {
		if (hostpsk_retained(key, d, id->host, retained) == 0 &&
		    hostpsk_tls(id, d, retained, key->len, psk) == 0 &&
		    hostpsk_binds(id->suite, psk, r->challenge, r->response)) {
			memcpy(reply->bytes, psk, reply->len = r->hl);
			reply->dialect = d;
		}
	}
	explicit_bzero(retained, sizeof(retained));
	explicit_bzero(psk, sizeof(psk));
	return reply->len > 0;
}

/* The identity is made here, with the session's name as its subsystem. */
static enum cause
find_tls_psk(const struct session *s, const struct request *r,
    struct ave_reply *reply, struct entity **e, const struct keyrow **matched)
{
	struct host_identity id = { .version = r->concatenation,
		.suite = r->hash };
	const struct keyrow *rows[RECORD_CHOICES];
	struct error ignored;
	size_t count;

	if (request_check(r) != REQUEST_SOUND || r->role != 'H' ||
	    nqn_check(r->responder, r->responder_len, &ignored) == -1)
		return CAUSE_MALFORMED;
	memcpy(id.host, r->responder, r->responder_len);
	memcpy(id.subsystem, s->nqn, sizeof(id.subsystem));
	if ((*e = table_find(s->front->auth->table, id.host)) == NULL)
		return CAUSE_UNKNOWN;
	if (entity_refusal(*e) != CAUSE_OK)
		return entity_refusal(*e);
	count = record_tls_keys(&(*e)->record, s->nqn, time(NULL), rows);
	for (size_t i = 0; i < count; i++) {
		if (binder_matches(&id, &rows[i]->key, r, reply)) {
			note_use(*e, *matched = rows[i], s->nqn);
			return CAUSE_OK;
		}
	}
	return count > 0 ? CAUSE_WRONG_RESPONSE : CAUSE_NO_SECRET;
}

static void
serve(struct session *s, const struct delegated_request *d,
    struct ave_reply *reply)
{
	bool delegated = session_is_delegated(s);
	bool recheck = d->flags & ASK_RECHECK;
	const struct keyrow *key = NULL;
	enum cause cause = CAUSE_UNDELEGATED;
	struct entity *e = NULL;

	if (d->flags & ASK_TLS_PSK) {
		if (delegated)
			cause = find_tls_psk(s, &d->request, reply, &e, &key);
		reply->result = verdict_account(s, &d->request, e, cause);
	} else
		cause = verdict_single(s, &d->request, &reply->result, &key);
	/* A recheck gains only a verdict, and may stay out of the access log.
	 */
	if (!delegated || !recheck || cause != CAUSE_OK)
		access_note(&s->front->auth->access,
		    &(struct access){ time(NULL), &d->request, s->nqn,
			s->nqn_len, &s->from, cause, key, NULL });
	if (!delegated)
		return;
	reply->cause = cause_to_tell(cause);
	if (recheck)
		reply->len = 0;
	else if (cause == CAUSE_OK && key != NULL &&
	    key->key.kind == KEY_SECRET && (d->flags & ASK_RESPONSE) &&
	    d->request.role == 'H')
		respond(s, d, key, reply);
}

int
delegation_request(void *arg, struct message *m)
{
	struct session *s = session_find(arg, get_u64(&m->body));
	uint64_t read_at = get_u64(&m->body);
	struct ave_reply reply = { .len = 0 };
	uint8_t out[8 + PDU_REPLY_MAX];
	struct delegated_request d;
	size_t len = 8;

	if (s == NULL || s->state < SESSION_OPEN || !s->extended ||
	    m->body.left == 0 ||
	    delegated_decode(m->body.p, m->body.left, &d) !=
		(ssize_t)m->body.left)
		return -1;
	store_le(out, 8, s->conn_id);
	if (s->state == SESSION_OPEN) {
		serve(s, &d, &reply);
		len += reply_encode(&reply, out + len);
	}
	chan_send(&s->front->chan, MSG_ANSWER, -1, out, len);
	explicit_bzero(&reply, sizeof(reply));
	explicit_bzero(out, sizeof(out));
	verdict_time(s->front->auth, read_at, 1);
	return 0;
}

static void
notify(struct session *s, bool key_ended)
{
	bool delegated = session_is_delegated(s);
	uint8_t body[9];

	if (s->state != SESSION_OPEN ||
	    (delegated == s->told_delegated && !(delegated && key_ended)))
		return;
	s->told_delegated = delegated;
	store_le(body, 8, s->conn_id);
	body[8] =
	    delegated ? NOTICE_DELEGATED | (key_ended ? NOTICE_CHANGED : 0) : 0;
	chan_send(&s->front->chan, MSG_NOTICE, -1, body, sizeof(body));
}

void
delegation_opened(struct session *s)
{
	notify(s, false);
}

void
delegation_notify(int fd, short what, void *arg)
{
	struct auth *auth = arg;
	struct session *s;

	TAILQ_FOREACH(s, &auth->sessions, entry)
		notify(s, auth->key_ended);
	auth->key_ended = false;
	auth->last_notice = clock_now();
}

void
delegation_changed(struct auth *auth, bool may_end_key)
{
	auth->key_ended |= may_end_key;
	timer_start(&auth->notice_timer,
	    MAXIMUM(auth->last_notice + NOTICE_INTERVAL - clock_now(), 0));
}
