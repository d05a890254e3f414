/* The channels to the front ends: which messages each may send. */
#include "aved/verifier/auth/auth.h"

/* A channel's phase never changes. It says how its clients authenticate. */
enum {
	PSK_FRONT = 1,
	CERTIFICATE_FRONT = 2
};

static void
note_close(struct auth *auth, const struct session *s,
    const struct address *from, enum cause cause, const char *detail)
{
	bool open = s != NULL && s->state == SESSION_OPEN;
	bool routine = cause == CAUSE_HANGUP || cause == CAUSE_IDLE;

	(open ? auth->counts.closes : auth->counts.handshakes)[cause]++;
	if (s == NULL)
		access_handshake(&auth->access, PEER_UNKNOWN,
		    &(struct access){
			time(NULL), .from = from, .cause = cause });
	else if (!open)
		session_log_handshake(s, cause);
	if (routine ?
		!auth->role->verbose || !ratelimit_take(&auth->successes) :
		!ratelimit_take(&auth->failures))
		return;
	log_info("%s: %s%s%s: %s%s%s", ADDRESS_TEXT(from),
	    s != NULL ? NQN_QUOTE(s->nqn, s->nqn_len) : "",
	    s != NULL ? " " : "", open ? "disconnected" : "handshake failed",
	    causes[cause].text, *detail != '\0' ? ": " : "", detail);
}

static int
on_closed(void *arg, struct message *m)
{
	struct front *f = arg;
	struct session *s = session_find(f, get_u64(&m->body));
	struct address from;
	enum cause cause;
	char detail[256];

	get_copy(&m->body, &from, sizeof(from));
	cause = get_u8(&m->body);
	if (m->body.failed || cause == CAUSE_OK ||
	    cause > CAUSE_LAST_OF_FRONTEND)
		return -1;
	/* What the verifier denied or revoked is already counted. */
	if (s == NULL || s->state == SESSION_ADMITTED ||
	    s->state == SESSION_OPEN)
		note_close(f->auth, s, &from, cause,
		    text_escape(detail, sizeof(detail), m->body.p, m->body.left,
			""));
	if (s != NULL)
		session_free(s);
	return 0;
}

static int
on_load(void *arg, struct message *m)
{
	struct front *f = arg;

	f->handshakes = get_u32(&m->body);
	f->requests = get_u32(&m->body);
	return cursor_done(&m->body) ? 0 : -1;
}

static void
free_sessions(struct front *f)
{
	for (size_t i = 0; i < f->nslots; i++)
		if (f->slots[i] != NULL)
			session_free(f->slots[i]);
	free(f->slots);
	f->slots = NULL;
	f->nslots = f->handshakes = f->requests = 0;
}

static void
on_end(void *arg, const char *why)
{
	struct front *f = arg;
	uint8_t number = (uint8_t)(f - f->auth->fronts);

	role_secondary_closed(f->auth->role, "front end", number, why);
	free_sessions(f);
}

static const struct route routes[] = {
	{ MSG_REQUESTS, ANY_PHASE, CHAN_PAYLOAD_MAX, false, verdict_batch },
	{ MSG_HELLO, PSK_FRONT, 4096, false, admit_hello },
	{ MSG_DELEGATED, ANY_PHASE, 16 + PDU_REQUEST_MAX, false,
	    delegation_request },
	{ MSG_PIN, CERTIFICATE_FRONT, 64, false, admit_pin },
	{ MSG_OPENED, ANY_PHASE, 256, false, admit_opened },
	{ MSG_CLOSED, ANY_PHASE, 256, false, on_closed },
	{ MSG_LOAD, ANY_PHASE, 8, false, on_load },
};

static const struct chan_role role = { ROUTES(routes), .closed = on_end,
	.throttle = true };

int
front_open(struct front *f, int fd, bool certificate)
{
	chan_close(&f->chan);
	free_sessions(f);
	if (chan_open(&f->chan, fd, &role, f) == -1)
		return -1;
	f->chan.phase = certificate ? CERTIFICATE_FRONT : PSK_FRONT;
	return 0;
}

void
auth_init(struct auth *auth)
{
	key_generate(&auth->decoy, KEY_SECRET);
	dhchap_key_init(&auth->decoy_ke, &auth->decoy, "");
	ratelimit_init(&auth->refusals, "refused responses");
	ratelimit_init(&auth->denials, "refused or revoked connections");
	ratelimit_init(&auth->failures, "failed connections");
	ratelimit_init(&auth->successes, "successes");
	TAILQ_INIT(&auth->sessions);
	evtimer_set(&auth->notice_timer, delegation_notify, auth);
	for (struct front *f = auth->fronts; f < auth->fronts + FRONTENDS_MAX;
	     f++) {
		f->auth = auth;
		evtimer_set(&f->close_timer, sessions_close_timeout, f);
	}
}
