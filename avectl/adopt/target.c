/* Collects a target's ports, subsystems and hosts, and judges a move. */
#include "avectl/adopt/target.h"
#include "common/util/text.h"

/* The ports move to the numbers that follow this. */
#define MOVED_BASE 14420
/* Of "subsystem" lines, and of "pass" lines, in avegated.conf. */
#define LINES_MAX 10000

struct port *
target_port(struct target *t, struct place place, const char *address,
    const char *service, enum port_tls tls)
{
	struct port *p = t->ports;
	struct address a;
	struct error err;
	uint64_t number;

	if (text_number(service, 1, UINT16_MAX, &number, &err) == -1 ||
	    address_parse(&a, address, (uint16_t)number, &err) == -1) {
		source_fault(t->source, place, "%s", err.text);
		return NULL;
	}
	while (p < t->ports + t->nports && !address_equal(&p->address, &a))
		p++;
	if (p < t->ports + t->nports && p->tls == tls)
		return p;
	if (p < t->ports + t->nports)
		source_fault(t->source, place,
		    "%s is listed both with TLS and without", ADDRESS_TEXT(&a));
	else if (number > MOVED_BASE && number <= MOVED_BASE + LISTENERS_MAX)
		source_fault(t->source, place,
		    "%s is among the ports from %d on, to which a target is "
		    "moved; "
		    "if this one has been moved already, there is nothing more "
		    "to adopt",
		    ADDRESS_TEXT(&a), MOVED_BASE + 1);
	else if (t->nports == LISTENERS_MAX)
		source_fault(t->source, place,
		    "a gateway has at most %d listeners", LISTENERS_MAX);
	else {
		*p = (struct port){ a, (uint16_t)(MOVED_BASE + ++t->nports),
			tls, false };
		return p;
	}
	return NULL;
}

static bool
check_name(struct target *t, struct place place, const char *nqn)
{
	struct error err;

	if (nqn == NULL)
		fail(&err, "an NQN is missing");
	else if (key_lurks(nqn))
		fail(&err, "a key stands where an NQN should");

	else if (nqn_check(nqn, strlen(nqn), &err) == 0)
		return true;
	source_fault(t->source, place, "%s", err.text);
	return false;
}

struct subsystem *
target_subsystem(struct target *t, struct place place, const char *nqn)
{
	struct subsystem *all = t->subsystems;

	if (!check_name(t, place, nqn))
		return NULL;
	for (size_t i = t->nsubsystems; i-- > 0;)
		if (strcmp(all[i].nqn, nqn) == 0)
			return &all[i];
	if (t->nsubsystems == LINES_MAX) {
		source_fault(t->source, place,
		    "a gateway has at most %d subsystems outside families",
		    LINES_MAX);
		return NULL;
	}
	if ((all = source_grow(t->source, all, t->nsubsystems,
		 &t->subsystems_cap, sizeof(*all))) == NULL)
		return NULL;
	t->subsystems = all;
	all[t->nsubsystems] =
	    (struct subsystem){ .nqn = source_keep(t->source, nqn) };
	return &all[t->nsubsystems++];
}

void
target_serve(struct subsystem *s, const struct port *p)
{
	s->plain |= p->tls != PORT_TLS_REQUIRED;
	s->tls |= p->tls != PORT_PLAIN;
}

void
target_serve_other(struct target *t, struct place place, struct subsystem *s,
    const char *transport)
{
	static const char *const known[] = { "rdma", "fc", "loop", "pci",
		"pcie", "vfiouser" };

	for (size_t i = 0; i < nitems(known); i++) {
		if (strcasecmp(transport, known[i]) == 0) {
			s->other_transport = source_keep(t->source, transport);
			return;
		}
	}
	source_fault(t->source, place,
	    "the transport is neither TCP nor another that is known");
}

void
target_allow(struct target *t, struct place place, const struct subsystem *s,
    struct grant g)
{
	struct grant *all;

	if (!check_name(t, place, g.host) ||
	    (all = source_grow(t->source, t->grants, t->ngrants, &t->grants_cap,
		 sizeof(g))) == NULL)
		return;
	g.host = source_keep(t->source, g.host);
	g.subsystem = (size_t)(s - t->subsystems);
	t->grants = all;
	all[t->ngrants++] = g;
}

bool
target_passes(const struct target *t, const struct grant *g)
{
	return !g->secret && t->subsystems[g->subsystem].plain;
}

static void
check_subsystem(struct target *t, struct place place, const struct subsystem *s)
{
	if (s->any_host && s->tls)
		source_fault(t->source, place,
		    "%s is on a TLS port and allows any host, so it is not "
		    "known "
		    "which hosts need a TLS key in the AVE; list its hosts",
		    s->nqn);
}

static void
check_grant(struct target *t, struct place place, const struct grant *g)
{
	const struct subsystem *s = &t->subsystems[g->subsystem];

	if (g->secret && s->other_transport != NULL)
		source_fault(t->source, place,
		    "%s may also reach %s by the transport \"%s\", where its "
		    "secret would no longer work: the gateway has only TCP",
		    g->host, s->nqn, s->other_transport);
	if (g->secret && strcmp(g->host, s->nqn) == 0)
		source_fault(t->source, place,
		    "%s names both a subsystem and its host, which a gateway "
		    "refuses",
		    s->nqn);
	if (g->secret && s->any_host)
		source_fault(t->source, place,
		    "%s allows any host, yet has a secret for %s; allow only "
		    "the hosts that it lists",
		    s->nqn, g->host);
}

static bool
covers(const struct port *wide, const struct port *p)
{
	return wide != p && wide->address.port == p->address.port &&
	    address_is_any(&wide->address) &&
	    (wide->dual_stack || wide->address.family == p->address.family);
}

/* A port without a subsystem is not bound, so the target allows this. */
static void
check_port(struct target *t, struct place place, const struct port *p)
{
	for (size_t i = 0; i < t->nports; i++)
		if (covers(&t->ports[i], p))
			source_fault(t->source, place,
			    "the ports %s and %s overlap; remove the one that "
			    "is not in use",
			    ADDRESS_TEXT(&t->ports[i].address),
			    ADDRESS_TEXT(&p->address));
}

void
target_check(struct target *t, struct place place)
{
	size_t passes = 0, listeners = t->nports;

	for (size_t i = 0; i < t->nsubsystems; i++) {
		check_subsystem(t, place, &t->subsystems[i]);
		passes += t->subsystems[i].any_host;
	}
	for (size_t i = 0; i < t->ngrants; i++) {
		check_grant(t, place, &t->grants[i]);
		passes += target_passes(t, &t->grants[i]);
	}
	for (size_t i = 0; i < t->nports; i++) {
		check_port(t, place, &t->ports[i]);
		listeners += t->ports[i].dual_stack;
	}
	if (passes > LINES_MAX || listeners > LISTENERS_MAX)
		source_fault(t->source, place,
		    "a gateway has at most %d listeners, and %d \"pass\" lines",
		    LISTENERS_MAX, LINES_MAX);
	if (t->source->faults.count == 0 &&
	    (t->nports == 0 || t->nsubsystems == 0))
		source_fault(t->source, place,
		    "the target has no TCP port, or no subsystem");
}

void
target_free(struct target *t)
{
	freezero(t->subsystems, t->nsubsystems * sizeof(*t->subsystems));
	free(t->grants);
	buf_free(&t->move);
	buf_free(&t->undo);
}
