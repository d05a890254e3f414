#include <fnmatch.h>
#include <stdarg.h>
#include <stdio.h>

#include "common/daemon/ctl_request.h"

void
ctl_request_init(struct ctl_request *c, struct role *role)
{
	c->role = role;
	TAILQ_INIT(&c->replies);
}

void
ctl_request_rewind(struct ctl_request *c)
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
ctl_request_clear(struct ctl_request *c)
{
	ctl_request_rewind(c);
	buf_free(&c->upload);
	/* A download holds no key, and wiping it would stall the loop. */
	free(c->download.data);
}

void
ctl_finish(struct ctl_request *c)
{
	c->finished(c);
}

bool
ctl_covers(const struct ctl_request *c, const char *nqn)
{
	return c->scope == NULL || fnmatch(c->scope, nqn, 0) == 0;
}

static void
fail_no_memory(struct ctl_request *c)
{
	fail(&c->err, "out of memory");
	c->failed = true;
}

void
ctl_reply(struct ctl_request *c, uint32_t type, const void *bytes, size_t len)
{
	struct reply *r = malloc(sizeof(*r) + len);

	if (r == NULL) {
		fail_no_memory(c);
		return;
	}
	r->type = type;
	r->len = len;
	if (len > 0)
		memcpy(r->bytes, bytes, len);
	TAILQ_INSERT_TAIL(&c->replies, r, entry);
}

static void
reply_fields(struct ctl_request *c, uint32_t type)
{
	if (c->fields.failed)
		fail_no_memory(c);
	else
		ctl_reply(c, type, c->fields.data, c->fields.len);
	buf_reset(&c->fields);
}

void
ctl_record(struct ctl_request *c)
{
	reply_fields(c, CTL_RECORD);
}

void
ctl_list(struct ctl_request *c, const char *name)
{
	buf_str(&c->fields, name);
	reply_fields(c, CTL_LIST);
}

void
ctl_warn(struct ctl_request *c, const char *fmt, ...)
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
ctl_fault(struct ctl_request *c, size_t number, const char *text)
{
	buf_u32(&c->fields, number);
	buf_str(&c->fields, text);
	reply_fields(c, CTL_FAULT);
}

void
ctl_sample(struct ctl_request *c, const struct metric *f, const char *suffix,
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
	ctl_record(c);
}

void
ctl_count(struct ctl_request *c, const struct metric *f, const char *label,
    uint64_t value)
{
	ctl_sample(c, f, "", label, FIELD_NUMBER, value);
}

void
ctl_counts(struct ctl_request *c, const struct metric *f,
    const char *const *labels, const uint64_t *values, size_t count)
{
	for (size_t i = 0; i < count; i++)
		ctl_count(c, f, labels[i], values[i]);
}
