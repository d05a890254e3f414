/* Probing etcd's members for reads and for writes. */
#include <stdio.h>

#include "aved/replicator/replicator.h"

#define PROBE_TIMEOUT (2 * SECOND)

static void
on_probe(struct rpc *c, enum ledger_outcome outcome, const struct answer *a)
{
	struct etcd_member *m = c->arg;

	m->probed = true;
	strlcpy(m->error, outcome == LEDGER_DONE ? "" : c->why,
	    sizeof(m->error));
	/*
	 * A token holds an index into etcd's log. An etcd that was wiped or
	 * restored does not refuse it, but blocks until its log is that long
	 * again. So log in anew, but use the old token meanwhile, as etcd may
	 * only be slow.
	 */
	if (outcome == LEDGER_SILENT && m->token[0] != '\0')
		login_start(m);
	notify_health(c->r);
}

static void
on_write_probe(struct rpc *c, enum ledger_outcome outcome,
    const struct answer *a)
{
	struct write_probe *w = &c->r->write_probe;

	w->probed = true;
	strlcpy(w->error, outcome == LEDGER_DONE ? "" : c->why,
	    sizeof(w->error));
	notify_health(c->r);
}

/*
 * The comparison always fails, so nothing is stored and no history grows. Yet
 * etcd treats it as a write, which needs a quorum, space and permission.
 */
static void
probe_writes(struct replicator *r)
{
	struct txn t = TXN(r, false);

	if (r->write_probe.rpc.running)
		return;
	txn_if_created(&t, KEY_PROBE, -1);
	txn_put(&t, KEY_PROBE, "", 0, 0);
	rpc_txn(&r->write_probe.rpc, &t, RPC_TIMEOUT);
}

/* Probing also keeps a connection and a token ready for each member. */
void
members_probe(struct replicator *r)
{
	probe_writes(r);
	for (size_t i = 0; i < r->settings.members.count; i++) {
		struct txn t = TXN(r, false);

		if (r->members[i].probe.running)
			continue;
		txn_get(&t, KEY_HEAD);
		rpc_txn(&r->members[i].probe, &t, PROBE_TIMEOUT);
	}
}

static void
locate(struct server *s, struct etcd_address *a, size_t number)
{
	a->name[ADDRESS_NAME_SIZE] = '\0';
	s->name = a->name;
	if (*s->name == '\0') {
		s->address = a->address;
		address_text(s->text, &a->address);
	} else {
		s->address = (struct address){ .port = (uint16_t)number };
		snprintf(s->text, sizeof(s->text), "%s:%u", a->name,
		    a->address.port);
	}
}

void
members_init(struct replicator *r)
{
	rpc_init(&r->write_probe.rpc, r, on_write_probe, NULL);
	for (size_t i = 0; i < r->settings.members.count; i++) {
		struct etcd_member *m = &r->members[i];

		locate(&m->server, &r->settings.members.list[i], i);
		m->logged_in = r->settings.user[0] == '\0';
		login_init(m, r);
		rpc_init(&m->probe, r, on_probe, m);
		m->login.only = m->probe.only = m;
	}
}
