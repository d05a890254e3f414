#include <stdarg.h>
#include <stdio.h>

#include "aved/verifier/verifier.h"

struct job *
job_new(struct verifier *v, job_function *run, void (*done)(struct job *))
{
	struct job *j = vault_alloc(sizeof(*j));

	if (j == NULL)
		return NULL;
	j->verifier = v;
	j->run = run;
	j->done = done;
	j->uid = AUDIT_NOBODY;
	j->now = time(NULL);
	j->table = &v->table;
	strlcpy(j->ave, v->settings.nqn, sizeof(j->ave));
	TAILQ_INIT(&j->replies);
	return j;
}

void
job_free(struct job *j)
{
	struct reply *r, *next;

	TAILQ_FOREACH_SAFE(r, &j->replies, entry, next)
		free(r);
	buf_free(&j->upload);
	/* It is sealed, and too large to wipe without holding up verdicts. */
	free(j->download.data);
	buf_free(&j->fields);
	free(j->changes);
	vault_free(j, sizeof(*j));
}

static void
run_out(struct job *j)
{
	fail(&j->err, "out of memory");
	j->failed = true;
}

void
job_reply(struct job *j, uint32_t type, const void *bytes, size_t len)
{
	struct reply *r = malloc(sizeof(*r) + len);

	if (r == NULL) {
		run_out(j);
		return;
	}
	r->type = type;
	r->len = len;
	if (len > 0)
		memcpy(r->bytes, bytes, len);
	TAILQ_INSERT_TAIL(&j->replies, r, entry);
}

static void
reply_fields(struct job *j, uint32_t type)
{
	if (j->fields.failed)
		run_out(j);
	else
		job_reply(j, type, j->fields.data, j->fields.len);
	buf_reset(&j->fields);
}

void
job_record(struct job *j)
{
	reply_fields(j, CTL_RECORD);
}

void
job_list(struct job *j, const char *name)
{
	buf_str(&j->fields, name);
	reply_fields(j, CTL_LIST);
}

void
job_warn(struct job *j, const char *fmt, ...)
{
	char text[CTL_TEXT_MAX + 1];
	va_list ap;

	va_start(ap, fmt);
	vsnprintf(text, sizeof(text), fmt, ap);
	va_end(ap);
	buf_str(&j->fields, text);
	reply_fields(j, CTL_WARNING);
}

void
job_fault(struct job *j, size_t number, const char *text)
{
	buf_u32(&j->fields, number);
	buf_str(&j->fields, text);
	reply_fields(j, CTL_FAULT);
}

struct entity *
job_entity(struct job *j)
{
	const char *nqn = j->command.nqn;
	struct entity *e = table_find(j->table, nqn), *near;

	if (e != NULL)
		return e;
	if ((near = table_find_near(j->table, nqn)) != NULL)
		fail(&j->err, "%s: no such entity; %s differs in letter case",
		    nqn, entity_name(near));
	else
		fail(&j->err, "%s: no such entity", nqn);
	return NULL;
}

const char *
entity_state_name(const struct entity *e)
{
	if (e->record.damaged)
		return "damaged";
	return e->record.enabled ? "enabled" : "disabled";
}
