/* Decodes the verifier's requests (ledger.h), and starts a task for each. */
#include "aved/replicator/replicator.h"

#define REQUEST_MAX (4 + 4 + 8 + 2 * (1 + LEDGER_HEAD_MAX))

static int
on_part(void *arg, struct message *m)
{
	struct replicator *r = arg;
	uint32_t serial = get_u32(&m->body);

	if (serial == 0)
		return -1;
	return blobs_add(&r->blobs, serial, m->body.p, m->body.left,
	    clock_now());
}

/* Returns NULL if the request is malformed. */
static struct task *
begin(struct replicator *r, struct message *m)
{
	struct task *t = &r->tasks[m->type == LEDGER_PUT_SNAPSHOT];
	uint32_t serial = get_u32(&m->body), timeout = get_u32(&m->body);

	if (serial == 0)
		return NULL;
	if (t->serial != 0)
		task_end(t, LEDGER_SILENT, "a later request cancelled it");
	t->serial = serial;
	t->type = m->type;
	t->timeout = timeout * MILLISECOND;
	t->label = (struct label){ .kind = BLOB_SNAPSHOT };
	if (m->type == LEDGER_FETCH || m->type == LEDGER_APPEND)
		t->label.kind = BLOB_ENTRY;
	return t;
}

static int
on_fetch(void *arg, struct message *m)
{
	struct task *t = begin(arg, m);

	if (t != NULL && m->type != LEDGER_FETCH_SNAPSHOT)
		t->label.generation = get_u64(&m->body);
	if (t == NULL || !cursor_done(&m->body))
		return -1;
	fetch_start(t);
	return 0;
}

static int
on_write(void *arg, struct message *m)
{
	struct task *t = begin(arg, m);

	if (t == NULL)
		return -1;
	t->label.generation = get_u64(&m->body);
	if (m->type == LEDGER_APPEND || m->type == LEDGER_APPEND_USES)
		head_get(&m->body, &t->old);
	head_get(&m->body, &t->label.head);
	t->replace = m->type == LEDGER_INIT && get_u8(&m->body) != 0;
	if (!cursor_done(&m->body) || t->label.head.len == 0)
		return -1;
	if ((t->blob = blobs_take(&t->r->blobs, t->serial)) == NULL ||
	    t->blob->lost)
		task_end(t, LEDGER_DENIED,
		    "the replicator cannot hold so much");
	else if (m->type == LEDGER_APPEND_USES)
		page_start(t);
	else
		write_start(t);
	return 0;
}

static int
on_forget(void *arg, struct message *m)
{
	struct task *t = begin(arg, m);
	const char *node = get_str(&m->body, NODE_NAME_SIZE - 1);

	if (t == NULL || !cursor_done(&m->body) || !node_name_valid(node))
		return -1;
	forget_start(t, node);
	return 0;
}

static int
on_report(void *arg, struct message *m)
{
	presence_report(arg, m->body.p, m->body.left);
	return 0;
}

static void
on_drained(void *arg)
{
	struct replicator *r = arg;

	if (r->notified.behind)
		notify_changes(r, true);
	fetch_resume(&r->tasks[false]);
}

static const struct route routes[] = {
	{ LEDGER_PART, ANY_PHASE, CHAN_PAYLOAD_MAX, false, on_part },
	{ LEDGER_FETCH, ANY_PHASE, REQUEST_MAX, false, on_fetch },
	{ LEDGER_FETCH_SNAPSHOT, ANY_PHASE, REQUEST_MAX, false, on_fetch },
	{ LEDGER_APPEND, ANY_PHASE, REQUEST_MAX, false, on_write },
	{ LEDGER_INIT, ANY_PHASE, REQUEST_MAX, false, on_write },
	{ LEDGER_PUT_SNAPSHOT, ANY_PHASE, REQUEST_MAX, false, on_write },
	{ LEDGER_FETCH_USES, ANY_PHASE, REQUEST_MAX, false, on_fetch },
	{ LEDGER_APPEND_USES, ANY_PHASE, REQUEST_MAX, false, on_write },
	{ LEDGER_FORGET, ANY_PHASE, REQUEST_MAX, false, on_forget },
	{ LEDGER_REPORT, ANY_PHASE, LEDGER_REPORT_MAX, false, on_report },
};

const struct chan_role replicator_verifier_role = { ROUTES(routes),
	.closed = replicator_shutdown, .drained = on_drained };
