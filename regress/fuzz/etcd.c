/* What the replicator reads of etcd's answers. */
#include "common/util/base64.h"
#include "aved/replicator/view.h"
#include "common/util/text.h"
#include "regress/fuzz/harness.h"

static void
check_label(const struct buf *value)
{
	struct buf again = { 0 };
	struct label l;
	size_t count;

	if (label_decode(&l, BLOB_ENTRY, value) == -1)
		return;
	label_encode(&again, &l);
	HOLDS(again.len == value->len &&
	    memcmp(again.data, value->data, again.len) == 0);
	buf_free(&again);
	HOLDS(name_is_blob(NAME_OF_BLOB(&l)));
	if ((count = label_pieces(&l)) > 0)
		HOLDS(label_piece_size(&l, count - 1) > 0 &&
		    (count - 1) * PIECE_SIZE +
			    label_piece_size(&l, count - 1) ==
			l.size);
}

static void
check_view(const struct view *v)
{
	HOLDS(v->nnodes <= nitems(v->nodes) &&
	    v->nmarkers <= nitems(v->markers));
	for (const struct node *n = v->nodes; n < v->nodes + v->nnodes; n++)
		HOLDS(node_name_valid(n->name) && view_node(v, n->name) == n &&
		    (n->live || n->reported) && n->len <= sizeof(n->report));
	for (size_t i = 0; i < v->nmarkers; i++)
		HOLDS(name_is_blob(v->markers[i].blob.text));
}

static void
take(struct view *v, long status, const void *text, size_t len)
{
	char safe[4 * WHY_SIZE + 1];
	struct answer a;

	answer_parse(&a, "/aved/", status, text, len);
	HOLDS((a.kind == ANSWER_GOOD) == (a.why[0] == '\0'));
	HOLDS(a.kind != ANSWER_GOOD || status == 200);
	text_escape(safe, sizeof(safe), a.why, strlen(a.why), "");
	HOLDS(strcmp(safe, a.why) == 0 && strpbrk(a.token, "\r\n ") == NULL);
	for (size_t i = 0; i < a.count; i++)
		check_label(&a.pairs[i].value);
	if (a.kind == ANSWER_GOOD)
		(a.ranges > 0 ? view_read : view_follow)(v, &a);
	check_view(v);
	answer_free(&a);
}

/* Mutations seldom keep base64 whole, so what is in <> is encoded here. */
static void
encode_marked(struct buf *to, const uint8_t *data, size_t len)
{
	const uint8_t *end;

	for (size_t at = 0; at < len; at++) {
		if (data[at] == '<' &&
		    (end = memchr(data + at, '>', len - at)) != NULL) {
			buf_encode_base64(to, data + at + 1,
			    (size_t)(end - data) - at - 1);
			at = (size_t)(end - data);
		} else
			buf_u8(to, data[at]);
	}
}

/* The whole input is a body. So is each line, with a view that lasts. */
void
fuzz_etcd(const uint8_t *data, size_t len)
{
	static struct view v;
	struct buf text = { 0 }, back = { 0 };
	const uint8_t *end;

	buf_encode_base64(&text, data, len);
	HOLDS(buf_decode_base64(&back, (char *)text.data, text.len) == 0 &&
	    back.len == len && (len == 0 || memcmp(back.data, data, len) == 0));
	buf_free(&back);
	buf_reset(&text);

	view_read(&v, &(struct answer){ .revision = 0 });
	take(&v, 200, data, len);
	take(&v, 503, data, len);
	encode_marked(&text, data, len);
	for (size_t at = 0; at < text.len &&
	     (end = memchr(text.data + at, '\n', text.len - at)) != NULL;
	     at = (size_t)(end - text.data) + 1)
		take(&v, 200, text.data + at, (size_t)(end - text.data) - at);
	buf_free(&text);
}
