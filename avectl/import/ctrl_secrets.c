#include "avectl/import/ctrl_secrets.h"

struct ctrl_secret {
	const char *host;
	const struct key *key;
	struct place place;
	bool owned;
};

void
ctrl_secrets_add(struct ctrl_secrets *l, struct place place,
    const struct key *key, const char *host)
{
	struct source *s = l->source;
	struct ctrl_secret *all;

	if (key != NULL && host == NULL)
		source_skip(s, SKIP_NO_OWNER);
	if (key == NULL || host == NULL ||
	    (all = source_grow(s, l->all, l->count, &l->cap, sizeof(*all))) ==
		NULL)
		return;
	l->all = all;
	l->sorted = false;
	all[l->count++] = (struct ctrl_secret){ source_keep(s, host), key,
		source_keep_place(s, place), false };
}

static int
by_host(const void *a, const void *b)
{
	return strcmp(((const struct ctrl_secret *)a)->host,
	    ((const struct ctrl_secret *)b)->host);
}

void
ctrl_secrets_allow(struct ctrl_secrets *l, const char *subsystem,
    const char *host)
{
	size_t low = 0, high = l->count, faults = l->source->faults.count;

	if (!l->sorted && l->count > 0)
		qsort(l->all, l->count, sizeof(*l->all), by_host);
	l->sorted = true;
	while (low < high) {
		size_t middle = low + (high - low) / 2;

		if (strcmp(l->all[middle].host, host) < 0)
			low = middle + 1;
		else
			high = middle;
	}
	/* A host that is listed twice may have two secrets, which conflict. */
	for (; low < l->count && strcmp(l->all[low].host, host) == 0; low++) {
		source_claim(l->source, l->all[low].place, l->all[low].key,
		    subsystem, PEER_NAMED, host);
		l->all[low].owned = true;
		if (l->source->exhausted || l->source->faults.count > faults)
			break;
	}
}

void
ctrl_secrets_end(struct ctrl_secrets *l)
{
	for (size_t i = 0; i < l->count; i++)
		if (!l->all[i].owned)
			source_skip(l->source, SKIP_NO_OWNER);
	free(l->all);
}
