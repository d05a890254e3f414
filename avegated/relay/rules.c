#include "avegated/relay/rules.h"

/* The operator chose these names, so the hash needs no secret seed. */
static uint64_t
hash_of(const char *nqn)
{
	return index_hash(0, nqn, strlen(nqn));
}

int
rules_add(struct rules *all, const struct gate_rule *rule)
{
	struct index *ix =
	    rule->kind == RULE_PREFIX ? &all->prefixes : &all->names;
	struct gate_rule *r;

	if (index_reserve(ix, 1) == -1 || (r = malloc(sizeof(*r))) == NULL)
		return -1;
	*r = *rule;
	index_add(ix, hash_of(r->host[0] != '\0' ? r->host : r->subsystem), r);
	return 0;
}

void
rules_free(struct rules *all)
{
	struct index *both[] = { &all->names, &all->prefixes };
	struct gate_rule *r;

	for (size_t i = 0; i < nitems(both); i++) {
		for (size_t at = 0; (r = index_each(both[i], &at)) != NULL;)
			free(r);
		index_free(both[i]);
	}
}

static bool
allows(const char *pattern, const char *nqn)
{
	return pattern[0] == '\0' || strcmp(pattern, nqn) == 0;
}

bool
rules_pass(const struct rules *all, const char *host, const char *subsystem,
    const struct address *from)
{
	const uint64_t hashes[] = { hash_of(host), hash_of(subsystem) };
	const struct gate_rule *r;

	for (size_t i = 0; i < nitems(hashes); i++)
		for (size_t at = 0;
		     (r = index_find(&all->names, hashes[i], &at)) != NULL;)
			if (r->kind == RULE_PASS && allows(r->host, host) &&
			    allows(r->subsystem, subsystem) &&
			    network_holds(&r->from, from))
				return true;
	return false;
}

bool
rules_serve(const struct rules *all, const char *subsystem)
{
	uint64_t hash = hash_of(subsystem);
	const struct gate_rule *r;

	for (size_t at = 0; (r = index_find(&all->names, hash, &at)) != NULL;)
		if (r->kind == RULE_SUBSYSTEM &&
		    strcmp(r->subsystem, subsystem) == 0)
			return true;
	for (size_t at = 0; (r = index_each(&all->prefixes, &at)) != NULL;)
		if (strncmp(r->subsystem, subsystem, strlen(r->subsystem)) == 0)
			return true;
	return false;
}
