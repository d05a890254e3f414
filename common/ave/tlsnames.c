#include "common/ave/tlsnames.h"

struct spelling {
	const char *ours, *others[2];
};

static const struct spelling suites[] = {
	{ "TLS_AES_128_GCM_SHA256", { NULL } },
	{ "TLS_AES_256_GCM_SHA384", { NULL } },
	{ NULL, { NULL } },
};

static const struct spelling groups[] = {
	{ "X25519", { NULL } },
	{ "P-256", { "secp256r1", "prime256v1" } },
	{ "P-384", { "secp384r1" } },
	{ "ffdhe3072", { NULL } },
	{ NULL, { NULL } },
};

static bool
spells(const char *name, const char *word, size_t len)
{
	return name != NULL && strlen(name) == len &&
	    strncasecmp(name, word, len) == 0;
}

static const char *
find(const struct spelling *s, const char *word, size_t len)
{
	for (; s->ours != NULL; s++)
		if (spells(s->ours, word, len) ||
		    spells(s->others[0], word, len) ||
		    spells(s->others[1], word, len))
			break;
	return s->ours;
}

static int
respell(const struct spelling *table, const char *all, const char *list,
    char *to, struct error *err)
{
	char out[TLS_LIST_SIZE] = "";
	const char *name;
	size_t len;

	do {
		len = strcspn(list, ":,");
		if ((name = find(table, list, len)) == NULL)
			return fail(err, "\"%.*s\" is not one of %s", (int)len,
			    list, all);
		if (strstr(out, name) != NULL)
			return fail(err, "%s is listed twice", name);
		if (out[0] != '\0')
			strlcat(out, ":", sizeof(out));
		strlcat(out, name, sizeof(out));
		list += len;
	} while (*list++ != '\0');
	strlcpy(to, out, TLS_LIST_SIZE);
	return 0;
}

const char *
suite_name(enum hash hash)
{
	return suites[hash == HASH_SHA384].ours;
}

unsigned int
suite_set(const char *list)
{
	unsigned int set = 0;

	for (enum hash hash = HASH_SHA256; hash <= HASH_SHA384; hash++)
		if (strstr(list, suite_name(hash)) != NULL)
			set |= SUITE_BIT(hash);
	return set;
}

const char *
group_name(const char *name)
{
	return find(groups, name, strlen(name));
}

int
tls_suite_list(const char *list, char *to, struct error *err)
{
	return respell(suites, TLS_ALL_SUITES, list, to, err);
}

int
tls_group_list(const char *list, char *to, struct error *err)
{
	return respell(groups, TLS_ALL_GROUPS, list, to, err);
}
