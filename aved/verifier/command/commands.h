/* The jobs that read or change the keystore, in the store's thread. */
#ifndef VERIFIER_COMMANDS_H
#define VERIFIER_COMMANDS_H

#include "aved/verifier/job/job.h"

job_function edit_add, edit_remove, edit_enable, edit_set, edit_retire;
job_function edit_unset, edit_add_family, run_expire, run_retire;
job_function run_import, run_backup, run_restore, list_entities, list_audit;
job_function list_keys, note_backup, trim_audit;
job_function edit_delegation, list_delegations;

/* keys.c: changing a record's keys. */
/* The stamp that a key is to have; see struct keyrow. */
uint64_t stamp_for(const struct job *, const struct record *, const char *peer,
    const struct key *);
/* This and the next return 0 or -1. */
int put_key(struct job *, struct record *, const char *peer, const struct key *,
    uint64_t stamp);
/* Makes the old key outgoing; if there is none, the key that served instead. */
int begin_grace(struct job *, struct record *, const char *peer,
    const struct key *);
/* True if another key is already outgoing, which begin_grace() would drop. */
bool grace_is_running(const struct job *, const struct record *,
    const char *peer, const struct key *);
/* The first word of avectl's commands for such a key, as in "psk set". */
const char *key_noun(const struct record *, enum key_kind);
/* Adds what happened to a key to the audit trail. 0 or -1. */
int audit_key(struct job *, const struct record *, enum key_kind,
    const char *verb, const char *peer, uint32_t grace);

/* advice.c: warns about surprises in the job's changes so far. */
void job_advise(struct job *);
/* Warns if a family of that table admits a name that is removed. */
void advise_still_admitted(struct job *, const struct table *, const char *nqn);
/* Warns if leaving a damaged record out of a backup would admit more names. */
void advise_left_out(struct job *, const struct entity *);
/* Warns about the members whose key changes as a family is added or removed. */
void advise_members(struct job *, bool coming);

/* rotation.c: the secrets with which delegated subsystems answer hosts. */
/* Refuses a delegation while it is unknown which secret a host holds. */
int rotation_check_delegation(struct job *, const struct record *);
/* Says which response the hosts of the job get during a grace period. */
void advise_rotation(struct job *);

/* duplicates.c: warns about one key in two places. */
void advise_duplicate_keys(struct job *);

/*
 * revived.c: lists what putting that record in place of old revives, if the
 * families will be those of "after". 0 or -1.
 */
int report_revived(struct job *, const struct table *after,
    const struct record *old, const struct record *);

#endif
