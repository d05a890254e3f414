#include <time.h>

#include "avegated/authenticator/attempts.h"
#include "common/nvme/nqn.h"

#define KEPT_PER_HOST 10
#define ACCEPTED_HOSTS_MAX 20000
#define STRANGERS_MAX 2000

struct attempt {
	int64_t time;
	struct address from;
	int cause;
	enum occasion occasion;
	uint16_t queue;
	uint8_t protection;
	char subsystem[];
};

struct host_attempts {
	TAILQ_ENTRY(host_attempts) entry;
	bool accepted;
	struct address accepted_from;
	struct attempt *list[KEPT_PER_HOST]; /* newest first */
	size_t count;
	char nqn[];
};

/* The names are part of avectl's JSON, and so never change. */
static const struct {
	const char *name, *advice;
} causes[ATTEMPT_CAUSES] = {
	[ATTEMPT_ACCEPTED] = { "accepted", NULL },
	[ATTEMPT_PASSED] = { "passed", NULL },
	[REFUSAL_UNAUTHENTICATED] = { "no_secret",
	    "the host did not authenticate; give it a secret, or add a "
	    "\"pass\" line" },
	[ATTEMPT_REFUSED] = { "refused",
	    "the AVE's log says why; after \"delegation add\" for the "
	    "subsystem, this does too" },
	[ATTEMPT_UNKNOWN] = { "unknown",
	    "enrol the host with \"entity add\", or correct its NQN" },
	[ATTEMPT_DISABLED] = { "disabled",
	    "see \"entity show\" at the AVE; \"entity enable\" admits the host "
	    "again" },
	[ATTEMPT_WRONG_SECRET] = { "wrong_secret",
	    "the host and the AVE have different secrets; \"secret set\" "
	    "changes the AVE's" },
	[ATTEMPT_NO_PEER_SECRET] = { "no_peer_secret",
	    "the host has secrets only for other subsystems; add one with "
	    "\"secret set\"" },
	[ATTEMPT_NO_RESPONSE] = { "no_response",
	    "the host wants the subsystem to authenticate; enrol its secret "
	    "and run \"delegation add\", or give avegated.conf the secret" },
	[ATTEMPT_RESPONSE_REJECTED] = { "response_rejected",
	    "the host has another secret for the subsystem; in a rotation, "
	    "give it its own new secret and the subsystem's together" },
	[ATTEMPT_WRONG_TLS_KEY] = { "wrong_tls_key",
	    "the host and the AVE have different TLS keys; \"tls set\" changes "
	    "the AVE's" },
	[ATTEMPT_NO_TLS_KEY] = { "no_tls_key",
	    "the AVE has no TLS key of the host for this subsystem; add one "
	    "with \"tls set\"" },
	[ATTEMPT_UNDELEGATED] = { "undelegated",
	    "configured TLS keys need \"delegation add\" for the subsystem" },
	[ATTEMPT_LOST_KEY] = { "lost_key",
	    "the key that concatenation made has ended, or is another "
	    "gateway's; connect the host again" },
	[ATTEMPT_MISMATCH] = { "mismatch",
	    "the host's authentication messages do not suit the gateway; the "
	    "log says how" },
	[ATTEMPT_ABANDONED] = { "abandoned",
	    "the host gave up or took too long; see its own log" },
	[REFUSAL_TARGET] = { "target_refused",
	    "check that the target has the subsystem, and allows this host; "
	    "the log has its status" },
	[REFUSAL_TARGET_SECRET] = { "target_secret",
	    "write the listener's secret to this host's entry in the target" },
	[ATTEMPT_TARGET_DOWN] = { "target_down",
	    "start the target, or correct \"forward to\"; the log has the "
	    "error" },
	[REFUSAL_WRONG_PSK] = { "wrong_psk",
	    "the AVE rejects the subsystem's PSK; check its file, the AVE's "
	    "NQN, and that the subsystem is enabled" },
	[REFUSAL_NO_AVE] = { "no_ave",
	    "start an AVE, or correct the \"ave\" lines" },
	[REFUSAL_UNKNOWN_SUBSYSTEM] = { "unknown_subsystem",
	    "add a \"subsystem\" line, or correct the NQN that the host asks "
	    "for" },
	[REFUSAL_UNKNOWN_CONTROLLER] = { "unknown_controller",
	    "the queue's controller has ended, or is another's; the host must "
	    "reconnect" },
	[REFUSAL_FULL] = { "full", "a limit was reached; the log says which" },
	[REFUSAL_INVALID] = { "invalid",
	    "the host's Connect is not allowed; the log says why" },
	[REFUSAL_TLS] = { "tls",
	    "the host's use of TLS does not suit the listener; the log says "
	    "how" },
	[REFUSAL_NO_AUTHENTICATOR] = { "no_authenticator",
	    "the log says why the authenticator was not running" },
};

int
tls_cause(int cause)
{
	if (cause == ATTEMPT_WRONG_SECRET)
		return ATTEMPT_WRONG_TLS_KEY;
	if (cause == ATTEMPT_NO_PEER_SECRET)
		return ATTEMPT_NO_TLS_KEY;
	return cause == ATTEMPT_REFUSED ? ATTEMPT_UNDELEGATED : cause;
}

const char *
protection_name(enum protection protection)
{
	if (protection == PROTECTION_NONE)
		return NULL;
	return protection == PROTECTION_CONFIGURED ? "configured" : "generated";
}

static uint64_t
hash_of(const struct attempts *all, const char *nqn)
{
	return index_hash(all->seed, nqn, strlen(nqn));
}

static struct host_attempts *
find(const struct attempts *all, const char *nqn)
{
	uint64_t hash = hash_of(all, nqn);
	struct host_attempts *h;

	for (size_t at = 0; (h = index_find(&all->hosts, hash, &at)) != NULL;)
		if (strcmp(h->nqn, nqn) == 0)
			break;
	return h;
}

static void
unlist(struct attempts *all, struct host_attempts *h)
{
	TAILQ_REMOVE(&all->pools[h->accepted].hosts, h, entry);
	all->pools[h->accepted].count--;
}

static void
drop(struct host_attempts *h, size_t number)
{
	free(h->list[number]);
	for (h->count--; number < h->count; number++)
		h->list[number] = h->list[number + 1];
}

/* Returns the host, made if new, as the last of its pool to go; or NULL. */
static struct host_attempts *
touch(struct attempts *all, const char *nqn, bool accepted)
{
	struct host_attempts *h = find(all, nqn), *oldest;
	size_t size = strlen(nqn) + 1;

	if (h != NULL)
		unlist(all, h);
	else if (index_reserve(&all->hosts, 1) == -1 ||
	    (h = calloc(1, sizeof(*h) + size)) == NULL)
		return NULL;
	else {
		memcpy(h->nqn, nqn, size);
		index_add(&all->hosts, hash_of(all, nqn), h);
	}
	h->accepted |= accepted;
	TAILQ_INSERT_TAIL(&all->pools[h->accepted].hosts, h, entry);
	if (++all->pools[h->accepted].count <=
	    (h->accepted ? ACCEPTED_HOSTS_MAX : STRANGERS_MAX))
		return h;
	oldest = TAILQ_FIRST(&all->pools[h->accepted].hosts);
	unlist(all, oldest);
	index_remove(&all->hosts, hash_of(all, oldest->nqn), oldest);
	for (size_t i = 0; i < oldest->count; i++)
		free(oldest->list[i]);
	free(oldest);
	return h;
}

static bool
same_machine(struct address a, struct address b)
{
	a.port = b.port;
	return address_equal(&a, &b);
}

/* True if the newer attempt tells all that the older one does. */
static bool
supersedes(const struct attempt *newer, const struct attempt *old)
{
	if (newer->occasion != old->occasion ||
	    strcmp(newer->subsystem, old->subsystem) != 0)
		return false;
	/* The AVE accepted this connection, and then its target failed it. */
	if (old->cause == ATTEMPT_ACCEPTED && newer->occasion == AT_CONNECT &&
	    newer->cause != ATTEMPT_ACCEPTED &&
	    address_equal(&newer->from, &old->from))
		return true;
	/* A controller's queues mostly fail together. */
	return newer->cause == old->cause &&
	    same_machine(newer->from, old->from) &&
	    (newer->queue != 0 || newer->occasion == AT_RECHECK);
}

/* Anybody can use a host's name, so what came from elsewhere goes first. */
static size_t
least_wanted(const struct host_attempts *h)
{
	for (size_t i = h->count; i-- > 1;)
		if (!same_machine(h->list[i]->from, h->accepted_from))
			return i;
	return h->count - 1;
}

void
attempt_note(struct attempts *all, const struct queue_info *d, int cause,
    enum occasion occasion)
{
	size_t size = strlen(d->connect.subsystem) + 1;
	struct host_attempts *h;
	struct attempt *a;

	/* The admin queue's success stands for its I/O queues'. */
	if ((d->connect.queue != 0 && causes[cause].advice == NULL) ||
	    (h = touch(all, d->connect.host, cause == ATTEMPT_ACCEPTED)) ==
		NULL ||
	    (a = malloc(sizeof(*a) + size)) == NULL)
		return;
	*a = (struct attempt){ time(NULL), d->from, cause, occasion,
		d->connect.queue, d->auth.protection };
	memcpy(a->subsystem, d->connect.subsystem, size);
	if (cause == ATTEMPT_ACCEPTED)
		h->accepted_from = d->from;
	if (h->count > 0 && supersedes(a, h->list[0]))
		drop(h, 0);
	else if (h->count == KEPT_PER_HOST)
		drop(h, least_wanted(h));
	for (size_t i = h->count++; i > 0; i--)
		h->list[i] = h->list[i - 1];
	h->list[0] = a;
}

int
attempts_show(const struct attempts *all, struct ctl_request *ctl)
{
	static const char *const occasions[] = { "connect", "renewal",
		"recheck" };
	const char *nqn = ctl->command.nqn;
	const struct host_attempts *h = find(all, nqn);
	struct buf *f = &ctl->fields;

	if (nqn_check(nqn, strlen(nqn), &ctl->err) == -1)
		return -1;
	if (h == NULL)
		ctl_warn(ctl,
		    "no attempt of %s is remembered here; check its NQN, and "
		    "that it reaches this gateway",
		    nqn);
	for (size_t i = 0; h != NULL && i < h->count; i++) {
		const struct attempt *a = h->list[i];

		field_time(f, "time", a->time);
		field_text(f, "address", ADDRESS_TEXT(&a->from));
		field_text(f, "subsystem", a->subsystem);
		field_count(f, "queue", a->queue);
		field_text(f, "at", occasions[a->occasion]);
		field_text(f, "tls", protection_name(a->protection));
		field_text(f, "cause", causes[a->cause].name);
		field_text(f, "advice", causes[a->cause].advice);
		ctl_record(ctl);
	}
	return 0;
}

void
attempts_init(struct attempts *all)
{
	arc4random_buf(&all->seed, sizeof(all->seed));
	for (size_t i = 0; i < nitems(all->pools); i++)
		TAILQ_INIT(&all->pools[i].hosts);
}
