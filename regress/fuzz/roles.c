/* The handlers of aved's and avediscd's roles, in a real event loop. */
#include <fcntl.h>

#include "aved/frontend/frontend.h"
#include "aved/parent/config.h"
#include "aved/verifier/verifier.h"
#include "avediscd/parent/config.h"
#include "avediscd/worker/worker.h"
#include "common/daemon/parent.h"
#include "regress/fuzz/harness.h"

static struct verifier verifier;
static struct frontend fe;
static struct disc_worker worker;

static int
take_anything(void *arg, struct message *m)
{
	HOLDS(m->body.left <= CHAN_PAYLOAD_MAX);
	return 0;
}

void
fuzz_imsg(const uint8_t *data, size_t len)
{
	static const struct route routes[] = { { 1, ANY_PHASE, CHAN_PAYLOAD_MAX,
						   false, take_anything },
		{ 2, ANY_PHASE, 8, true, take_anything } };
	static const struct chan_role role = { ROUTES(routes),
		.closed = ignore_end, .fdpass = true };
	struct chan c;
	int fd;

	begin();
	HOLDS(chan_open(&c, pair(&fd), &role, NULL) == 0);
	for (size_t at = 0;
	     at < len && write(fd, data + at, MINIMUM(len - at, 61)) > 0;
	     at += 61)
		spin(fd, NULL);
	hang_up(fd, &c);
}

static void
unconfined(void)
{
}

static void
await_worker(void)
{
	while (verifier.worker.current != NULL && !verifier.worker.finishing)
		event_loop(EVLOOP_ONCE);
}

/* Enrols "e", with a secret of zeros and a pin of zeros, and a delegated family
 * "f" with a member "f1". */
static void
start_verifier(void)
{
	struct command commands[] = {
		{ CTL_ENTITY_ADD, "e",
		    .key = { KEY_SECRET, HASH_SHA256, 32, { 0 } } },
		{ CTL_KEY_SET, "e",
		    .key = { KEY_PIN, HASH_SHA256, 32, { 0 } } },
		{ CTL_FAMILY_ADD, "f",
		    .key = { KEY_PSK, HASH_SHA256, 32, { 0 } } },
		{ CTL_FAMILY_DELEGATE, "f", .key.kind = KEY_PSK },
		{ CTL_ENTITY_ADD, "f1",
		    .key = { KEY_SECRET, HASH_SHA256, 32, { 1 } } }
	};
	int fd;

	verifier.settings = (struct settings){ "a", TLS_ALL_SUITES,
		TLS_ALL_GROUPS, .max_connections = 4,
		.formulas = FORMULA_BASE | FORMULA_TP8019 };
	verifier.role.verbose = true;
	after_pass = await_worker;
	verifier_open(&verifier, (const uint8_t[MASTER_LEN]){ 1 }, NULL, ".");
	worker_start(&verifier.worker, unconfined);
	access_start(&verifier.auth.access, unconfined);
	HOLDS(access_stage(&verifier.auth.access,
		  open("/dev/null", O_WRONLY)) == 0);
	access_apply(&verifier.auth.access);
	ctl_server_adopt(&verifier.ctl_server.sockets[0], pair(&fd), 0);
	for (size_t i = 0; i < nitems(commands); i++) {
		struct buf b = { 0 };

		command_encode(&b, &commands[i]);
		say(fd, CTL_COMMAND, false, b.data, b.len);
		buf_free(&b);
	}
	hang_up(fd, NULL);
	HOLDS(verifier.table.pins.count == 1 &&
	    verifier.table.families.count == 1);
}

void
fuzz_verifier(const uint8_t *data, size_t len)
{
	int fds[2];

	if (begin())
		start_verifier();
	for (size_t i = 0; i < 2; i++)
		HOLDS(front_open(&verifier.auth.fronts[i], pair(&fds[i]), i) ==
		    0);
	say_all(fds, data, len);
	hang_up(fds[0], &verifier.auth.fronts[0].chan);
	hang_up(fds[1], &verifier.auth.fronts[1].chan);
	HOLDS(verifier.auth.open == 0 && TAILQ_EMPTY(&verifier.auth.sessions));
}

/* Delegated-Requests, on a session that a delegated PSK has opened. */
void
fuzz_delegation(const uint8_t *data, size_t len)
{
	struct front *f = verifier.auth.fronts;
	struct cursor c = CURSOR(data, len), m;
	struct session *s;
	struct buf b = { 0 };
	uint8_t ignored;
	int fd;

	if (begin())
		start_verifier();
	HOLDS(front_open(f, pair(&fd), false) == 0 &&
	    (s = session_new(f, 0)) != NULL);
	s->nqn_len = strlcpy(s->nqn, "f1", sizeof(s->nqn));
	s->key = (struct key){ KEY_PSK, HASH_SHA256, 32, { 0 } };
	s->extended = true;
	session_set_state(s, SESSION_OPEN);
	HOLDS(session_is_delegated(s));
	while (next_record(&c, &ignored, &m)) {
		buf_zeros(&b, 16);
		buf_put(&b, m.p, MINIMUM(m.left, PDU_REQUEST_MAX));
		say(fd, MSG_DELEGATED, false, b.data, b.len);
		buf_free(&b);
	}
	hang_up(fd, &f->chan);
}

static void
finish_reload(void)
{
	struct chan_role role;
	int fd;

	HOLDS(chan_open(&verifier.role.parent, pair(&fd), &verifier_parent_role,
		  &verifier) == 0);
	soften(&verifier.role.parent, &role);
	say(fd, MSG_RELOADED, false, "", 1);
	hang_up(fd, &verifier.role.parent);
}

void
fuzz_control(const uint8_t *data, size_t len)
{
	uint64_t version;
	int fds[2];

	if (begin())
		start_verifier();
	version = store_version(verifier.worker.store);
	ctl_server_adopt(&verifier.ctl_server.sockets[true], pair(&fds[0]), 0);
	ctl_server_adopt(&verifier.ctl_server.sockets[false], pair(&fds[1]), 1);
	say_all(fds, data, len);
	HOLDS(store_version(verifier.worker.store) == version);
	hang_up(fds[0], NULL);
	hang_up(fds[1], NULL);
	ctl_server_adopt(&verifier.ctl_server.sockets[false], pair(&fds[0]), 0);
	fds[1] = fds[0];
	say_all(fds, data, len);
	if (verifier.ctl_server.reloading != NULL)
		finish_reload();
	hang_up(fds[0], NULL);
}

/* Sends the stream in pieces of that size, and collects the results. */
static void
converse(const uint8_t *data, size_t len, size_t piece, struct buf *results)
{
	int fd;

	conn_table_admit(&fe.conns, pair(&fd), &loopback, 0);
	for (size_t at = 0;
	     at < len && write(fd, data + at, MINIMUM(len - at, piece)) > 0;
	     at += piece)
		spin(fd, results);
	shutdown(fd, SHUT_WR);
	while (fe.conns.count > 0)
		spin(fd, results);
	hang_up(fd, NULL);
}

/* A front end and the verifier together: no way of cutting a stream matters. */
void
fuzz_stream(const uint8_t *data, size_t len)
{
	struct buf whole = { 0 }, cut = { 0 };
	int fd;

	if (begin()) {
		start_verifier();
		frontend_init(&fe);
		HOLDS(front_open(verifier.auth.fronts, pair(&fd), true) == 0 &&
		    events_link(&fe, fd) == 0);
	}
	if (len == 0)
		return;
	converse(data + 1, len - 1, len, &whole);
	converse(data + 1, len - 1, 1 + len / 64 + data[0], &cut);
	HOLDS(whole.len == cut.len &&
	    (cut.len == 0 || memcmp(whole.data, cut.data, cut.len) == 0));
	buf_free(&whole);
	buf_free(&cut);
}

/* What the verifier and the parent say to a front end with one connection. */
void
fuzz_frontend(const uint8_t *data, size_t len)
{
	static const uint8_t request[PDU_REQUEST_MIN] = { 0xae, 0, 8, 0,
		PDU_REQUEST_MIN };
	struct chan_role roles[2];
	int fds[2], peer;

	if (begin())
		frontend_init(&fe);
	HOLDS(events_link(&fe, pair(&fds[0])) == 0);
	HOLDS(chan_open(&fe.role.parent, pair(&fds[1]), &frontend_parent_role,
		  &fe) == 0);
	soften(&fe.verifier, &roles[0]);
	soften(&fe.role.parent, &roles[1]);
	conn_table_admit(&fe.conns, pair(&peer), &loopback, 0);
	HOLDS(write(peer, request, sizeof(request)) > 0);
	spin(fds[0], NULL);
	say_all(fds, data, len);
	close(peer);
	if (fe.conns.count > 0)
		conn_close((struct conn *)fe.conns.slots[0].conn, CAUSE_HANGUP);
	hang_up(fds[0], &fe.verifier);
	hang_up(fds[1], &fe.role.parent);
	acceptor_discard(&fe.conns.acceptor);
	acceptor_apply(&fe.conns.acceptor);
	while (fe.staged.nfiles > 0)
		buf_free(&fe.staged.files[--fe.staged.nfiles]);
	evtimer_del(&fe.report);
	fe.reporting = false;
	fe.role.objection.text[0] = '\0';
	fe.in_flight = fe.conns.slots[0].generation = 0;
}

/* Its configuration has nothing to start and nowhere to dial. */
static void
start_parent(struct parent *p, const struct daemon_spec *spec)
{
	struct error e;

	*p = (struct parent){
		.daemon.starter = -1, .spec = spec, .config = config_new(spec)
	};
	for (size_t i = 0; i < spec->nroles; i++)
		strlcpy((char *)p->config + spec->roles[i].user, "nobody",
		    CONF_NAME_SIZE);
	HOLDS(parent_enlist(p, &e) == 0);
	reload_init(p);
}

/* What children say to their parents. */
void
fuzz_parents(const uint8_t *data, size_t len)
{
	static struct parent p, d;
	struct proc_slot *members[3];
	int fds[3];

	if (begin()) {
		start_parent(&p, &aved_spec);
		start_parent(&d, &avediscd_spec);
	}
	members[0] = &p.procs[0];
	members[1] = &p.procs[1];
	members[2] = &d.procs[0];
	for (size_t i = 0; i < nitems(members); i++) {
		struct child *c = &members[i]->child;

		members[i]->checks = members[i]->applies = 1;
		HOLDS(chan_open(&c->chan, pair(&fds[i]), c->role, c) == 0);
	}
	say_all(fds, data, len);
	say_all((int[]){ fds[2], fds[2] }, data, len);
	for (size_t i = 0; i < nitems(members); i++)
		hang_up(fds[i], &members[i]->child.chan);
}

static void
start_worker(void)
{
	static const struct avelog_entry ave = { "a", 1,
		{ { { 127, 0, 0, 1 }, 1, ADDRESS_IPV4, 0 } } };
	struct error e;

	worker_init(&worker);
	worker.staged.settings =
	    (struct disc_settings){ "d", 600, 4, AUTH_ALL_HASHES, 3 };
	for (size_t i = 0; i < PAGES; i++)
		avelog_encode(&worker.staged.pages[i], 0, &ave, 1);
	key_generate(&worker.staged_keys[LOGIN_OWN][KEY_SECRET], KEY_SECRET);
	key_generate(&worker.staged_keys[LOGIN_OWN][KEY_PSK], KEY_PSK);
	HOLDS(worker_stage_login(&worker, LOGIN_OWN, &e) == 0);
	worker.now = worker.staged;
	memset(&worker.staged, 0, sizeof(worker.staged));
}

/* What its parent says to avediscd's worker. It has no way to open a socket. */
void
fuzz_worker(const uint8_t *data, size_t len)
{
	struct chan_role role;
	int fd;

	if (begin())
		start_worker();
	for (int round = 0; round < 2; round++) {
		HOLDS(chan_open(&worker.role.parent, pair(&fd),
			  &worker_parent_role, &worker) == 0);
		soften(&worker.role.parent, &role);
		say_all((int[]){ fd, fd },
		    round == 0 ? data : (uint8_t[]){ MSG_DISCARD, 0, 0 },
		    round == 0 ? len : 3);
		hang_up(fd, &worker.role.parent);
	}
}

/* A host's bytes. An odd first byte has it authenticate, and no AVE ever
 * answers. */
void
fuzz_nvmetcp(const uint8_t *data, size_t len)
{
	static struct login *login;

	int fd;

	if (begin()) {
		start_worker();
		login = worker.now.logins[LOGIN_OWN];
		HOLDS(ave_set_timeout(login->ave, 1) == AVE_OK);
	}
	if (len < 2)
		return;
	HOLDS(login != NULL);
	/* Connect must pass, as if the link had been up until now. */
	evtimer_del(&login->timer);
	login->reach = REACH_UP;
	worker.now.logins[LOGIN_OWN] = data[0] & 1 ? login : NULL;
	conn_table_admit(&worker.conns, pair(&fd), &loopback, 0);
	for (size_t at = 1;
	     at < len && write(fd, data + at, MINIMUM(len - at, 333)) > 0;
	     at += 333)
		spin(fd, NULL);
	HOLDS(!(data[0] & 1) || worker.established == 0);
	close(fd);
	while (worker.conns.count > 0)
		spin(-1, NULL);
	HOLDS(worker.buffered == 0 && worker.conns.srclimit.count == 0);
}
