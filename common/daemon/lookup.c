#include "common/daemon/lookup.h"

static size_t
position(const struct lookups *all, const struct lookup *l)
{
	size_t i = 0;

	while (i < all->count && memcmp(&all->list[i], l, sizeof(*l)) != 0)
		i++;
	return i;
}

int
lookups_add(struct lookups *all, const struct lookup *l, struct error *err)
{
	if (position(all, l) < all->count)
		return fail(err, "an earlier line says the same");
	if (all->count == LOOKUPS_MAX)
		return fail(err,
		    "more than %d host names and discovery controllers",
		    LOOKUPS_MAX);
	all->list[all->count++] = *l;
	return 0;
}

const struct found *
lookups_found(const struct lookups *all, const struct lookup *l)
{
	size_t i = position(all, l);

	return i < all->count ? &all->found[i] : NULL;
}

void
lookups_inherit(struct lookups *all, const struct lookups *old)
{
	const struct found *found;

	for (size_t i = 0; i < all->count; i++)
		if ((found = lookups_found(old, &all->list[i])) != NULL)
			all->found[i] = *found;
	if (all->count > 0)
		all->proven = old->proven;
}

static bool
suits(const struct lookup *l, const struct address *a)
{
	if ((a->family != ADDRESS_IPV4 && a->family != ADDRESS_IPV6) ||
	    a->port == 0 || address_is_any(a))
		return false;
	return lookup_is_name(l) ? a->port == l->port :
				   network_holds(&l->within, a);
}

/* The list is sorted, so that another order of the same addresses is no news.
 */
void
found_add(struct found *f, const struct lookup *l, const struct address *a)
{
	size_t i = 0;

	while (i < f->count && memcmp(&f->list[i], a, sizeof(*a)) < 0)
		i++;
	if (!suits(l, a) || f->count == FOUND_MAX ||
	    (i < f->count && address_equal(&f->list[i], a)))
		return;
	memmove(f->list + i + 1, f->list + i, (f->count++ - i) * sizeof(*a));
	f->list[i] = *a;
}

bool
lookups_record(struct lookups *all, const struct lookup *l,
    const struct found *answer)
{
	struct found sound = { .answered = true };
	size_t at = position(all, l);

	if (at == all->count)
		return false;
	for (size_t i = 0; i < MINIMUM(answer->count, FOUND_MAX); i++)
		found_add(&sound, l, &answer->list[i]);
	/* No answer, or an empty one, must not take the last one's place. */
	if ((sound.count == 0 && all->found[at].answered) ||
	    memcmp(&sound, &all->found[at], sizeof(sound)) == 0)
		return false;
	/* The primary may be using these, and has yet to say so. */
	for (size_t i = 0;
	     i < all->found[at].count && all->proven.count < FOUND_MAX; i++)
		all->proven.list[all->proven.count++] = all->found[at].list[i];
	all->found[at] = sound;
	return true;
}

int
lookups_take(struct lookups *all, struct cursor *c)
{
	get_copy(c, all, sizeof(*all));
	if (!cursor_done(c) || all->count > LOOKUPS_MAX)
		all->count = 0;
	for (size_t i = 0; i < all->count; i++) {
		all->list[i].name[ADDRESS_NAME_SIZE] =
		    all->list[i].nqn[NQN_MAX] = '\0';
		all->found[i].count = MINIMUM(all->found[i].count, FOUND_MAX);
	}
	all->proven.count = MINIMUM(all->proven.count, FOUND_MAX);
	return cursor_done(c) ? 0 : -1;
}

bool
lookups_have(const struct lookups *all, bool names)
{
	for (size_t i = 0; i < all->count; i++)
		if (lookup_is_name(&all->list[i]) == names)
			return true;
	return false;
}
