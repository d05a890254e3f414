#include "aved/replicator/query.h"
#include "common/util/base64.h"
#include "common/util/text.h"

static void
put_base64(struct buf *b, const char *field, const void *bytes, size_t len)
{
	buf_printf(b, "\"%s\":\"", field);
	buf_encode_base64(b, bytes, len);
	buf_u8(b, '"');
}

static void
put_key(struct buf *b, const char *field, const char *prefix, const char *name)
{
	struct buf key = { 0 };

	buf_printf(&key, "%s%s", prefix, name);
	put_base64(b, field, key.data, key.len);
	b->failed |= key.failed;
	buf_free(&key);
}

/* The first name after all that are in a folder. */
static const char *
end_of(struct name *end, const char *folder)
{
	return name_format(end, "%.*s%c", (int)strlen(folder) - 1, folder,
	    '/' + 1);
}

static void
put_range(struct buf *b, const char *prefix, const char *from,
    const char *before)
{
	put_key(b, "key", prefix, from);
	if (before != NULL) {
		buf_u8(b, ',');
		put_key(b, "range_end", prefix, before);
	}
}

static void
begin_test(struct txn *t, const char *name, const char *target)
{
	buf_printf(&t->tests, "%s{\"target\":\"%s\",",
	    t->tests.len > 0 ? "," : "", target);
	put_key(&t->tests, "key", t->prefix, name);
	buf_u8(&t->tests, ',');
}

void
txn_if_created(struct txn *t, const char *name, int64_t revision)
{
	begin_test(t, name, "CREATE");
	buf_printf(&t->tests, "\"create_revision\":\"%lld\"}",
	    (long long)revision);
}

void
txn_if_modified(struct txn *t, const char *name, int64_t revision)
{
	begin_test(t, name, "MOD");
	buf_printf(&t->tests, "\"mod_revision\":\"%lld\"}",
	    (long long)revision);
}

void
txn_if_value(struct txn *t, const char *name, const void *value, size_t len)
{
	begin_test(t, name, "VALUE");
	put_base64(&t->tests, "value", value, len);
	buf_u8(&t->tests, '}');
}

static void
begin_step(struct buf *b, const char *verb)
{
	buf_printf(b, "%s{\"request_%s\":{", b->len > 0 ? "," : "", verb);
}

static void
range_step(struct buf *b, const char *verb, const char *prefix,
    const char *from, const char *before)
{
	begin_step(b, verb);
	put_range(b, prefix, from, before);
	buf_printf(b, "}}");
}

void
txn_get(struct txn *t, const char *name)
{
	range_step(&t->steps, "range", t->prefix, name, NULL);
}

void
txn_put(struct txn *t, const char *name, const void *value, size_t len,
    int64_t lease)
{
	begin_step(&t->steps, "put");
	put_key(&t->steps, "key", t->prefix, name);
	buf_printf(&t->steps, ",\"lease\":\"%lld\",", (long long)lease);
	put_base64(&t->steps, "value", value, len);
	buf_printf(&t->steps, "}}");
}

void
txn_remove(struct txn *t, const char *name)
{
	txn_remove_range(t, name, NULL);
}

void
txn_remove_range(struct txn *t, const char *from, const char *before)
{
	range_step(&t->steps, "delete_range", t->prefix, from, before);
}

void
txn_remove_folder(struct txn *t, const char *folder)
{
	struct name end;

	txn_remove_range(t, folder, end_of(&end, folder));
}

static void
put_list(struct buf *b, const char *before, struct buf *list)
{
	buf_printf(b, "%s[", before);
	buf_put(b, list->data, list->len);
	buf_u8(b, ']');
	b->failed |= list->failed;
	buf_free(list);
}

void
query_txn(struct buf *b, struct txn *t)
{
	struct buf otherwise = { 0 };
	struct name end;

	end_of(&end, KEY_STATE);
	if (t->reads_state)
		range_step(&t->steps, "range", t->prefix, KEY_STATE, end.text);
	if (t->reads_state && t->tests.len > 0)
		range_step(&otherwise, "range", t->prefix, KEY_STATE, end.text);
	buf_reserve(b, t->tests.len + t->steps.len + otherwise.len + 64);
	put_list(b, "{\"compare\":", &t->tests);
	put_list(b, ",\"success\":", &t->steps);
	put_list(b, ",\"failure\":", &otherwise);
	buf_u8(b, '}');
}

void
query_watch(struct buf *b, const char *prefix, int64_t from)
{
	struct name end;

	buf_printf(b, "{\"create_request\":{");
	put_range(b, prefix, KEY_STATE, end_of(&end, KEY_STATE));
	buf_printf(b, ",\"start_revision\":\"%lld\"}}", (long long)from);
}

void
query_grant(struct buf *b, int seconds)
{
	buf_printf(b, "{\"TTL\":\"%d\"}", seconds);
}

void
query_lease(struct buf *b, int64_t lease)
{
	buf_printf(b, "{\"ID\":\"%lld\"}", (long long)lease);
}

void
query_login(struct buf *b, const char *user, const char *password)
{
	buf_printf(b, "{\"name\":");
	buf_json(b, user);
	buf_printf(b, ",\"password\":");
	buf_json(b, password);
	buf_u8(b, '}');
}
