/*
 * storm PORT WHO COUNT QUEUES GROUP [COMMAND]: that many controllers connect at
 * once, as Linux does: the admin queue, then all I/O queues are opened, then
 * each is connected and authenticated in turn, with host.key. WHO is
 *	hosts	each from a loopback address of its own, which needs Linux
 *	volumes	all from one address
 *	family	the same, and each to a subsystem of its own
 * $HOST_TLS may be psk or concat; see endpoint.h. With concat each has a
 *subsystem of its own, since a gateway keeps few keys for one host and
 *subsystem. With a COMMAND all stay until it has run; without, each leaves once
 *it is in. Prints how many got in, how many failed, how many admin Connects
 *were refused as busy and tried again, and the milliseconds until the last was
 *in.
 */
#include <sys/wait.h>

#include "regress/tools/endpoint.h"

#define HOST "nqn.2026-01.org.example:host"
#define ARRAY "nqn.2026-01.org.example:array"
#define FAMILY "nqn.2026-01.org.example:pvc-"
#define RECONNECT_SECONDS 10
#define TRIES 6

/* What each controller's process reports to the parent. */
enum {
	IN,
	FAILED,
	BUSY
};

static int reports[2];

static void
report(uint8_t what)
{
	if (reports[1] != -1 && write(reports[1], &what, 1) != 1)
		_exit(1);
	if (what != BUSY)
		reports[1] = -1;
}

static void
report_failure(void)
{
	report(FAILED);
}

static void
connect_controller(struct load_host *host, size_t queues)
{
	struct prover *p = &host->prover;
	struct connect_args h = { HOST, p->subsystem, 0, CNTLID_DYNAMIC, 128,
		0 };
	struct endpoint admin, *io = calloc(queues + 1, sizeof(*io));
	struct cqe c;

	for (int tries = 1;; tries++) {
		load_host_open(host, &admin);
		c = ep_result(&admin, ep_put_connect(&admin, &h), NULL);
		if (c.status != NVME_CONNECT_BUSY || tries == TRIES)
			break;
		report(BUSY);
		ep_close(&admin);
		sleep(RECONNECT_SECONDS);
	}
	CHECK(io != NULL && c.status == 0);
	if (!host->tls)
		host_prove(&admin, p);
	h.controller = (uint16_t)c.result;
	ep_put_command(&admin, ep_sqe(&admin, OP_KEEP_ALIVE, 0), NULL, 0);
	CHECK(ep_result(&admin, admin.next_id, NULL).status == 0);
	for (size_t i = 0; i < queues; i++)
		load_host_open(host, &io[i]);
	for (struct endpoint *e = io; e < io + queues; e++) {
		h.queue++;
		CHECK(ep_result(e, ep_put_connect(e, &h), NULL).status == 0);
		if (!host->tls)
			host_prove(e, p);
	}
	free(io);
}

static void
play(char **argv, size_t number, int start, int finish)
{
	struct load_host h = { argv[1],
		.prover = { HOST, ARRAY, .hash = HASH_SHA256,
		    .group = (uint8_t)kit_number(argv[5]) } };
	char source[32], subsystem[NQN_SIZE], byte;
	const char *tls = getenv("HOST_TLS");

	CHECK(atexit(report_failure) == 0);
	kit_key("host.key", &h.prover.secret);
	snprintf(source, sizeof(source), "127.1.%u.%u", (uint8_t)(number / 250),
	    (uint8_t)(1 + number % 250));
	snprintf(subsystem, sizeof(subsystem), FAMILY "%zu", number);
	if (strcmp(argv[2], "family") == 0 ||
	    (tls != NULL && strcmp(tls, "concat") == 0))
		h.prover.subsystem = subsystem;
	if (strcmp(argv[2], "hosts") == 0)
		h.source = source;
	CHECK(read(start, &byte, 1) == 0);
	load_host_begin(&h);
	connect_controller(&h, kit_number(argv[4]));
	report(IN);
	CHECK(argv[6] == NULL || read(finish, &byte, 1) == 0);
	exit(0);
}

int
main(int argc, char **argv)
{
	size_t count, seen[BUSY + 1] = { 0 };
	int start[2], finish[2];
	int64_t began;
	uint8_t what;
	pid_t pid;

	CHECK(argc == 6 || argc == 7);
	CHECK(pipe(reports) == 0 && pipe(start) == 0 && pipe(finish) == 0);
	count = kit_number(argv[3]);
	for (size_t i = 0; i < count; i++) {
		CHECK((pid = fork()) != -1);
		if (pid == 0) {
			close(start[1]);
			close(finish[1]);
			play(argv, i, start[0], finish[0]);
		}
	}
	close(reports[1]);
	began = clock_now();
	close(start[1]);
	while (seen[IN] + seen[FAILED] < count) {
		CHECK(read(reports[0], &what, 1) == 1 && what <= BUSY);
		seen[what]++;
	}
	printf("%zu %zu %zu %lld\n", seen[IN], seen[FAILED], seen[BUSY],
	    (long long)((clock_now() - began) / MILLISECOND));
	CHECK(fflush(stdout) == 0);
	if (argc == 7)
		kit_run(argv[6]);
	close(finish[1]);
	while (wait(NULL) != -1)
		continue;
	return 0;
}
