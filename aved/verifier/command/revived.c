/* Listing the entities and keys that a restore or a join would un-revoke. */
#include "aved/verifier/command/commands.h"
#include "common/ave/psk.h"

static void
report(struct job *j, const char *nqn, const char *what, const char *peer,
    const char *was)
{
	field_text(&j->ctl.fields, "nqn", nqn);
	field_text(&j->ctl.fields, "what", what);
	field_text(&j->ctl.fields, "peer", *peer != '\0' ? peer : NULL);
	field_text(&j->ctl.fields, "was", was);
	ctl_record(&j->ctl);
}

/* Lists a key that was revoked, or whose grace would be extended. 0 or -1. */
static int
report_key(struct job *j, const struct record *old, const struct record *r,
    const struct keyrow *row)
{
	const char *what =
	    r->family ? "family psk" : key_kind_name(row->key.kind);
	const struct keyrow *outgoing;
	int revoked;

	if (old != NULL && record_holds(old, row->peer, &row->key)) {
		outgoing = record_find(old, row->key.kind, row->peer, true);
		if (outgoing != NULL && key_equal(&outgoing->key, &row->key) &&
		    (!row->outgoing || row->expires > outgoing->expires))
			report(j, r->nqn, what, row->peer, "outgoing");
		return 0;
	}
	if ((revoked = store_revoked(j->store, r, row, &j->ctl.err)) == 1)
		report(j, r->nqn, what, row->peer, "revoked");
	return revoked == -1 ? -1 : 0;
}

/* Until when the main secret serves in place of that key; INT64_MAX if none. */
static int64_t
stands_in_until(const struct record *r, enum key_kind kind, const char *peer)
{
	const struct keyrow *outgoing = record_find(r, kind, peer, true);

	if (record_find(r, kind, peer, false) == NULL)
		return INT64_MAX;
	return outgoing != NULL && outgoing->key.len == 0 ? outgoing->expires :
							    0;
}

/* Without its PSK or a peer's secret, an entity uses its main secret again. */
static void
report_stand_in(struct job *j, const struct record *old, const struct record *r,
    const struct keyrow *undone)
{
	enum key_kind kind = undone->key.kind;
	const struct keyrow *main_secret =
	    record_find(r, kind == KEY_TLS ? KEY_TLS : KEY_SECRET, "", false);
	int64_t before = stands_in_until(old, kind, undone->peer);

	if (main_secret != NULL &&
	    (kind != KEY_PSK || psk_possible(&main_secret->key)) &&
	    stands_in_until(r, kind, undone->peer) > MAXIMUM(before, j->now))
		report(j, r->nqn, key_kind_name(main_secret->key.kind),
		    undone->peer,
		    kind == KEY_PSK ? "replaced by a psk" :
				      "replaced for that peer");
}

/* Likewise it may fall back on a family's PSK, or from that on its secret. */
static void
report_membership(struct job *j, const struct entity *family,
    const struct record *old, const struct record *r)
{
	const struct keyrow *secret = record_find(r, KEY_SECRET, "", false);
	int64_t before = stands_in_until(old, KEY_PSK, "");
	int64_t after = stands_in_until(r, KEY_PSK, "");

	if (after <= j->now)
		return;
	if (family != NULL && after > before)
		report(j, r->nqn, "family psk", "", "replaced by a psk");
	else if (family == NULL && after <= before && secret != NULL &&
	    psk_possible(&secret->key) &&
	    table_family_of(j->table, r->nqn, strlen(r->nqn)) != NULL)
		report(j, r->nqn, "secret", "", "replaced by a family");
}

int
report_revived(struct job *j, const struct table *after,
    const struct record *old, const struct record *r)
{
	const struct entity *family =
	    table_family_of(after, r->nqn, strlen(r->nqn));
	const char *what = r->family ? "family" : "entity";
	int revoked = 0;

	if (old == NULL &&
	    (revoked = store_revoked(j->store, r, NULL, &j->ctl.err)) == -1)
		return -1;
	if (revoked == 1)
		report(j, r->nqn, what, "", "removed");
	if (old != NULL && !old->enabled && r->enabled)
		report(j, r->nqn, what, "",
		    old->damaged ? "damaged" : "disabled");
	if (old != NULL && !old->delegated && r->delegated)
		report(j, r->nqn, "delegation", "", "removed");
	for (size_t i = 0; i < r->nrows; i++)
		if (r->rows[i].key.len > 0 &&
		    report_key(j, old, r, &r->rows[i]) == -1)
			return -1;
	if (old == NULL || r->family)
		return 0;
	report_membership(j, family, old, r);
	for (size_t i = 0; i < old->nrows; i++) {
		const struct keyrow *row = &old->rows[i];

		if (!row->outgoing &&
		    ((row->key.kind == KEY_PSK && family == NULL) ||
			row->peer[0] != '\0'))
			report_stand_in(j, old, r, row);
	}
	return 0;
}
