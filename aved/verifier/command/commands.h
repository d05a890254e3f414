/* The jobs that read or change the keystore, in the store's thread. */
#ifndef VERIFIER_COMMANDS_H
#define VERIFIER_COMMANDS_H

#include "aved/verifier/job/job.h"

job_function edit_add, edit_remove, edit_enable, edit_set, edit_retire;
job_function edit_unset, edit_add_family, run_expire, run_retire;
job_function run_import, run_backup, run_restore, list_entities, list_audit;
job_function list_keys, note_backup, trim_audit;

/* keys.c: changing a record's keys. Both return 0 or -1. */
int put_key(struct job *, struct record *, const char *peer,
    const struct key *);
/* Makes the key that this one replaces, or its stand-in, the outgoing one. */
int begin_grace(struct job *, struct record *, const char *peer,
    const struct key *);
/* True if that would drop a third key, and so lock someone out. */
bool grace_is_running(const struct job *, const struct record *,
    const char *peer, const struct key *);
/* The first word of the commands for such a key. */
const char *key_noun(const struct record *, enum key_kind);
/* Adds what happened to a key to the audit trail. 0 or -1. */
int audit_key(struct job *, const struct record *, enum key_kind,
    const char *verb, const char *peer, uint32_t grace);

/* advice.c: warns about what the changes so far enrol. */
void job_advise(struct job *);
/* Warns if a family of that table admits a name that is removed. */
void advise_still_admitted(struct job *, const struct table *, const char *nqn);
/* Warns if a backup without that damaged record admits names that it bars. */
void advise_left_out(struct job *, const struct entity *);
/* Warns about whose key changes as the command's family comes or goes. */
void advise_members(struct job *, bool coming);

/* twins.c: the part of that which is about one key in two places. */
void advise_duplicate_keys(struct job *);

/*
 * revived.c: lists what putting that record in place of old revives, if the
 * families will be those of "after". 0 or -1.
 */
int report_revived(struct job *, const struct table *after,
    const struct record *old, const struct record *);

#endif
