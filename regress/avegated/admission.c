/* Scenarios: which hosts are admitted, refused or disconnected. */
#include <sys/types.h>
#include <sys/un.h>

#include <errno.h>
#include <poll.h>

#include "common/util/file.h"
#include "regress/avegated/scenario.h"

static void
every_suite(void)
{
	uint16_t id = 0;

	for (uint8_t hash = HASH_SHA256; hash <= (uint8_t)HASH_SHA512; hash++) {
		for (uint8_t group = 0; group < FFDHE_GROUPS; group++) {
			struct test_queue admin = { .prover = { .hash = hash,
							.group = group },
				.digests = group % 4,
				.hpda = group,
				.cpda = hash };
			struct test_queue io = admin;

			kit_key("array.key",
			    (hash + group) % 2 ?
				&admin.prover.controller_secret :
				&io.prover.controller_secret);
			tq_start_admin(&admin, ++id);
			tq_connect_io(&io, &admin, 1);
			tq_auth_io(&io);
			tq_check_io(&admin);
			tq_check_io(&io);
			tq_hang_up(&io);
			tq_hang_up(&admin);
		}
	}
	gate_sh("await is '.accepted == 36 and .connections == 0 and "
		".controllers == 0'");
}

static void
short_share(void)
{
	struct test_queue d = { .prover = { .group = 1, .short_share = true },
		.digests = BOTH_DIGESTS };

	kit_key("array.key", &d.prover.controller_secret);
	tq_start_admin(&d, 1);
	tq_check_io(&d);
}

/* Returns true if the gateway's DH value is the same as at the last call. */
static bool
repeats_share(struct test_queue *d)
{
	static uint8_t last[FFDHE_MAX];
	struct auth_message m;
	struct buf b = { 0 };
	bool same;

	prover_negotiate(&d->prover, &b);
	host_send(&d->host, &b);
	host_receive(&d->host, &b);
	CHECK(auth_decode(b.data, b.len, &m) == 0 && m.share_len > 0);
	same = memcmp(last, m.share, m.share_len) == 0;
	memcpy(last, m.share, m.share_len);
	buf_free(&b);
	return same;
}

static void
exponents(void)
{
	struct test_queue d = { .prover.group = 2 };
	int64_t limit = clock_now() + 60 * SECOND;

	tq_start_admin(&d, 1);
	while (!repeats_share(&d))
		CHECK(clock_now() < limit);
	while (repeats_share(&d))
		CHECK(clock_now() < limit && poll(NULL, 0, 20) == 0);
}

/* After Failure1 the gateway closes, and the target has had only Connect. */
static void
is_refused(struct test_queue *d, uint16_t id)
{
	tq_connect_admin(d, id);
	CHECK(tq_reply(d).status == 0);
	tq_check_blocked(d, NVME_AUTH_REQUIRED | DNR);
	tq_expect_failure1(d, AUTH_FAILED);
	tq_expect_close(d);
}

static void
is_unusable(struct test_queue *d, enum auth_failure why)
{
	struct buf b = { 0 };

	tq_connect_admin(d, 1);
	prover_negotiate(&d->prover, &b);
	host_send(&d->host, &b);
	tq_expect_failure1(d, why);
	tq_expect_close(d);
}

static void
refusals(void)
{
	struct test_queue wrong = { 0 }, unknown = { .connect.host = HOST "2" },
			  asker = { 0 };

	kit_key("other.key", &wrong.prover.secret);
	is_refused(&wrong, 1);
	is_refused(&unknown, 2);
	gate_sh("logged 'the AVE said no'");
	is_unusable(&(struct test_queue){ .prover.concatenation = 1 },
	    AUTH_CONCATENATION);
	gate_sh("with dhchap hashes sha384");
	is_unusable(&(struct test_queue){ 0 }, AUTH_HASH_UNUSABLE);
	gate_sh("without hashes");
	gate_sh("with dhchap groups ffdhe2048");
	is_unusable(&(struct test_queue){ 0 }, AUTH_GROUP_UNUSABLE);
	gate_sh("without groups");

	tq_expect_refusal(&(struct test_queue){ .connect.subsystem =
						    ARRAY "2" },
	    NVME_CONNECT_PARAMETER | DNR);
	gate_sh("logged 'no \"subsystem\" line names it'");
	tq_expect_refusal(&(struct test_queue){ .connect.host = ARRAY },
	    NVME_CONNECT_HOST | DNR);
	tq_expect_refusal(&(struct test_queue){ .connect.host = "\033[2J" },
	    NVME_CONNECT_PARAMETER | DNR);

	gate_sh("without ^subsystem");
	gate_sh("with subsystem " ARRAY " psk array.psk");
	kit_key("array.key", &asker.prover.controller_secret);
	is_refused(&asker, 3);
	gate_sh("logged 'the subsystem needs a secret'");
}

static void
peer_secrets(void)
{
	struct test_queue host = { 0 }, other = { .connect.host = OTHER };

	gate_sh("with subsystem " ARRAY " peer " OTHER " secret peer.key");
	kit_key("array.key", &host.prover.controller_secret);
	kit_key("peer.key", &other.prover.controller_secret);
	tq_start_admin(&host, 1);
	tq_start_admin(&other, 2);
	gate_sh("is '[.[].two_way] == [true, true]' connections");
}

/* The host does not like R2. Its Failure2 is completed, and that is all. */
static void
wrong_controller(void)
{
	struct test_queue admin = { 0 }, io = { 0 };
	struct buf b = { 0 };

	tq_start_admin(&admin, 1);
	kit_key("other.key", &io.prover.controller_secret);
	tq_connect_io(&io, &admin, 1);
	CHECK(tq_reply(&io).status == 0);
	host_receive(&io.host, &b);
	tq_check_blocked(&io, NVME_AUTH_REQUIRED | DNR);
	buf_free(&b);
	auth_encode(&(struct auth_message){ .id = AUTH_FAILURE2,
			.transaction = io.prover.transaction,
			.explanation = AUTH_FAILED },
	    &b);
	host_send(&io.host, &b);
	tq_expect_close(&io);
	tq_check_io(&admin);
}

static void
renewal(void)
{
	struct test_queue admin = { 0 }, io[2] = { 0 };
	struct buf b = { 0 };

	tq_start_admin(&admin, 1);
	for (uint16_t i = 0; i < 2; i++) {
		tq_connect_io(&io[i], &admin, i + 1);
		tq_auth_io(&io[i]);
	}
	/* An unfinished transaction does not disturb the queue. */
	prover_negotiate(&io[0].prover, &b);
	host_send(&io[0].host, &b);
	tq_check_io(&io[0]);
	gate_sh("rotate " HOST " new.key");
	kit_key("new.key", &io[0].prover.secret);
	host_prove(&io[0].host, &io[0].prover);
	tq_check_io(&io[0]);

	CHECK(tq_reply(&io[1]).status == 0);
	tq_check_blocked(&io[1], NVME_AUTH_REQUIRED | DNR);
	tq_expect_failure1(&io[1], AUTH_FAILED);
	tq_expect_close(&io[1]);
	tq_check_io(&io[0]);

	/* The I/O queues go, even if the host never fetches Failure1. */
	CHECK(tq_reply(&admin).status == 0);
	tq_expect_close(&io[0]);
	ep_expect_eof(&admin.target);
}

static void
start_controller(struct test_queue *admin, struct test_queue *io, uint16_t id)
{
	tq_start_admin(admin, id);
	tq_connect_io(io, admin, 1);
	tq_auth_io(io);
}

static void
recheck(void)
{
	struct test_queue admin = { 0 }, io = { 0 }, stale = { 0 };
	struct test_queue other = { .connect.host = OTHER }, other_io = { 0 };

	start_controller(&admin, &io, 1);
	tq_connect_io(&stale, &admin, 2);
	tq_auth_io(&stale);
	start_controller(&other, &other_io, 2);
	gate_sh("with recheck 1s");
	gate_sh("rechecked accepted 4");
	gate_sh("stop_aved");
	gate_sh("rechecked undecided 4");
	tq_check_io(&io);
	gate_sh("start_aved");

	/* Each queue's latest evidence counts, even in a new authenticator. */
	gate_sh("rotate " HOST " new.key grace 1h");
	kit_key("new.key", &io.prover.secret);
	kit_key("new.key", &admin.prover.secret);
	host_prove(&io.host, &io.prover);
	host_prove(&admin.host, &admin.prover);
	gate_sh("stop_authenticator");
	gate_sh("start_authenticator");
	gate_sh("ave secret retire " HOST);
	tq_expect_close(&stale);
	gate_sh("rechecked accepted 8");
	tq_check_io(&admin);
	tq_check_io(&io);

	gate_sh("ave entity disable " HOST);
	tq_expect_close(&io);
	tq_expect_close(&admin);
	gate_sh("logged 'is cut off from'");
	tq_check_io(&other_io);
	gate_sh("rotate " OTHER " new.key");
	tq_expect_close(&other_io);
	tq_expect_close(&other);
}

/*
 * Among so many queues, one is soon due. Its next interval is longer than this
 * test waits, so only a retry can close it.
 */
static void
recheck_retry(void)
{
	static struct test_queue io[100];
	struct test_queue admin = { 0 };
	struct buf queue = { 0 };
	struct error e;

	tq_start_admin(&admin, 1);
	for (uint16_t i = 0; i < (uint16_t)nitems(io); i++) {
		tq_connect_io(&io[i], &admin, i + 1);
		tq_auth_io(&io[i]);
	}
	gate_sh("rotate " HOST " new.key");
	kit_key("new.key", &admin.prover.secret);
	host_prove(&admin.host, &admin.prover);
	gate_sh("stop_aved");
	gate_sh("await is '.links_down == 1'");
	gate_sh("with recheck 2m");
	gate_sh("undecided_queue >queue");
	gate_sh("start_aved");
	CHECK(file_load_text("queue", 64, &queue, &e) == 0);
	tq_expect_close(&io[strtoul((char *)queue.data, NULL, 10) - 1]);
	tq_check_io(&admin);
	buf_free(&queue);
}

static void
disconnect(void)
{
	struct test_queue admin = { 0 }, io = { 0 }, held = { 0 },
			  other = { .connect.host = OTHER };

	start_controller(&admin, &io, 1);
	tq_connect_io(&held, &admin, 2);
	tq_start_admin(&other, 2);
	gate_sh("is 'length == 3 and (map(.queue) | add) == 1' connections");
	gate_sh("is '.closed == 3' disconnect " HOST);
	tq_expect_close(&admin);
	tq_expect_close(&io);
	tq_expect_close(&held);
	tq_check_io(&other);
	gate_sh("is '.closed == 0' disconnect " HOST);
	gate_sh("is 'map(.nqn) == [\"" OTHER "\"]' connections");
}

static void
reload(void)
{
	struct test_queue admin = { 0 }, io = { 0 }, far = { .route = 1 };
	struct test_queue member = { .connect.subsystem = FAMILY "1" };

	gate_sh("with subsystem prefix " FAMILY " psk family.psk");
	start_controller(&admin, &io, 1);
	tq_start_admin(&member, 1);
	tq_start_admin(&far, 1);
	gate_sh("without prefork");
	gate_sh("with prefork 3");
	tq_check_io(&member);
	gate_sh("without prefix");
	tq_expect_close(&member);
	tq_check_io(&far);
	gate_sh("without 'forward to 127.0.0.1 port %u$'", target_ports[1]);
	tq_expect_close(&far);
	tq_check_io(&io);
	host_prove(&io.host, &io.prover);

	gate_sh("with max connections 2");
	tq_expect_refusal(&(struct test_queue){ 0 }, NVME_CONNECT_BUSY);
	gate_sh("logged max connections reached");
	tq_check_io(&admin);
}

static void
families(void)
{
	struct test_queue members[5] = { 0 },
			  made_up = { .connect.subsystem = FAMILY "x" },
			  io = { 0 };
	char names[nitems(members)][NQN_SIZE];

	gate_sh("with subsystem prefix " FAMILY " psk family.psk");
	gate_sh("with max links 3");
	tq_open(&made_up);
	tq_send_connect(&made_up);
	tq_answer_connect(&made_up, 0, NVME_CONNECT_PARAMETER | DNR);
	tq_status(&made_up, made_up.connect_id, NVME_CONNECT_PARAMETER | DNR);
	gate_sh("is '.links == 1'");
	for (size_t i = 0; i < nitems(members); i++) {
		snprintf(names[i], NQN_SIZE, FAMILY "%zu", i);
		members[i].connect.subsystem = names[i];
		tq_start_admin(&members[i], 1);
	}
	gate_sh("is '.links == 4 and .controllers == 5'");
	gate_sh("with link timeout 1s");
	gate_sh("await is '.links == 1'");
	tq_connect_io(&io, &members[0], 1);
	tq_auth_io(&io);
	host_prove(&members[1].host, &members[1].prover);

	/* The AVE refuses this member's link; its hosts see an outage. */
	gate_sh("ave entity add " FAMILY "x");
	gate_sh("ave entity disable " FAMILY "x");
	made_up = (struct test_queue){ .connect.subsystem = FAMILY "x" };
	tq_open(&made_up);
	tq_send_connect(&made_up);
	tq_answer_connect(&made_up, 1, 0);
	tq_status(&made_up, made_up.connect_id, NVME_CONNECT_BUSY);
	tq_hang_up(&made_up);
	tq_check_io(&io);
}

/* The time to authenticate runs from Connect, and not from the connection. */
static void
deadlines(void)
{
	struct test_queue patient = { 0 }, idle = { 0 }, mute = { 0 };

	tq_open(&patient);
	tq_open(&mute);
	tq_send_connect(&mute);
	tq_target_recv(&mute);
	tq_connect_admin(&idle, 1);
	tq_expect_close(&idle);
	gate_sh("logged it took too long to authenticate");
	tq_status(&mute, mute.connect_id, NVME_CONNECT_BUSY);
	gate_sh("logged it does not answer");
	tq_send_connect(&patient);
	tq_answer_connect(&patient, 2, 0);
	tq_status(&patient, patient.connect_id, 0);
	host_prove(&patient.host, &patient.prover);
	tq_check_io(&patient);
}

static void
dial_idle(int *fds, size_t count)
{
	char port[8];

	snprintf(port, sizeof(port), "%u", gate_ports[0]);
	for (size_t i = 0; i < count; i++)
		fds[i] = kit_dial(port);
}

/* An unknown address's excess of unfinished queues shuts out no new one. */
static void
crowd(void)
{
	static int fds[1100];
	struct test_queue live = { 0 }, late = { 0 };
	char byte;

	dial_idle(fds, nitems(fds));
	CHECK(read(fds[0], &byte, 1) == 0);
	gate_sh("logged too many unfinished connections");
	tq_start_admin(&live, 1);
	for (size_t i = 0; i < nitems(fds); i++)
		close(fds[i]);

	/* The address is known now, and may have as many. */
	dial_idle(fds, nitems(fds));
	tq_start_admin(&late, 2);
	CHECK(recv(fds[0], &byte, 1, MSG_DONTWAIT) == -1 && errno == EAGAIN);
	tq_check_io(&live);
}

/* Even a known address cannot take all of the 1,000 descriptors. */
static void
known_crowd(void)
{
	static int fds[600];
	struct test_queue live = { 0 }, late = { 0 }, io = { 0 };

	tq_start_admin(&live, 1);
	dial_idle(fds, nitems(fds));
	tq_start_admin(&late, 2);
	tq_connect_io(&io, &late, 1);
	tq_auth_io(&io);
	tq_check_io(&live);
	gate_sh("logged out of descriptors");
}

static void
hold_control(const char *path)
{
	struct sockaddr_un sun = { .sun_family = AF_UNIX };
	int fd;

	strlcpy(sun.sun_path, path, sizeof(sun.sun_path));
	for (int i = 0; i < 64; i++)
		CHECK((fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0)) !=
			-1 &&
		    connect(fd, (struct sockaddr *)&sun, sizeof(sun)) == 0);
}

/* Each process may have 200 descriptors. */
static void
descriptors(void)
{
	const int members = 220;
	char name[NQN_SIZE];

	gate_sh("with_members " FAMILY " %d", members);
	hold_control("gate.sock");
	hold_control("look.sock");
	for (int i = 0; i < members; i++) {
		struct test_queue d = { .connect.subsystem = name };

		snprintf(name, sizeof(name), FAMILY "%d", i);
		tq_start_admin(&d, 1);
		tq_hang_up(&d);
	}
	gate_sh("is '.children_died == 0 and .accepted == %d'", members);
	gate_sh("logged the limit on descriptors leaves no room");
}

const struct scenario admission_scenarios[] = { { "every_suite", every_suite },
	{ "short_share", short_share }, { "exponents", exponents },
	{ "refusals", refusals }, { "peer_secrets", peer_secrets },
	{ "wrong_controller", wrong_controller }, { "renewal", renewal },
	{ "recheck", recheck }, { "recheck_retry", recheck_retry },
	{ "disconnect", disconnect }, { "reload", reload },
	{ "families", families }, { "deadlines", deadlines },
	{ "crowd", crowd }, { "known_crowd", known_crowd },
	{ "descriptors", descriptors }, { NULL, NULL } };
