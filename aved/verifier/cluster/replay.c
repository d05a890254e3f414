/* Writing the items of an entry or a snapshot into a job's transaction. */
#include "aved/verifier/cluster/replay.h"
#include "aved/verifier/cluster/txn.h"
#include "common/util/text.h"

/* "audit trim" is only an audit line: older releases stop at unknown items. */
static int
write_audit(struct job *j, const struct audit *a)
{
	size_t len = strlen(AUDIT_TRIM_PREFIX), removed;
	struct error ignored;
	uint32_t age;

	if (store_audit(j->store, a, &j->ctl.err) == -1)
		return -1;
	if (strcmp(a->action, AUDIT_TRIM) != 0 || a->time < 0 ||
	    strncmp(a->detail, AUDIT_TRIM_PREFIX, len) != 0 ||
	    text_duration(a->detail + len, &age, &ignored) == -1)
		return 0;
	return store_trim_trail(j->store, a->time - age, &removed, &j->ctl.err);
}

static int
write_item(struct job *j, const struct item *item)
{
	struct error *err = &j->ctl.err;

	if (item->type == ITEM_AUDIT)
		return write_audit(j, &item->audit);
	if (item->type == ITEM_HASH)
		return store_put_hash(j->store, item->number, item->bytes, err);
	if (item->type == ITEM_REVOKED)
		return store_put_revoked(j->store, item->bytes, err);
	j->version = MAXIMUM(store_version(j->store), item->number);
	return store_set_version(j->store, j->version, err);
}

static int
take(struct replay *r, struct item *item)
{
	struct job *j = r->job;
	const struct position *own = OWN_POSITION(j);

	if (item->type == ITEM_RECORD)
		return r->change(r, item->old, &item->record);
	if (item->type == ITEM_REMOVAL)
		return item->old != NULL ? r->change(r, item->old, NULL) : 0;
	if (item->type == ITEM_NODE || item->type == ITEM_FORGOTTEN) {
		buf_u8(&j->txn->roster_changes,
		    item->type == ITEM_NODE ? ROSTER_KNOWN : ROSTER_FORGOTTEN);
		buf_str(&j->txn->roster_changes, item->name);
		return 0;
	}
	r->has_own_hash |= item->type == ITEM_HASH &&
	    item->number == own->generation &&
	    memcmp(item->bytes, own->hash, sizeof(own->hash)) == 0;
	return j->ctl.command.dry_run ? 0 : write_item(j, item);
}

int
replay(struct replay *r, struct cursor c)
{
	struct job *j = r->job;
	size_t len = c.left;
	struct item item;
	int result = 0;

	j->ctl.steps = len;
	while (result == 0 && c.left > 0) {
		result = item_take(&c, r->table, &item) == -1 ?
		    txn_refuse(j, SYNC_TOO_OLD) :
		    take(r, &item);
		record_free(&item.record);
		j->ctl.steps_done = len - c.left;
		if (result == 0)
			result = job_check_cancel(j);
	}
	return result;
}
