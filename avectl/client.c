#include <errno.h>

#include "avectl/client.h"
#include "avectl/remote.h"
#include "common/ave/avelog.h"

static int
add_address(struct client *c, const struct address *a)
{
	struct address *grown =
	    array_grow(c->addresses, c->count, &c->cap, sizeof(*a));

	if (grown == NULL)
		return fail(&c->inv->err, "out of memory");
	c->addresses = grown;
	c->addresses[c->count++] = *a;
	return 0;
}

static int
add_named(struct client *c, const char *text, uint16_t port)
{
	struct address all[16];
	int count = argument_addresses(c->inv, text, port, all, nitems(all));

	for (int i = 0; i < count; i++)
		if (add_address(c, &all[i]) == -1)
			return -1;
	return count == -1 ? -1 : 0;
}

static int
read_page(struct client *c, const char *path)
{
	struct avelog_entry e;
	struct avelog log;

	if (c->count > 0 || c->ave[0] != '\0')
		return misuse(c->inv,
		    "a page takes the place of \"ave\" and \"address\"");
	if (read_input(c->inv, path, AVELOG_MAX, &c->page) == -1)
		return -1;
	if (avelog_open(&log, c->page.data, c->page.len, &c->inv->err) == -1)
		return fail_as(&c->inv->err, BAD_INPUT, "%s: %s", path,
		    c->inv->err.text);
	while (avelog_next(&log, &e))
		for (size_t i = 0; i < e.count; i++)
			if (add_address(c, &e.addresses[i]) == -1)
				return -1;
	return 0;
}

/* Fills in a missing AVE NQN or address from the local aved's status. */
static int
on_status(void *arg, uint32_t type, struct cursor record)
{
	struct client *c = arg;
	const char *wanted =
	    argument(c->inv, "cert") != NULL ? "certificate" : "psk";
	const char *host = field_find(record, "address").text;
	const char *state = field_find(record, "state").text;

	if (type != CTL_RECORD)
		return type != CTL_DONE;
	if (c->ave[0] == '\0')
		strlcpy(c->ave, field_find(record, "nqn").text, NQN_SIZE);
	/* An older aved gives no state, and all its listeners are open. */
	if (c->count > 0 ||
	    (*state != '\0' && strcmp(state, "listening") != 0) ||
	    strcmp(field_find(record, "transport").text, wanted) != 0)
		return 1;
	if (strcmp(host, "0.0.0.0") == 0)
		host = "127.0.0.1";
	else if (strcmp(host, "::") == 0)
		host = "::1";
	return add_named(c, host,
		   (uint16_t)field_find(record, "port").number) == -1 ?
	    -1 :
	    1;
}

static int
find_servers(struct client *c)
{
	struct invocation *inv = c->inv;
	struct remote r = { .command.verb = CTL_STATUS,
		.hook = on_status,
		.arg = c,
		.sandbox = SANDBOX_STARTING };

	for (size_t i = 0; i < inv->count; i++)
		if (strcmp(inv->arguments[i].name, "address") == 0 &&
		    add_named(c, inv->arguments[i].value, AVE_DEFAULT_PORT) ==
			-1)
			return -1;
	if (argument(inv, "page") != NULL)
		return read_page(c, argument(inv, "page"));
	/* With a certificate, the AVE's NQN is not used. */
	if (c->ave[0] == '\0' && argument(inv, "cert") != NULL)
		strlcpy(c->ave, "-", NQN_SIZE);
	if ((c->ave[0] == '\0' || c->count == 0) && remote_run(inv, &r) == -1)
		return fail(&inv->err,
		    "give \"ave\" and \"address\", since the local aved cannot "
		    "be asked: %s",
		    inv->err.text);
	if (c->count == 0)
		return fail_as(&inv->err, UNAVAILABLE,
		    "the local aved has no listener of that kind");
	return 0;
}

int
client_begin(struct client *c, struct invocation *inv)
{
	static const char *const hashes[] = { "sha256", "sha384", "sha512",
		NULL };
	static const char *const roles[] = { "host", "controller", NULL };
	size_t hash = 0, role = 0;
	int files = (argument(inv, "cert") != NULL) +
	    (argument(inv, "key") != NULL) + (argument(inv, "ca") != NULL);

	*c = (struct client){ .inv = inv };
	if (files != 0 && (files != 3 || argument(inv, "psk") != NULL))
		return misuse(inv,
		    "\"cert\", \"key\" and \"ca\" go together, and without "
		    "\"psk\"");
	if (files == 0 && argument(inv, "secret") == NULL &&
	    argument(inv, "psk") == NULL)
		return misuse(inv,
		    "give \"psk\", \"secret\" or \"cert\" to connect with");
	if (argument_nqn(inv, "NQN", c->nqn) == -1 ||
	    argument_nqn(inv, "ave", c->ave) == -1 ||
	    argument_choice(inv, "hash", hashes, &hash) == -1 ||
	    argument_choice(inv, "role", roles, &role) == -1 ||
	    find_servers(c) == -1 ||
	    dialer_start(&c->dialer, c->addresses, c->count, &inv->err) == -1 ||
	    key_argument(inv, "secret", KEY_SECRET, &c->secret) == -1)
		return -1;
	c->request.hash = (uint8_t)(AVE_SHA256 + hash);
	c->request.role = role == 0 ? AVE_ROLE_HOST : AVE_ROLE_CONTROLLER;
	return key_argument(inv, "psk", KEY_PSK, &c->psk);
}

static void
on_dial(void *arg, const struct sockaddr *sa, size_t len)
{
	struct handle *h = arg;
	struct client *c = h->client;
	int fd = -1;

	if (address_from_socket(&c->dialed, sa) == 0)
		fd = dialer_dial(&c->dialer, &c->dialed);
	ave_dialed(h->ave, fd, errno);
}

static bool
identify(struct client *c, struct ave *ave)
{
	struct invocation *inv = c->inv;
	const char *name = argument(inv, "name"),
		   *address = argument(inv, "address");
	char text[KEY_TEXT_SIZE], host[ADDRESS_NAME_SIZE];
	int status;

	/* The certificate must be for the name that was asked for. */
	if (name == NULL && address != NULL &&
	    argument_endpoint(inv, address, host, &(uint16_t){ 0 }) == 0 &&
	    address_is_name(host))
		name = host;

	if (argument(inv, "cert") != NULL)
		return ave_set_certificate(ave, argument(inv, "cert"),
			   argument(inv, "key"), argument(inv, "ca"),
			   name) == AVE_OK;
	key_format(c->psk.len > 0 ? &c->psk : &c->secret, text);
	status = ave_set_entity(ave, c->nqn, text);
	explicit_bzero(text, sizeof(text));
	return status == AVE_OK;
}

static bool
locate(const struct client *c, struct ave *ave)
{
	if (c->page.len > 0)
		return ave_add_log_page(ave, c->page.data, c->page.len) ==
		    AVE_OK;
	for (size_t i = 0; i < c->count; i++)
		if (ave_add_server(ave, c->ave, ADDRESS_HOST(&c->addresses[i]),
			c->addresses[i].port) != AVE_OK)
			return false;
	return true;
}

int
client_open(struct client *c, struct handle *h)
{
	static const char *const formulas[] = { "base", "tp8019", NULL };
	struct invocation *inv = c->inv;
	const char *suites = argument(inv, "ciphers"),
		   *groups = argument(inv, "groups");
	uint64_t identity = 1;
	uint32_t timeout = 5;
	size_t formula = 0;

	if ((*h = (struct handle){ c, ave_new() }).ave == NULL)
		return fail(&inv->err, "out of memory");
	if (argument_number(inv, "identity", 0, 1, &identity) == -1 ||
	    argument_choice(inv, "formula", formulas, &formula) == -1 ||
	    argument_time(inv, "timeout", &timeout) == -1)
		return -1;
	if ((suites != NULL && ave_set_suites(h->ave, suites) != AVE_OK) ||
	    (groups != NULL && ave_set_groups(h->ave, groups) != AVE_OK))
		return misuse(inv, "%s", ave_error(h->ave));
	ave_set_dialer(h->ave, on_dial, h);
	if (ave_set_identity_version(h->ave, (int)identity) != AVE_OK ||
	    ave_set_formula(h->ave, AVE_FORMULA_BASE + (int)formula) !=
		AVE_OK ||
	    ave_set_timeout(h->ave, (int)MINIMUM(timeout, 86400) * 1000) !=
		AVE_OK ||
	    !identify(c, h->ave) || !locate(c, h->ave))
		return fail_as(&inv->err, BAD_INPUT, "%s", ave_error(h->ave));
	return 0;
}

static enum error_code
code_of(int status)
{
	switch (status) {
	case AVE_ERR_ARGUMENT:
		return ERROR_BAD_INPUT;
	case AVE_ERR_BUSY:
		return ERROR_BUSY;
	case AVE_ERR_NETWORK:
	case AVE_ERR_TIMEOUT:
		return ERROR_UNAVAILABLE;
	case AVE_ERR_REJECTED:
	case AVE_ERR_UNTRUSTED:
		return ERROR_REFUSED;
	case AVE_ERR_TLS:
	case AVE_ERR_PROTOCOL:
		return ERROR_PROTOCOL;
	default:
		return ERROR_FAILED;
	}
}

int
client_fail(struct client *c, struct ave *ave, int status)
{
	c->inv->err.code = code_of(status);
	return fail(&c->inv->err, "%s", ave_error(ave));
}

void
client_end(struct client *c)
{
	free(c->addresses);
	buf_free(&c->page);
	explicit_bzero(&c->secret, sizeof(c->secret));
	explicit_bzero(&c->psk, sizeof(c->psk));
}
