#include "common/nvme/auth.h"

#define TYPE_COMMON 0
#define TYPE_DHCHAP 1
#define ID_LIST_MAX 30
#define REASON_FAILURE 1

static const char *const hash_names[] = { NULL, "sha256", "sha384", "sha512" };
static const char *const group_names[FFDHE_GROUPS] = { "null", "ffdhe2048",
	"ffdhe3072", "ffdhe4096", "ffdhe6144", "ffdhe8192" };

static uint8_t
type_of(enum auth_id id)
{
	return id == AUTH_NEGOTIATE || id >= AUTH_FAILURE2 ? TYPE_COMMON :
							     TYPE_DHCHAP;
}

static unsigned int
id_set(const uint8_t *list, size_t count, unsigned int known)
{
	unsigned int set = 0;

	for (size_t i = 0; i < count; i++)
		set |= list[i] < 8 ? 1U << list[i] : 0;
	return set & known;
}

static void
get_negotiate(struct cursor *c, struct auth_message *m)
{
	const uint8_t *d;

	m->concatenation = get_u8(c);
	for (size_t n = get_u8(c); n > 0; n--) {
		if ((d = get_bytes(c, 4 + 2 * ID_LIST_MAX)) == NULL ||
		    d[0] != TYPE_DHCHAP)
			continue;
		c->failed |= d[2] > ID_LIST_MAX || d[3] > ID_LIST_MAX;
		if (c->failed)
			return;
		m->dhchap = true;
		m->hashes = id_set(d + 4, d[2], AUTH_ALL_HASHES);
		m->groups = id_set(d + 4 + ID_LIST_MAX, d[3], AUTH_ALL_GROUPS);
	}
}

/* Challenge, Reply and Success1 have one layout up to their values. */
static void
get_exchange(struct cursor *c, struct auth_message *m)
{
	uint8_t first, second;

	m->hl = (uint8_t)get_u16(c);
	first = get_u8(c);
	second = get_u8(c);
	m->share_len = get_u16(c);
	m->sequence = get_u32(c);
	if (m->id == AUTH_SUCCESS1) {
		m->share_len = m->sequence = 0;
		m->response = first & 1 ? get_bytes(c, m->hl) : NULL;
		return;
	}
	if (m->id == AUTH_REPLY)
		m->response = get_bytes(c, m->hl);
	m->challenge = get_bytes(c, m->hl);
	m->share = get_bytes(c, m->share_len);
	if (m->id == AUTH_CHALLENGE) {
		m->hash = first;
		m->group = second;
	} else if (!(first & 1))
		m->challenge = NULL;
}

int
auth_decode(const uint8_t *p, size_t len, struct auth_message *m)
{
	struct cursor c = CURSOR(p, len);
	uint8_t type = get_u8(&c);

	*m = (struct auth_message){ .id = get_u8(&c) };
	get_bytes(&c, 2);
	m->transaction = get_u16(&c);
	if (type != type_of(m->id))
		return AUTH_BAD_MESSAGE;
	switch (m->id) {
	case AUTH_NEGOTIATE:
		get_negotiate(&c, m);
		break;
	case AUTH_CHALLENGE:
	case AUTH_REPLY:
	case AUTH_SUCCESS1:
		get_exchange(&c, m);
		break;
	case AUTH_SUCCESS2:
		get_bytes(&c, 10);
		break;
	case AUTH_FAILURE1:
	case AUTH_FAILURE2:
		get_bytes(&c, 1);
		m->explanation = get_u8(&c);
		break;
	default:
		return AUTH_BAD_MESSAGE;
	}
	return c.failed ? AUTH_BAD_PAYLOAD : 0;
}

static void
put_list(struct buf *b, unsigned int set)
{
	for (unsigned int id = 0; id < 8; id++)
		if (set & 1U << id)
			buf_u8(b, id);
	buf_zeros(b, ID_LIST_MAX - (size_t)__builtin_popcount(set));
}

static void
put_exchange(struct buf *b, const struct auth_message *m)
{
	buf_u16(b, m->hl);
	if (m->id == AUTH_CHALLENGE)
		buf_u16(b, m->hash | m->group << 8);
	else
		buf_u16(b,
		    (m->id == AUTH_REPLY ? m->challenge : m->response) != NULL);
	buf_u16(b, m->share_len);
	buf_u32(b, m->sequence);
	if (m->response != NULL)
		buf_put(b, m->response, m->hl);
	if (m->challenge != NULL)
		buf_put(b, m->challenge, m->hl);
	else if (m->id == AUTH_REPLY)
		buf_zeros(b, m->hl);
	buf_put(b, m->share, m->share_len);
}

void
auth_encode(const struct auth_message *m, struct buf *b)
{
	buf_u8(b, type_of(m->id));
	buf_le(b, 3, m->id);
	buf_u16(b, m->transaction);
	if (m->id == AUTH_NEGOTIATE) {
		buf_u8(b, m->concatenation);
		buf_u8(b, 1);
		buf_u16(b, m->dhchap ? TYPE_DHCHAP : 0);
		buf_u8(b, __builtin_popcount(m->hashes));
		buf_u8(b, __builtin_popcount(m->groups));
		put_list(b, m->hashes);
		put_list(b, m->groups);
	} else if (m->id == AUTH_SUCCESS2)
		buf_zeros(b, 10);
	else if (m->id >= AUTH_FAILURE2)
		buf_u16(b, REASON_FAILURE | m->explanation << 8);
	else
		put_exchange(b, m);
}

const char *
auth_failure_text(unsigned int why)
{
	static const char *const texts[] = { "unknown reason",
		"authentication failed", "no protocol in common",
		"secure channel concatenation is not offered",
		"no hash in common", "no group in common", "malformed message",
		"unexpected message" };

	return texts[why < nitems(texts) ? why : 0];
}

static int
parse_set(const char *list, const char *const *names, size_t first,
    size_t count, unsigned int *set, struct error *err)
{
	size_t id, len;

	*set = 0;
	do {
		len = strcspn(list, ":");
		for (id = first; id < count; id++)
			if (strlen(names[id]) == len &&
			    strncmp(list, names[id], len) == 0)
				break;
		if (id < count)
			*set |= 1U << id;
		list += len;
	} while (id < count && *list++ == ':');
	if (id < count)
		return 0;
	fail(err, "unknown name \"%.*s\"; there are: %s", (int)len, list - len,
	    names[first]);
	for (id = first + 1; id < count; id++)
		fail(err, "%s, %s", err->text, names[id]);
	return -1;
}

int
auth_hash_set(const char *list, unsigned int *set, struct error *err)
{
	return parse_set(list, hash_names, HASH_SHA256, nitems(hash_names), set,
	    err);
}

int
auth_group_set(const char *list, unsigned int *set, struct error *err)
{
	return parse_set(list, group_names, 0, nitems(group_names), set, err);
}

uint8_t
auth_strongest(unsigned int set)
{
	uint8_t id = 0;

	while ((set >>= 1) != 0)
		id++;
	return id;
}

const char *
auth_hash_name(enum hash hash)
{
	return hash_names[hash];
}

const char *
auth_group_name(unsigned int group)
{
	return group_names[group];
}
