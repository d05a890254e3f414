/*
 * What two relays and the parent say to avegated's authenticator. It can reach
 * no AVE, so the input gives the verdicts too.
 */
#include "avegated/authenticator/authenticator.h"
#include "common/ave/avelog.h"
#include "common/ave/psk.h"
#include "regress/fuzz/harness.h"

/* In a record's type. With the first, the second adds a descriptor. */
#define FROM_PARENT 0x40
#define SECOND_RELAY 0x80
#define MESSAGE_TYPE 0x3f
/* A payload that is shorter than this stands for a whole queue_info. */
#define SKETCH_MAX 16

/* In place of a message's type. A ticket is one byte here. */
enum {
	DO_ANSWER,  /* a ticket, and libave's status for its query */
	DO_RECHECK, /* the same, for its recheck */
	DO_RESTART, /* the relay */
	DO_SWEEP,
	DO_RELOAD, /* the set of keys, and "max links" */
	DO_FORGE /* a ticket, the SC_C of a made-up key's proof, and a queue */
};

static struct authenticator a;
static int parent, relays[2];
static uint64_t yeses;

static void
drain_all(void)
{
	drain(parent, NULL);
	for (size_t i = 0; i < nitems(relays); i++)
		drain(relays[i], NULL);
}

/* The keys are those of a subsystem "s", a family "f", and a peer "h" of "s".
 */
static void
reload(unsigned int keys, uint32_t max_links)
{
	static const struct avelog_entry ave = { "a", 1,
		{ { { 127, 0, 0, 1 }, 1, ADDRESS_IPV4, 0 } } };
	static const struct gate_keys lines[] = {
		{ "s", .psk = { KEY_PSK, HASH_SHA256, 32, { 1 } } },
		{ "f", .psk = { KEY_PSK, HASH_SHA256, 32, { 2 } },
		    .prefix = 1 },
		{ "s", "h", .secret = { KEY_SECRET, HASH_SHA256, 32, { 3 } } }
	};
	const struct authenticator_settings settings = { 4, max_links, 600, 600,
		25, AUTH_ALL_HASHES, 3, false };
	struct buf page = { 0 }, part = { 0 };

	avelog_encode(&page, 0, &ave, 1);
	buf_u8(&part, 0);
	buf_put(&part, page.data, page.len);
	say_passing(parent, MSG_DISCARD, -1, NULL, 0);
	say_passing(parent, MSG_SETTINGS, -1, &settings, sizeof(settings));
	say_passing(parent, GATE_PAGE, -1, part.data, part.len);
	for (size_t i = 0; i < nitems(lines); i++)
		if (keys & 1U << i)
			say_passing(parent, GATE_KEYS, -1, &lines[i],
			    sizeof(lines[i]));
	say_passing(parent, MSG_CHECK, -1, "", 1);
	say(parent, MSG_APPLY, false, NULL, 0);
	buf_free(&page);
	buf_free(&part);
}

static void
put_queue_info(struct buf *b, struct cursor *m)
{
	static const char *const names[] = { "s", "h", "f1", "f2", "f3",
		NQN_DISCOVERY };
	struct queue_info d = { loopback, loopback,
		.auth.evidence.hash = HASH_SHA256 };

	strlcpy(d.connect.subsystem, names[get_u8(m) % nitems(names)],
	    NQN_SIZE);
	strlcpy(d.connect.host, names[get_u8(m) % nitems(names)], NQN_SIZE);
	d.connect.queue = get_u8(m);
	d.connect.controller = get_u8(m);
	d.target.port = get_u8(m);
	d.auth.controller = get_u8(m);
	d.auth.opened = get_u8(m);
	d.auth.proved = get_u8(m);
	d.passed = get_u8(m) & 1;
	buf_put(b, &d, sizeof(d));
}

static void
tell(int fd, uint32_t type, struct cursor *m)
{
	struct buf b = { 0 };

	if (type != GATE_RESTORED && type != GATE_DISCONNECTED &&
	    type != GATE_COUNTS && type != GATE_WAITING)
		buf_u64(&b, get_u8(m));
	if ((type == GATE_CONNECT || type == GATE_SERVING) &&
	    m->left < SKETCH_MAX)
		put_queue_info(&b, m);
	else
		buf_put(&b, m->p, m->left);
	say(fd, type, false, b.data, MINIMUM(b.len, CHAN_PAYLOAD_MAX));
	buf_free(&b);
}

static void
say_of_queue(int fd, uint32_t type, conn_id_t conn_id,
    const struct queue_info *d, const struct host_identity *id)
{
	struct buf b = { 0 };

	buf_u64(&b, conn_id);
	buf_put(&b, d, sizeof(*d));
	if (id != NULL)
		buf_put(&b, id, sizeof(*id));
	say(fd, type, false, b.data, b.len);
	buf_free(&b);
}

/* A relay makes up a generated key and a controller, and connects with them. */
static void
forge(int fd, struct cursor *m)
{
	struct generated_key k = { 7,
		{ .host = "h",
		    .subsystem = "s",
		    .version = 1,
		    .suite = HASH_SHA256,
		    .generated = true },
		.evidence.hash = HASH_SHA256 };
	struct queue_info d = { loopback, loopback,
		.connect = { .host = "h", .subsystem = "s", .controller = 5 },
		.auth = { .controller = 99,
		    .opened = 1,
		    .proved = 1,
		    .evidence.hash = HASH_SHA256,
		    .protection = PROTECTION_GENERATED } };
	struct evidence *e = &d.auth.evidence;
	conn_id_t conn_id = get_u8(m);
	uint8_t psk[HASH_MAX];

	k.evidence.concatenation = get_u8(m);
	arc4random_buf(e->challenge, sizeof(e->challenge));
	HOLDS(hostpsk_tls(&k.identity, DIALECT_RFC8446, k.psk, 32, psk) == 0 &&
	    psk_binder(HASH_SHA256, psk, e->challenge, e->response) == 0);
	say(fd, GATE_GENERATED, false, &k, sizeof(k));
	say_of_queue(fd, GATE_SERVING, conn_id + 1, &d, NULL);
	say_of_queue(fd, GATE_HELLO, conn_id, &d, &k.identity);
	d.connect.queue = get_u8(m);
	say_of_queue(fd, GATE_CONNECT, conn_id, &d, NULL);
}

static void
answer(const struct gate_relay *r, bool recheck, struct cursor *m)
{
	static const int statuses[] = { AVE_OK, AVE_REFUSED, AVE_ERR_TIMEOUT };
	struct gate_session *s = gate_session_find(r, get_u8(m));
	int status = statuses[get_u8(m) % nitems(statuses)];
	struct ave_query *e;

	if (s == NULL || (recheck && s->recheck.due == 0))
		return;
	e = recheck ? &s->recheck.query : &s->query;
	if (recheck && e->list == NULL) {
		evtimer_del(&s->recheck.timer);
		ave_query_run(&a.links, e);
	}
	if (e->list == NULL)
		return;
	yeses += !recheck && e->evidence != NULL && status == AVE_OK;
	ave_query_cancel(e);
	e->done(e->owner, status, "no verdict");
}

static void
attach(size_t i)
{
	HOLDS(relay_attach(&a.relays[i], pair(&relays[i])) == 0);
}

static void
act(uint8_t type, struct cursor *m)
{
	size_t i = (type & SECOND_RELAY) != 0;
	uint32_t what = type & MESSAGE_TYPE;
	uint8_t keys;

	if (type & FROM_PARENT)
		say(parent, what, i, m->p, m->left);
	else if (what == DO_ANSWER || what == DO_RECHECK)
		answer(&a.relays[i], what == DO_RECHECK, m);
	else if (what == DO_RESTART) {
		close(relays[i]);
		attach(i);
	} else if (what == DO_SWEEP)
		timer_soon(&a.sweep);
	else if (what == DO_RELOAD) {
		keys = get_u8(m);
		reload(keys, 1U + get_u8(m));
	} else if (what == DO_FORGE)
		forge(relays[i], m);
	else
		tell(relays[i], what, m);
	spin(-1, NULL);
}

static void
check_table(void)
{
	const struct gate_controller *c;
	const struct gate_session *s;
	size_t verified = 0, served = 0, members = 0, joinable = 0;

	for (size_t i = 0; i < PREFORK_MAX; i++) {
		for (size_t at = 0;
		     (s = index_each(&a.relays[i].sessions, &at)) != NULL;) {
			served += s->served;
			verified += s->verified;
			members += s->controller != NULL;
		}
	}
	for (size_t at = 0; (c = index_each(&a.controllers, &at)) != NULL;) {
		HOLDS(c->admin == NULL || c->admin->controller == c);
		HOLDS(!c->joinable || gate_controller_find(&a, &c->info) == c);
		joinable += c->joinable;
		LIST_FOREACH(s, &c->sessions, sibling) {
			HOLDS(s->controller == c && members-- > 0);
			HOLDS(!s->info.passed == !c->info.passed);
			/* Only a relay's own word can bring in another's. */
			HOLDS(s->served || s == c->admin ||
			    strcmp(s->info.connect.host,
				c->info.connect.host) == 0);
		}
	}
	HOLDS(members == 0 && joinable == a.joinable.count);
	HOLDS(served == a.served + a.passed + a.discoveries);
	HOLDS(a.verdicts[VERDICT_ACCEPTED] <= yeses && verified <= yeses);
}

static void
open_parent(struct chan_role *role)
{
	HOLDS(chan_open(&a.role.parent, pair(&parent),
		  &authenticator_parent_role, &a) == 0);
	soften(&a.role.parent, role);
}

void
fuzz_authenticator(const uint8_t *data, size_t len)
{
	struct cursor c = CURSOR(data, len), m;
	struct chan_role role;
	uint8_t type;

	if (begin()) {
		authenticator_init(&a);
		a.role.verbose = true;
		after_pass = drain_all;
	}
	yeses = a.verdicts[VERDICT_ACCEPTED] = 0;
	open_parent(&role);
	for (size_t i = 0; i < nitems(relays); i++)
		attach(i);
	reload(7, 2);
	HOLDS(a.links.count == 1);
	while (next_record(&c, &type, &m)) {
		act(type, &m);
		check_table();
	}
	for (size_t i = 0; i < nitems(relays); i++) {
		hang_up(relays[i], &a.relays[i].chan);
		relays[i] = -1;
	}
	generated_expire(&a.generated, INT64_MAX);
	timer_soon(&a.sweep);
	hang_up(parent, &a.role.parent);
	HOLDS(a.served == 0 && a.passed == 0 && a.discoveries == 0 &&
	    a.controllers.count == 0);
	for (size_t i = 0; i < ADMISSION_STATES; i++)
		HOLDS(a.admission.count[i] == 0 && a.admission.held.count == 0);
	HOLDS(a.work_queues[false].count == 0 &&
	    a.work_queues[true].count == 0);
	/* The input may have broken that channel. */
	open_parent(&role);
	reload(0, 1);
	hang_up(parent, &a.role.parent);
	HOLDS(a.links.count == 0 && *a.ctl_server.room == capacity_here());
}
