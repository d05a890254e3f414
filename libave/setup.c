/* Making a handle and setting it up. */
#include "common/ave/avelog.h"
#include "libave/client.h"

#define DEFAULT_TIMEOUT (10 * SECOND)

struct ave *
ave_new(void)
{
	struct ave *a = calloc(1, sizeof(*a));

	if (a == NULL)
		return NULL;
	a->fd = -1;
	a->identity_version = 1;
	a->formula = FORMULA_BASE;
	a->timeout = DEFAULT_TIMEOUT;
	strlcpy(a->suites, TLS_ALL_SUITES, sizeof(a->suites));
	a->first = a->unsent = a->next = 1;
	if (tls_setup(a) != AVE_OK) {
		ave_free(a);
		return NULL;
	}
	return a;
}

void
ave_free(struct ave *a)
{
	if (a == NULL)
		return;
	/* With no servers, a callback cannot submit again. */
	a->nservers = 0;
	a->processing = true;
	queue_fail(a, a->next,
	    failure(a, AVE_ERR_CANCELLED, "the handle was freed"));
	tls_end(a, a->state == LINK_UP);
	SSL_CTX_free(a->ctx);
	BIO_meth_free(a->method);
	free(a->servers);
	free(a->ring);
	freezero(a, sizeof(*a));
}

static int
check_nqn(struct ave *a, const char *nqn)
{
	return nqn_check(nqn, nqn != NULL ? strlen(nqn) : 0, &a->err);
}

int
ave_set_entity(struct ave *a, const char *nqn, const char *text)
{
	struct key key;
	int status = tls_require_openssl(a);

	if (status != AVE_OK)
		return status;
	if (a->certificate)
		return failure(a, AVE_ERR_ARGUMENT,
		    "a certificate is already set");
	if (check_nqn(a, nqn) == -1 ||
	    key_parse(text, text != NULL ? strlen(text) : 0, KEY_ANY, &key,
		&a->err) == -1)
		return AVE_ERR_ARGUMENT;
	if (psk_possible(&key)) {
		if (strcmp(a->nqn, nqn) != 0 || !key_equal(&a->key, &key))
			link_outdate(a, strcmp(a->nqn, nqn) != 0);
		a->key = key;
		strlcpy(a->nqn, nqn, sizeof(a->nqn));
	} else
		status = failure(a, AVE_ERR_ARGUMENT,
		    "a DHHC-1:00: secret cannot open a connection; the entity "
		    "needs a PSK");
	explicit_bzero(&key, sizeof(key));
	return status;
}

static int
add_server(struct ave *a, const char *nqn, const struct address *address)
{
	struct server *servers, *s;

	servers =
	    array_grow(a->servers, a->nservers, &a->servers_cap, sizeof(*s));
	if (servers == NULL)
		return failure(a, AVE_ERR_MEMORY, "out of memory");
	a->servers = servers;
	s = &servers[a->nservers++];
	*s = (struct server){ .address = *address };
	strlcpy(s->nqn, nqn, sizeof(s->nqn));
	/* Each server so far is equally likely to be the first. */
	if (a->state == LINK_DOWN &&
	    arc4random_uniform((uint32_t)a->nservers) == 0)
		a->current = a->nservers - 1;
	return AVE_OK;
}

int
ave_add_server(struct ave *a, const char *nqn, const char *host, uint16_t port)
{
	struct address address;

	if (check_nqn(a, nqn) == -1 ||
	    address_parse(&address, host != NULL ? host : "",
		port != 0 ? port : AVE_DEFAULT_PORT, &a->err) == -1)
		return AVE_ERR_ARGUMENT;
	return add_server(a, nqn, &address);
}

int
ave_remove_server(struct ave *a, const char *nqn, const char *host,
    uint16_t port)
{
	size_t before = a->removed;
	struct address address;

	if (check_nqn(a, nqn) == -1 ||
	    address_parse(&address, host != NULL ? host : "",
		port != 0 ? port : AVE_DEFAULT_PORT, &a->err) == -1)
		return AVE_ERR_ARGUMENT;
	for (size_t i = 0; i < a->nservers; i++) {
		struct server *s = &a->servers[i];

		if (s->removed || strcmp(s->nqn, nqn) != 0 ||
		    !address_equal(&s->address, &address))
			continue;
		s->removed = true;
		a->removed++;
		if (i == a->current && a->state != LINK_DOWN)
			link_outdate(a, false);
	}
	if (a->removed == before)
		return failure(a, AVE_ERR_ARGUMENT, "%s: no such server",
		    ADDRESS_TEXT(&address));
	return AVE_OK;
}

int
ave_add_log_page(struct ave *a, const void *page, size_t len)
{
	size_t before = a->nservers, current = a->current;
	struct avelog_entry entry;
	struct avelog log;
	int status = AVE_OK;

	if (avelog_open(&log, page, page != NULL ? len : 0, &a->err) == -1)
		return AVE_ERR_ARGUMENT;
	while (avelog_next(&log, &entry))
		for (size_t i = 0; status == AVE_OK && i < entry.count; i++)
			status = add_server(a, entry.nqn, &entry.addresses[i]);
	if (status != AVE_OK) {
		a->nservers = before;
		a->current = current;
	} else if (a->nservers == before)
		return failure(a, AVE_ERR_ARGUMENT,
		    "the page lists no address");
	return status;
}

int
ave_set_identity_version(struct ave *a, int version)
{
	if (version != 0 && version != 1)
		return failure(a, AVE_ERR_ARGUMENT,
		    "the identity version is 0 or 1");
	link_outdate(a, false);
	a->identity_version = version;
	return AVE_OK;
}

int
ave_set_formula(struct ave *a, int formula)
{
	if (formula != AVE_FORMULA_BASE && formula != AVE_FORMULA_TP8019)
		return failure(a, AVE_ERR_ARGUMENT, "unknown formula");
	link_outdate(a, false);
	a->formula =
	    formula == AVE_FORMULA_BASE ? FORMULA_BASE : FORMULA_TP8019;
	return AVE_OK;
}

int
ave_set_suites(struct ave *a, const char *list)
{
	if (tls_suite_list(list != NULL ? list : "", a->suites, &a->err) == -1)
		return AVE_ERR_ARGUMENT;
	link_outdate(a, false);
	return AVE_OK;
}

int
ave_set_groups(struct ave *a, const char *list)
{
	char groups[TLS_LIST_SIZE];

	if (tls_group_list(list != NULL ? list : "", groups, &a->err) == -1)
		return AVE_ERR_ARGUMENT;
	if (!SSL_CTX_set1_groups_list(a->ctx, groups))
		return failure(a, AVE_ERR_ARGUMENT, "the TLS library lacks %s",
		    groups);
	link_outdate(a, false);
	return AVE_OK;
}

int
ave_set_timeout(struct ave *a, int milliseconds)
{
	if (milliseconds <= 0)
		return failure(a, AVE_ERR_ARGUMENT,
		    "the timeout must be positive");
	a->timeout = milliseconds * MILLISECOND;
	return AVE_OK;
}

int
ave_set_keepalive(struct ave *a, int seconds)
{
	if (seconds < 0)
		return failure(a, AVE_ERR_ARGUMENT, "the interval is negative");
	if (seconds > 0 && tls_require_openssl(a) != AVE_OK)
		return AVE_ERR_ARGUMENT;
	a->keepalive = seconds * SECOND;
	return AVE_OK;
}

void
ave_set_dialer(struct ave *a, ave_dialer *dialer, void *arg)
{
	a->dialer = dialer;
	a->dialer_arg = arg;
}

int
ave_offer_delegation(struct ave *a, ave_listener *listener, void *arg)
{
	if (a->certificate)
		return failure(a, AVE_ERR_ARGUMENT, "delegation needs a PSK");
	if (!a->offers_delegation)
		link_outdate(a, false);
	a->offers_delegation = true;
	a->listener = listener;
	a->listener_arg = arg;
	return AVE_OK;
}

const char *
ave_error(const struct ave *a)
{
	return a->err.text;
}

const char *
ave_strstatus(int status)
{
	static const char *const texts[] = {
		[-AVE_OK] = "success",
		[-AVE_REFUSED] = "refused by the AVE",
		[-AVE_ERR_ARGUMENT] = "invalid argument",
		[-AVE_ERR_MEMORY] = "out of memory",
		[-AVE_ERR_BUSY] = "too many requests are waiting",
		[-AVE_ERR_NETWORK] = "the AVE cannot be reached",
		[-AVE_ERR_TIMEOUT] = "no answer in time",
		[-AVE_ERR_TLS] = "the TLS handshake failed",
		[-AVE_ERR_REJECTED] = "the AVE does not admit this entity",
		[-AVE_ERR_UNTRUSTED] = "the server did not prove to be the AVE",
		[-AVE_ERR_PROTOCOL] = "the AVE broke the protocol",
		[-AVE_ERR_CANCELLED] = "cancelled",
	};

	return status > 0 || status <= -(int)nitems(texts) ? "unknown status" :
							     texts[-status];
}
