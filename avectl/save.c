#include "avectl/save.h"

int
save_begin(struct saving *s, struct invocation *inv, const char *path,
    mode_t mode, file_judge *judge, const char *kind)
{
	s->inv = inv;
	s->path = path;
	if (file_may_replace(path, judge, kind, &inv->err) == -1 ||
	    draft_open(&s->draft, path, mode, &inv->err) == -1)
		return fail(&inv->err, "%s: %s", path, inv->err.text);
	inv->folder = s->draft.dir;
	return 0;
}

int
save_write(struct saving *s, const void *bytes, size_t len)
{
	if (file_write(s->draft.fd, bytes, len) == -1)
		return fail_errno(&s->inv->err, "%s: cannot write", s->path);
	return 0;
}

int
save_end(struct saving *s, int result)
{
	if (result == -1)
		draft_discard(&s->draft);
	else if (draft_commit(&s->draft, &s->inv->err) == -1)
		return fail(&s->inv->err, "%s: %s", s->path, s->inv->err.text);
	return result;
}
