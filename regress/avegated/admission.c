/* Who gets in, and who is put out again. */
#include <sys/types.h>
#include <sys/un.h>

#include <errno.h>
#include <poll.h>

#include "common/util/file.h"
#include "regress/avegated/scene.h"

static void
every_suite(void)
{
	uint16_t id = 0;

	for (uint8_t hash = HASH_SHA256; hash <= (uint8_t)HASH_SHA512; hash++) {
		for (uint8_t group = 0; group < FFDHE_GROUPS; group++) {
			struct duo admin = { .prover = { .hash = hash,
						 .group = group },
				.digests = group % 4,
				.hpda = group,
				.cpda = hash };
			struct duo io = admin;

			kit_key("array.key",
			    (hash + group) % 2 ?
				&admin.prover.controller_secret :
				&io.prover.controller_secret);
			duo_admin(&admin, ++id);
			duo_hold(&io, &admin, 1);
			duo_join(&io);
			duo_works(&admin);
			duo_works(&io);
			duo_leave(&io);
			duo_leave(&admin);
		}
	}
	operate("await is '.accepted == 36 and .connections == 0 and "
		".controllers == 0'");
}

static void
short_share(void)
{
	struct duo d = { .prover = { .group = 1, .short_share = true },
		.digests = BOTH_DIGESTS };

	kit_key("array.key", &d.prover.controller_secret);
	duo_admin(&d, 1);
	duo_works(&d);
}

/* Returns true if the gateway's DH value is the same as at the last call. */
static bool
repeats_share(struct duo *d)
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
	struct duo d = { .prover.group = 2 };
	int64_t limit = clock_now() + 60 * SECOND;

	duo_admin(&d, 1);
	while (!repeats_share(&d))
		CHECK(clock_now() < limit);
	while (repeats_share(&d))
		CHECK(clock_now() < limit && poll(NULL, 0, 20) == 0);
}

/* After Failure1 the gateway closes, and the target has had only Connect. */
static void
is_refused(struct duo *d, uint16_t id)
{
	duo_reach(d, id);
	CHECK(duo_reply(d).status == 0);
	duo_bounces(d, NVME_AUTH_REQUIRED | DNR);
	duo_failure(d, AUTH_FAILED);
	duo_ends(d);
}

static void
is_unusable(struct duo *d, enum auth_failure why)
{
	struct buf b = { 0 };

	duo_reach(d, 1);
	prover_negotiate(&d->prover, &b);
	host_send(&d->host, &b);
	duo_failure(d, why);
	duo_ends(d);
}

static void
refusals(void)
{
	struct duo wrong = { 0 }, unknown = { .hello.host = HOST "2" },
		   asker = { 0 };

	kit_key("other.key", &wrong.prover.secret);
	is_refused(&wrong, 1);
	is_refused(&unknown, 2);
	operate("logged 'the AVE said no'");
	is_unusable(&(struct duo){ .prover.concatenation = 1 },
	    AUTH_CONCATENATION);
	operate("with dhchap hashes sha384");
	is_unusable(&(struct duo){ 0 }, AUTH_HASH_UNUSABLE);
	operate("without hashes");
	operate("with dhchap groups ffdhe2048");
	is_unusable(&(struct duo){ 0 }, AUTH_GROUP_UNUSABLE);
	operate("without groups");

	duo_refused(&(struct duo){ .hello.subsystem = ARRAY "2" },
	    NVME_CONNECT_PARAMETER | DNR);
	operate("logged 'no \"subsystem\" line names it'");
	duo_refused(&(struct duo){ .hello.host = ARRAY },
	    NVME_CONNECT_HOST | DNR);
	duo_refused(&(struct duo){ .hello.host = "\033[2J" },
	    NVME_CONNECT_PARAMETER | DNR);

	operate("without ^subsystem");
	operate("with subsystem " ARRAY " psk array.psk");
	kit_key("array.key", &asker.prover.controller_secret);
	is_refused(&asker, 3);
	operate("logged 'the subsystem needs a secret'");
}

static void
peer_secrets(void)
{
	struct duo host = { 0 }, other = { .hello.host = OTHER };

	operate("with subsystem " ARRAY " peer " OTHER " secret peer.key");
	kit_key("array.key", &host.prover.controller_secret);
	kit_key("peer.key", &other.prover.controller_secret);
	duo_admin(&host, 1);
	duo_admin(&other, 2);
	operate("is '[.[].two_way] == [true, true]' connections");
}

/* The host does not like R2. Its Failure2 is completed, and that is all. */
static void
wrong_controller(void)
{
	struct duo admin = { 0 }, io = { 0 };
	struct buf b = { 0 };

	duo_admin(&admin, 1);
	kit_key("other.key", &io.prover.controller_secret);
	duo_hold(&io, &admin, 1);
	CHECK(duo_reply(&io).status == 0);
	host_receive(&io.host, &b);
	duo_bounces(&io, NVME_AUTH_REQUIRED | DNR);
	buf_free(&b);
	auth_encode(&(struct auth_message){ .id = AUTH_FAILURE2,
			.transaction = io.prover.transaction,
			.explanation = AUTH_FAILED },
	    &b);
	host_send(&io.host, &b);
	duo_ends(&io);
	duo_works(&admin);
}

static void
renewal(void)
{
	struct duo admin = { 0 }, io[2] = { 0 };
	struct buf b = { 0 };

	duo_admin(&admin, 1);
	for (uint16_t i = 0; i < 2; i++) {
		duo_hold(&io[i], &admin, i + 1);
		duo_join(&io[i]);
	}
	/* One that is left unfinished costs nothing. */
	prover_negotiate(&io[0].prover, &b);
	host_send(&io[0].host, &b);
	duo_works(&io[0]);
	operate("rotate " HOST " new.key");
	kit_key("new.key", &io[0].prover.secret);
	host_prove(&io[0].host, &io[0].prover);
	duo_works(&io[0]);

	CHECK(duo_reply(&io[1]).status == 0);
	duo_bounces(&io[1], NVME_AUTH_REQUIRED | DNR);
	duo_failure(&io[1], AUTH_FAILED);
	duo_ends(&io[1]);
	duo_works(&io[0]);

	/* The I/O queues go, even if the host never fetches Failure1. */
	CHECK(duo_reply(&admin).status == 0);
	duo_ends(&io[0]);
	end_expect_eof(&admin.target);
}

static void
pair_up(struct duo *admin, struct duo *io, uint16_t id)
{
	duo_admin(admin, id);
	duo_hold(io, admin, 1);
	duo_join(io);
}

static void
recheck(void)
{
	struct duo admin = { 0 }, io = { 0 }, stale = { 0 };
	struct duo other = { .hello.host = OTHER }, other_io = { 0 };

	pair_up(&admin, &io, 1);
	duo_hold(&stale, &admin, 2);
	duo_join(&stale);
	pair_up(&other, &other_io, 2);
	operate("with recheck 1s");
	operate("rechecked accepted 4");
	operate("stop_aved");
	operate("rechecked undecided 4");
	duo_works(&io);
	operate("start_aved");

	/* Each queue's latest evidence counts, and outlives the authenticator.
	 */
	operate("rotate " HOST " new.key grace 1h");
	kit_key("new.key", &io.prover.secret);
	kit_key("new.key", &admin.prover.secret);
	host_prove(&io.host, &io.prover);
	host_prove(&admin.host, &admin.prover);
	operate("stop_authenticator");
	operate("start_authenticator");
	operate("ave secret retire " HOST);
	duo_ends(&stale);
	operate("rechecked accepted 8");
	duo_works(&admin);
	duo_works(&io);

	operate("ave entity disable " HOST);
	duo_ends(&io);
	duo_ends(&admin);
	operate("logged 'is cut off from'");
	duo_works(&other_io);
	operate("rotate " OTHER " new.key");
	duo_ends(&other_io);
	duo_ends(&other);
}

/*
 * Among so many queues, one is soon due. Its next interval is longer than this
 * test waits, so only a retry can close it.
 */
static void
recheck_retry(void)
{
	static struct duo io[100];
	struct duo admin = { 0 };
	struct buf queue = { 0 };
	struct error e;

	duo_admin(&admin, 1);
	for (uint16_t i = 0; i < (uint16_t)nitems(io); i++) {
		duo_hold(&io[i], &admin, i + 1);
		duo_join(&io[i]);
	}
	operate("rotate " HOST " new.key");
	kit_key("new.key", &admin.prover.secret);
	host_prove(&admin.host, &admin.prover);
	operate("stop_aved");
	operate("await is '.links_down == 1'");
	operate("with recheck 2m");
	operate("undecided_queue >queue");
	operate("start_aved");
	CHECK(file_load_text("queue", 64, &queue, &e) == 0);
	duo_ends(&io[strtoul((char *)queue.data, NULL, 10) - 1]);
	duo_works(&admin);
	buf_free(&queue);
}

static void
disconnect(void)
{
	struct duo admin = { 0 }, io = { 0 }, held = { 0 },
		   other = { .hello.host = OTHER };

	pair_up(&admin, &io, 1);
	duo_hold(&held, &admin, 2);
	duo_admin(&other, 2);
	operate("is 'length == 3 and (map(.queue) | add) == 1' connections");
	operate("is '.closed == 3' disconnect " HOST);
	duo_ends(&admin);
	duo_ends(&io);
	duo_ends(&held);
	duo_works(&other);
	operate("is '.closed == 0' disconnect " HOST);
	operate("is 'map(.nqn) == [\"" OTHER "\"]' connections");
}

static void
reload(void)
{
	struct duo admin = { 0 }, io = { 0 }, far = { .route = 1 };
	struct duo member = { .hello.subsystem = FAMILY "1" };

	operate("with subsystem prefix " FAMILY " psk family.psk");
	pair_up(&admin, &io, 1);
	duo_admin(&member, 1);
	duo_admin(&far, 1);
	operate("without prefork");
	operate("with prefork 3");
	duo_works(&member);
	operate("without prefix");
	duo_ends(&member);
	duo_works(&far);
	operate("without 'forward to 127.0.0.1 port %u$'", target_ports[1]);
	duo_ends(&far);
	duo_works(&io);
	host_prove(&io.host, &io.prover);

	operate("with max connections 2");
	duo_refused(&(struct duo){ 0 }, NVME_CONNECT_BUSY);
	operate("logged max connections reached");
	duo_works(&admin);
}

static void
families(void)
{
	struct duo members[5] = { 0 },
		   made_up = { .hello.subsystem = FAMILY "x" }, io = { 0 };
	char names[nitems(members)][NQN_SIZE];

	operate("with subsystem prefix " FAMILY " psk family.psk");
	operate("with max links 3");
	duo_open(&made_up);
	duo_connect(&made_up);
	duo_answer_connect(&made_up, 0, NVME_CONNECT_PARAMETER | DNR);
	duo_status(&made_up, made_up.connect_id, NVME_CONNECT_PARAMETER | DNR);
	operate("is '.links == 1'");
	for (size_t i = 0; i < nitems(members); i++) {
		snprintf(names[i], NQN_SIZE, FAMILY "%zu", i);
		members[i].hello.subsystem = names[i];
		duo_admin(&members[i], 1);
	}
	operate("is '.links == 4 and .controllers == 5'");
	operate("with link timeout 1s");
	operate("await is '.links == 1'");
	duo_hold(&io, &members[0], 1);
	duo_join(&io);
	host_prove(&members[1].host, &members[1].prover);

	/* The AVE turns this one's link away, which its hosts see as an outage.
	 */
	operate("ave entity add " FAMILY "x");
	operate("ave entity disable " FAMILY "x");
	made_up = (struct duo){ .hello.subsystem = FAMILY "x" };
	duo_open(&made_up);
	duo_connect(&made_up);
	duo_answer_connect(&made_up, 1, 0);
	duo_status(&made_up, made_up.connect_id, NVME_CONNECT_BUSY);
	duo_leave(&made_up);
	duo_works(&io);
}

/* The time to authenticate runs from Connect, and not from the connection. */
static void
deadlines(void)
{
	struct duo patient = { 0 }, idle = { 0 }, mute = { 0 };

	duo_open(&patient);
	duo_open(&mute);
	duo_connect(&mute);
	duo_take(&mute);
	duo_reach(&idle, 1);
	duo_ends(&idle);
	operate("logged it took too long to authenticate");
	duo_status(&mute, mute.connect_id, NVME_CONNECT_BUSY);
	operate("logged it does not answer");
	duo_connect(&patient);
	duo_answer_connect(&patient, 2, 0);
	duo_status(&patient, patient.connect_id, 0);
	host_prove(&patient.host, &patient.prover);
	duo_works(&patient);
}

static void
dial_idle(int *fds, size_t count)
{
	char port[8];

	snprintf(port, sizeof(port), "%u", gate_ports[0]);
	for (size_t i = 0; i < count; i++)
		fds[i] = kit_dial(port);
}

/* More unfinished queues than a stranger may have do not shut out the next. */
static void
crowd(void)
{
	static int fds[1100];
	struct duo live = { 0 }, late = { 0 };
	char byte;

	dial_idle(fds, nitems(fds));
	CHECK(read(fds[0], &byte, 1) == 0);
	operate("logged too many unfinished connections");
	duo_admin(&live, 1);
	for (size_t i = 0; i < nitems(fds); i++)
		close(fds[i]);

	/* The address is known now, and may have as many. */
	dial_idle(fds, nitems(fds));
	duo_admin(&late, 2);
	CHECK(recv(fds[0], &byte, 1, MSG_DONTWAIT) == -1 && errno == EAGAIN);
	duo_works(&live);
}

/* It cannot use that to take every descriptor, of which there are 1,000. */
static void
known_crowd(void)
{
	static int fds[600];
	struct duo live = { 0 }, late = { 0 }, io = { 0 };

	duo_admin(&live, 1);
	dial_idle(fds, nitems(fds));
	duo_admin(&late, 2);
	duo_hold(&io, &late, 1);
	duo_join(&io);
	duo_works(&live);
	operate("logged out of descriptors");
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

/* Each process may have 200. */
static void
descriptors(void)
{
	const int members = 220;
	char name[NQN_SIZE];

	operate("with_members " FAMILY " %d", members);
	hold_control("gate.sock");
	hold_control("look.sock");
	for (int i = 0; i < members; i++) {
		struct duo d = { .hello.subsystem = name };

		snprintf(name, sizeof(name), FAMILY "%d", i);
		duo_admin(&d, 1);
		duo_leave(&d);
	}
	operate("is '.children_died == 0 and .accepted == %d'", members);
	operate("logged the limit on descriptors leaves no room");
}

const struct scene admission_scenes[] = { { "every_suite", every_suite },
	{ "short_share", short_share }, { "exponents", exponents },
	{ "refusals", refusals }, { "peer_secrets", peer_secrets },
	{ "wrong_controller", wrong_controller }, { "renewal", renewal },
	{ "recheck", recheck }, { "recheck_retry", recheck_retry },
	{ "disconnect", disconnect }, { "reload", reload },
	{ "families", families }, { "deadlines", deadlines },
	{ "crowd", crowd }, { "known_crowd", known_crowd },
	{ "descriptors", descriptors }, { NULL, NULL } };
