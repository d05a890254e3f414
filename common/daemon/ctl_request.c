#include <stdarg.h>
#include <stdio.h>

#include "common/daemon/ctl_request.h"

void
call_init(struct call *c, struct role *role)
{
	c->role = role;
	TAILQ_INIT(&c->replies);
}

void
call_rewind(struct call *c)
{
	struct reply *r, *next;

	TAILQ_FOREACH_SAFE(r, &c->replies, entry, next)
		free(r);
	TAILQ_INIT(&c->replies);
	buf_free(&c->fields);
	c->failed = false;
	c->err.code = ERROR_FAILED;
}

void
call_clear(struct call *c)
{
	call_rewind(c);
	buf_free(&c->upload);
	/* It holds no key, and is too large to wipe without holding others up.
	 */
	free(c->download.data);
}

void
call_finish(struct call *c)
{
	c->finished(c);
}

static void
run_out(struct call *c)
{
	fail(&c->err, "out of memory");
	c->failed = true;
}

void
call_reply(struct call *c, uint32_t type, const void *bytes, size_t len)
{
	struct reply *r = malloc(sizeof(*r) + len);

	if (r == NULL) {
		run_out(c);
		return;
	}
	r->type = type;
	r->len = len;
	if (len > 0)
		memcpy(r->bytes, bytes, len);
	TAILQ_INSERT_TAIL(&c->replies, r, entry);
}

static void
reply_fields(struct call *c, uint32_t type)
{
	if (c->fields.failed)
		run_out(c);
	else
		call_reply(c, type, c->fields.data, c->fields.len);
	buf_reset(&c->fields);
}

void
call_record(struct call *c)
{
	reply_fields(c, CTL_RECORD);
}

void
call_list(struct call *c, const char *name)
{
	buf_str(&c->fields, name);
	reply_fields(c, CTL_LIST);
}

void
call_warn(struct call *c, const char *fmt, ...)
{
	char text[CTL_TEXT_MAX + 1];
	va_list ap;

	va_start(ap, fmt);
	vsnprintf(text, sizeof(text), fmt, ap);
	va_end(ap);
	buf_str(&c->fields, text);
	reply_fields(c, CTL_WARNING);
}

void
call_fault(struct call *c, size_t number, const char *text)
{
	buf_u32(&c->fields, number);
	buf_str(&c->fields, text);
	reply_fields(c, CTL_FAULT);
}

void
call_sample(struct call *c, const struct metric *f, const char *suffix,
    const char *label_value, enum field_type type, uint64_t value)
{
	char name[64];

	strlcpy(name, f->name, sizeof(name));
	strlcat(name, suffix, sizeof(name));
	field_text(&c->fields, "name", name);
	field_text(&c->fields, "label", label_value != NULL ? f->label : NULL);
	field_text(&c->fields, "label_value", label_value);
	field_number(&c->fields, "value", type, (int64_t)value);
	field_text(&c->fields, "family", f->name);
	field_text(&c->fields, "type", f->type);
	field_text(&c->fields, "help", f->help);
	call_record(c);
}

void
call_count(struct call *c, const struct metric *f, const char *label,
    uint64_t value)
{
	call_sample(c, f, "", label, FIELD_NUMBER, value);
}

void
call_counts(struct call *c, const struct metric *f, const char *const *labels,
    const uint64_t *values, size_t count)
{
	for (size_t i = 0; i < count; i++)
		call_count(c, f, labels[i], values[i]);
}
