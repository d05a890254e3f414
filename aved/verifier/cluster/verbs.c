/* The jobs that are about the cluster itself. */
#include "aved/verifier/cluster/items.h"
#include "aved/verifier/cluster/txn.h"

#define ALREADY                                                           \
	"etcd already has a cluster under this prefix; \"cluster join\" " \
	"moves this node to it, and \"cluster init replace\" overwrites it"

/* A member keeps the cluster's identity, so that the others follow. */
static struct position
first_position(const struct job *j)
{
	struct position at = *OWN_POSITION(j);

	if (!position_is_member(&at))
		arc4random_buf(at.cluster, sizeof(at.cluster));
	if (envelope_key(TXN_KEYS(j), at.key) == NULL)
		memcpy(at.key, TXN_KEYS(j)->list[0].id, KEY_ID_LEN);
	at.generation++;
	arc4random_buf(at.hash, sizeof(at.hash));
	return at;
}

static int
create_ledger(struct job *j, const struct position *at, const struct head *head)
{
	struct cluster_txn *t = j->txn;
	struct buf fields = { 0 };
	enum ledger_outcome outcome;
	struct error cause;
	struct answer a;

	buf_u64(&fields, at->generation);
	buf_head(&fields, head);
	buf_u8(&fields, j->ctl.command.replace);
	txn_request(j, LEDGER_INIT, &fields, &t->entry, &a);
	if ((outcome = a.outcome) == LEDGER_DONE)
		return 0;
	cause = j->ctl.err;
	if (txn_fetch(j, LEDGER_FETCH, 0, &a) == 0) {
		buf_free(&a.blob);
		if (a.head.len == head->len &&
		    memcmp(a.head.bytes, head->bytes, head->len) == 0)
			return 0;
	}
	if (outcome == LEDGER_OVERTAKEN)
		return fail_as(&j->ctl.err, EXISTS, ALREADY);
	return fail_as(&j->ctl.err, UNKNOWN,
	    "%s; the cluster may yet start, and \"cluster "
	    "status\" shows whether it has",
	    cause.text);
}

int
cluster_init(struct job *j)
{
	struct position at = first_position(j);
	struct cluster_txn *t = j->txn;
	struct head head;
	struct answer a;

	if (txn_fetch(j, LEDGER_FETCH, 0, &a) == -1)
		return fail(&j->ctl.err, "%s; nothing was changed",
		    j->ctl.err.text);
	buf_free(&a.blob);
	if (a.head.len > 0 && !j->ctl.command.replace)
		return fail_as(&j->ctl.err, EXISTS, ALREADY);
	if (txn_refuse_if_behind(j) == -1 ||
	    job_audit(j, "cluster init", "",
		j->ctl.command.replace ? "replace" : "") == -1 ||
	    store_move(j->store, &at, &j->ctl.err) == -1 ||
	    snapshot_make(j, &at, &t->entry) == -1 ||
	    head_make(j, ENVELOPE_HEAD, &at, &head) == -1 ||
	    create_ledger(j, &at, &head) == -1)
		return -1;
	buf_free(&t->entry);
	t->agreed = true;
	t->sync = SYNC_FOLLOWING;
	t->fetched_at = clock_now();
	t->head = head;
	t->found = at;
	t->snapshot = at.generation;
	field_count(&j->ctl.fields, "generation", at.generation);
	field_count(&j->ctl.fields, "entities", j->table->names.count);
	ctl_record(&j->ctl);
	return 0;
}

int
cluster_join(struct job *j)
{
	return snapshot_adopt(j, true);
}

static bool
is_known(const struct cluster_txn *t, const char *name)
{
	struct cursor roster = CURSOR(t->roster.data, t->roster.len);

	while (roster.left > 0)
		if (strcmp(get_str(&roster, NODE_NAME_SIZE), name) == 0)
			return true;
	return false;
}

int
cluster_forget(struct job *j)
{
	const char *name = j->ctl.command.nqn;
	struct cluster_txn *t = j->txn;
	struct buf fields = { 0 };
	struct answer a;

	if (!node_name_valid(name) || !is_known(t, name))
		return fail_as(&j->ctl.err, NOT_FOUND, "%s: no such node",
		    name);
	buf_str(&fields, name);
	if (txn_request(j, LEDGER_FORGET, &fields, NULL, &a) == -1)
		return -1;
	if (a.outcome == LEDGER_OVERTAKEN)
		return fail_as(&j->ctl.err, CONFLICT,
		    "%s is live; stop it first", name);
	buf_u8(&t->roster_changes, ROSTER_FORGOTTEN);
	buf_str(&t->roster_changes, name);
	field_text(&j->ctl.fields, "node", name);
	ctl_record(&j->ctl);
	if ((t->forgot = !t->publishes)) {
		ctl_warn(&j->ctl,
		    "changes that only %s has are given up; other nodes may "
		    "have to forget it too",
		    name);
		return 0;
	}
	item_node(&t->entry, name, true);
	return job_audit(j, "cluster forget", "", name);
}

/* The first entry under the new key is the switch. */
int
cluster_rekey(struct job *j)
{
	if (memcmp(j->txn->found.key, TXN_KEYS(j)->list[0].id, KEY_ID_LEN) == 0)
		return 0;
	j->txn->rekeys = true;
	return job_audit(j, "master key", "", "the cluster switched");
}

int
cluster_snapshot(struct job *j)
{
	struct cluster_txn *t = j->txn;
	struct answer a;

	if (txn_fetch(j, LEDGER_FETCH, 0, &a) == -1)
		return -1;
	buf_free(&a.blob);
	if (t->sync == SYNC_BEHIND && !sync_is_fault(t->shared->follow_state))
		return publish_try_again(j);
	if (t->sync != SYNC_FOLLOWING || t->snapshot >= t->found.generation)
		return 0;
	return snapshot_make(j, &t->found, &t->entry);
}

int
cluster_save_roster(struct job *j)
{
	return store_note_roster(j->store, &j->txn->roster, &j->ctl.err);
}
