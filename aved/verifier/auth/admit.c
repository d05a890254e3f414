/* Handshakes: finding a connection's entity by its PSK or certificate. */
#include "aved/verifier/auth/auth.h"
#include "common/ave/hello.h"

/* One identity of a ClientHello, and what became of it. */
struct attempt {
	struct offer offer;
	struct identity id;
	const uint8_t *transcript;
	enum cause cause;
	struct entity *entity, *near;
	const struct key *key;
	enum formula formula;
	uint8_t psk[HASH_MAX];
};

static bool
digest_matches(const struct auth *auth, const struct attempt *a,
    const char *nqn, const uint8_t *retained, size_t len)
{
	char right[IDENTITY_MAX + 1];
	size_t n = a->id.digest_len;

	if (a->id.version == 0)
		return true;
	return identity_format(right, 1, a->id.suite, nqn, auth->settings->nqn,
		   retained, len) == 0 &&
	    secret_equal(right + strlen(right) - n, a->id.digest, n);
}

static bool
binder_matches(const struct auth *auth, struct attempt *a,
    const struct key *key, enum formula formula)
{
	uint8_t retained[KEY_MAX], binder[HASH_MAX];
	char nqn[NQN_SIZE] = "";
	size_t len = hash_len(a->id.suite);
	bool holds;

	memcpy(nqn, a->id.entity, a->id.entity_len);
	holds = psk_retained(key, formula, nqn, auth->settings->nqn,
		    retained) == 0 &&
	    digest_matches(auth, a, nqn, retained, key->len) &&
	    psk_tls(&a->id, retained, key->len, a->psk) == 0 &&
	    psk_binder(a->id.suite, a->psk, a->transcript, binder) == 0 &&
	    a->offer.binder_len == len &&
	    secret_equal(binder, a->offer.binder, len);
	explicit_bzero(retained, sizeof(retained));
	explicit_bzero(binder, sizeof(binder));
	return holds;
}

static bool
key_opens(const struct auth *auth, struct attempt *a, const struct key *key)
{
	for (enum formula f = FORMULA_BASE; f <= FORMULA_TP8019; f++) {
		if ((auth->settings->formulas & f) &&
		    binder_matches(auth, a, key, f)) {
			a->key = key;
			a->formula = f;
			return true;
		}
	}
	return false;
}

/* Why a name is refused, after that many keys have failed to match. */
static enum cause
refusal(const struct attempt *a, const struct entity *family, size_t keys)
{
	if (keys > 0)
		return CAUSE_WRONG_PSK;
	if (a->entity != NULL && entity_refusal(a->entity) != CAUSE_OK)
		return entity_refusal(a->entity);
	if (family != NULL)
		return CAUSE_DAMAGED;
	if (a->entity != NULL)
		return CAUSE_NO_KEY;
	return a->near != NULL ? CAUSE_LETTER_CASE : CAUSE_UNKNOWN;
}

static enum cause
try_keys(struct auth *auth, struct attempt *a)
{
	const struct identity *id = &a->id;
	const struct keyrow *rows[RECORD_CHOICES];
	const struct entity *family = NULL;
	struct error ignored;
	size_t count;

	a->entity = table_search(auth->table,
	    table_hash(auth->table, id->entity, id->entity_len), id->entity,
	    id->entity_len, &a->near);
	/* Nobody has checked a family member's name, since none is enrolled. */
	if (nqn_check(id->entity, id->entity_len, &ignored) == 0)
		family =
		    table_family_of(auth->table, id->entity, id->entity_len);
	if (family != NULL)
		a->near = NULL;
	count = entity_openers(a->entity, family, time(NULL), rows);
	if (count == 0)
		key_opens(auth, a, &auth->decoy);
	for (size_t i = 0; i < count; i++)
		if (key_opens(auth, a, &rows[i]->key))
			return CAUSE_OK;
	return refusal(a, family, count);
}

static enum cause
check_identity(struct auth *auth, struct attempt *a, unsigned int suites,
    const uint8_t *hashes)
{
	const char *ours = auth->settings->nqn;
	struct identity *id = &a->id;

	if (identity_parse(a->offer.identity, a->offer.identity_len, ours,
		id) == -1)
		return CAUSE_BAD_IDENTITY;
	if (id->ave_len != strlen(ours) ||
	    memcmp(id->ave, ours, id->ave_len) != 0)
		return CAUSE_OTHER_AVE;
	if (!(suites & suite_set(auth->settings->suites) &
		SUITE_BIT(id->suite)))
		return CAUSE_SUITE;
	a->transcript =
	    hashes + (id->suite == HASH_SHA384 ? hash_len(HASH_SHA256) : 0);
	return try_keys(auth, a);
}

/* A binder covers the client's random bytes, so an honest one never recurs. */
static bool
replayed(struct auth *auth, const struct offer *offer)
{
	uint64_t tag = load_le(offer->binder, 8);
	uint64_t *slot =
	    &auth->binders[load_le(offer->binder + 8, 4) % REPLAY_SLOTS];
	bool seen = *slot == tag;

	*slot = tag;
	return seen;
}

static void
deny(struct session *s, enum cause cause)
{
	struct buf b = { 0 };

	s->front->auth->counts.handshakes[cause]++;
	buf_u64(&b, s->conn_id);
	buf_u8(&b,
	    cause == CAUSE_SUITE			    ? DENY_SUITE :
		cause == CAUSE_FULL || cause == CAUSE_STALE ? DENY_FULL :
							      DENY_KEY);
	chan_send_buf(&s->front->chan, MSG_DENY, -1, &b);
}

static void
log_denial(struct auth *auth, const struct session *s, const struct attempt *a)
{
	const struct identity *id = &a->id;

	if (!ratelimit_take(&auth->denials))
		return;
	/* It is not quoted: a confused client may have put its key there. */
	if (a->cause == CAUSE_BAD_IDENTITY)
		log_warning("%s: handshake refused: %s", ADDRESS_TEXT(&s->from),
		    causes[a->cause].text);
	else
		log_warning("%s: handshake of %s with %s refused: %s%s",
		    ADDRESS_TEXT(&s->from),
		    NQN_QUOTE(id->entity, id->entity_len),
		    NQN_QUOTE(id->ave, id->ave_len), causes[a->cause].text,
		    CAUSE_HINT(a->cause == CAUSE_LETTER_CASE ? a->near : NULL));
}

static void
access_log_denial(struct auth *auth, const struct session *s,
    const struct attempt *a)
{
	struct access line = { time(NULL), .from = &s->from,
		.cause = a->cause };
	enum trust trust = PEER_UNKNOWN;

	/* A malformed identity may be a key sent by mistake, so omit it. */
	if (a->cause != CAUSE_BAD_IDENTITY) {
		line.authenticator = a->id.entity;
		line.authenticator_len = a->id.entity_len;
	}
	if (a->cause == CAUSE_FULL)
		trust = PEER_PROVEN;
	else if (a->entity != NULL)
		trust = PEER_CLAIMED;
	access_handshake(&auth->access, trust, &line);
}

static void
admit(struct session *s, const char *nqn, size_t len, const struct key *key)
{
	memcpy(s->nqn, nqn, len);
	s->nqn[len] = '\0';
	s->nqn_len = len;
	s->key = *key;
	session_set_state(s, SESSION_ADMITTED);
}

static void
grant_psk(struct session *s, const struct attempt *a, size_t number)
{
	struct buf b = { 0 };

	admit(s, a->id.entity, a->id.entity_len, a->key);
	s->formula = a->formula;
	s->identity = a->id.version;
	buf_u64(&b, s->conn_id);
	buf_u8(&b, number);
	buf_u8(&b, a->id.suite);
	buf_put(&b, a->psk, hash_len(a->id.suite));
	chan_send_buf(&s->front->chan, MSG_ADMIT, -1, &b);
}

static struct session *
read_session(struct front *f, struct cursor *in)
{
	struct session *s = session_new(f, get_u64(in));

	if (s != NULL)
		get_copy(in, &s->from, sizeof(s->from));
	return s;
}

static bool
full(const struct auth *auth)
{
	return auth->open >= auth->settings->max_connections;
}

static void
admit_or_deny(struct auth *auth, struct session *s, struct attempt *a,
    size_t number)
{
	/* Our keys may be old, and a client may give up on "wrong key". */
	if (auth->refusing)
		a->cause = CAUSE_STALE;
	if (a->cause == CAUSE_OK && replayed(auth, &a->offer))
		a->cause = CAUSE_REPLAY;
	if (a->cause == CAUSE_OK && full(auth))
		a->cause = CAUSE_FULL;
	if (a->cause == CAUSE_OK) {
		grant_psk(s, a, number);
		return;
	}
	cause_note_failure(a->entity != NULL ? a->entity : a->near, a->cause,
	    time(NULL));
	log_denial(auth, s, a);
	access_log_denial(auth, s, a);
	deny(s, a->cause);
}

int
admit_hello(void *arg, struct message *m)
{
	struct front *f = arg;
	struct cursor *in = &m->body;
	struct attempt attempts[HELLO_OFFERS_MAX] = { 0 }, *a, *best = attempts;
	struct session *s = read_session(f, in);
	unsigned int suites = get_u8(in);
	const uint8_t *hashes =
	    get_bytes(in, hash_len(HASH_SHA256) + hash_len(HASH_SHA384));
	size_t count;

	for (count = 0; count < HELLO_OFFERS_MAX && in->left > 0; count++) {
		struct offer *o = &attempts[count].offer;

		o->identity_len = get_u16(in);
		o->identity = get_bytes(in, o->identity_len);
		o->binder_len = get_u8(in);
		o->binder = get_bytes(in, o->binder_len);
	}
	if (s == NULL || count == 0 || !cursor_done(in))
		return -1;
	/* Take the first valid identity, or the first whose keys were tried. */
	for (a = attempts; a < attempts + count; a++) {
		a->cause = check_identity(f->auth, a, suites, hashes);
		if (a->cause == CAUSE_OK ||
		    (best->transcript == NULL && a->transcript != NULL))
			best = a;
		if (a->cause == CAUSE_OK)
			break;
	}
	admit_or_deny(f->auth, s, best, (size_t)(best - attempts));
	explicit_bzero(attempts, sizeof(attempts));
	return 0;
}

int
admit_pin(void *arg, struct message *m)
{
	struct auth *auth = ((struct front *)arg)->auth;
	struct session *s = read_session(arg, &m->body);
	struct key pin = { KEY_PIN, HASH_SHA256, KEY_PIN_LEN, { 0 } };
	char hex[2 * KEY_PIN_LEN + 1];
	enum cause cause = CAUSE_UNPINNED;
	struct entity *e, *owner;
	uint8_t conn_id[8];

	get_copy(&m->body, pin.bytes, pin.len);
	if (s == NULL || !cursor_done(&m->body))
		return -1;
	e = table_find_pin(auth->table, &pin);
	if (auth->refusing)
		cause = CAUSE_STALE;
	else if (e != NULL && (cause = entity_refusal(e)) == CAUSE_OK) {
		if (table_opener(auth->table, entity_name(e), &pin, time(NULL),
			&owner) == NULL)
			cause = CAUSE_UNPINNED;
		else if (full(auth))
			cause = CAUSE_FULL;
		else {
			admit(s, entity_name(e), e->nqn_len, &pin);
			store_le(conn_id, sizeof(conn_id), s->conn_id);
			chan_send(&s->front->chan, MSG_ADMIT, -1, conn_id,
			    sizeof(conn_id));
			return 0;
		}
	}
	cause_note_failure(e, cause, time(NULL));
	access_handshake(&auth->access, e != NULL ? PEER_PROVEN : PEER_UNKNOWN,
	    &(struct access){ time(NULL), NULL,
		e != NULL ? entity_name(e) : NULL, e != NULL ? e->nqn_len : 0,
		&s->from, .cause = cause });
	if (ratelimit_take(&auth->denials))
		log_warning("%s: certificate SHA256:%s%s%s refused: %s",
		    ADDRESS_TEXT(&s->from), hex_encode(hex, pin.bytes, pin.len),
		    e != NULL ? " of " : "",
		    e != NULL ? NQN_QUOTE(entity_name(e), e->nqn_len) : "",
		    causes[cause].text);
	deny(s, cause);
	return 0;
}

int
admit_opened(void *arg, struct message *m)
{
	struct auth *auth = ((struct front *)arg)->auth;
	struct session *s = session_find(arg, get_u64(&m->body));
	unsigned int suites = suite_set(get_str(&m->body, TLS_LIST_SIZE));
	const char *group = get_str(&m->body, TLS_LIST_SIZE);
	bool extended = m->body.left > 0 && get_u8(&m->body) != 0;

	if (s == NULL || !cursor_done(&m->body))
		return -1;
	s->extended = extended;
	if (s->state != SESSION_ADMITTED)
		return s->state == SESSION_REVOKED ? 0 : -1;
	if (full(auth)) {
		auth->counts.handshakes[CAUSE_FULL]++;
		session_log_handshake(s, CAUSE_FULL);
		if (ratelimit_take(&auth->denials))
			log_warning("%s: %s disconnected: %s",
			    ADDRESS_TEXT(&s->from),
			    NQN_QUOTE(s->nqn, s->nqn_len),
			    causes[CAUSE_FULL].text);
		session_revoke(s);
		return 0;
	}
	if (suites != 0)
		s->suite =
		    suite_name(suites & SUITE_BIT(HASH_SHA256) ? HASH_SHA256 :
								 HASH_SHA384);
	s->group = group_name(group);
	s->since = clock_now();
	session_set_state(s, SESSION_OPEN);
	auth->counts.handshakes[CAUSE_OK]++;
	/* Only the client's Finished shows that its hello was no replay. */
	session_note_use(s);
	session_log_handshake(s, CAUSE_OK);
	delegation_opened(s);
	if (auth->role->verbose && ratelimit_take(&auth->successes))
		log_info("%s: %s connected by its %s", ADDRESS_TEXT(&s->from),
		    NQN_QUOTE(s->nqn, s->nqn_len), key_kind_name(s->key.kind));
	return 0;
}
