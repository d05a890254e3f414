/*
 * What a delegated entity gets beyond verdicts: its own response to a host that
 * is accepted, the cause of a refusal, and Notices of changes.
 */

#include "aved/verifier/auth/auth.h"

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

/* Adds the session's own response, as a controller, to the host just proved. */
static void
respond(const struct session *s, const struct delegated_request *d,
    const struct keyrow *proved, struct ave_reply *reply)
{
	struct entity *e = table_find(s->front->auth->table, s->nqn);
	const struct keyrow *row, *stand_in;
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
	usage_note(entity_usage(e, row), now);
	if (row->peer[0] == '\0' &&
	    (stand_in = record_find(&e->record, KEY_SECRET, host, true)) !=
		NULL)
		usage_note(entity_usage(e, stand_in), now);
}

static void
serve(struct session *s, const struct delegated_request *d,
    struct ave_reply *reply)
{
	bool delegated = session_is_delegated(s);
	bool recheck = d->flags & ASK_RECHECK;
	const struct keyrow *key;
	enum cause cause = verdict_single(s, &d->request, &reply->result, &key);

	/* A recheck gains only a verdict, and may stay out of the access log.
	 */
	if (!delegated || !recheck || cause != CAUSE_OK)
		access_note(&s->front->auth->access,
		    &(struct access){ time(NULL), &d->request, s->nqn,
			s->nqn_len, &s->from, cause, key, NULL });
	if (!delegated)
		return;
	reply->cause = cause_to_tell(cause);
	if (cause == CAUSE_OK && !recheck && (d->flags & ASK_RESPONSE) &&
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
