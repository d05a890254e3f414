/* Why a handshake, a verdict or a connection ended as it did, in words. */
#ifndef CAUSE_H
#define CAUSE_H

#include "aved/verifier/table/entity.h"

enum {
	STAGE_HANDSHAKE = 1,
	STAGE_VERDICT = 2,
	STAGE_CLOSE = 4
};

extern const struct cause_info {
	int stages; /* a mask of those at which it can arise */
	const char *name, *text;
} causes[CAUSES];

/* Counts a failure against an entity, which may be NULL. */
void cause_note_failure(struct entity *, enum cause, int64_t now);
/* Names the entity that differs only in case, or is "". Valid in the block. */
#define CAUSE_HINT(near) cause_hint((char[NQN_QUOTED_SIZE + 32]){ 0 }, near)
const char *cause_hint(char *to, const struct entity *near);

#endif
