/* Whole files, read with a limit and written so that a crash loses nothing. */
#ifndef FILE_H
#define FILE_H

#include <limits.h>

#include "common/util/buf.h"
#include "common/util/error.h"

/*
 * Opens a regular file to be read, or returns -1. A guarded one must be ours or
 * root's, and for its owner alone, unless it is read-only and for a group.
 */
int file_open(const char *what, const char *path, bool guarded, struct error *);
/* Opens a FIFO or a device too, or returns -1. The error does not name it. */
int file_open_any(const char *path, struct error *);
/* Appends all that fd holds. More than limit bytes is an error. 0 or -1. */
int file_read(int fd, size_t limit, struct buf *, struct error *);
/* The same by path. The error does not name the path. */
int file_load(const char *path, size_t limit, struct buf *, struct error *);
/* file_load(), then text_decode(). */
int file_load_text(const char *, size_t limit, struct buf *, struct error *);
/* Writes every byte. 0, or -1 with errno. */
int file_write(int fd, const void *, size_t);

/* Raises the limit on descriptors to the hard limit, if it can. */
void file_raise_limit(void);

/* Makes a folder and, with mode 0755, its missing parents. 0 or -1. */
int file_mkdirs(const char *path, mode_t, struct error *);
/* Stores the folder part of path in PATH_MAX bytes; returns the last part. */
const char *file_split(const char *path, char *folder);

/* Recognises a kind of file by its first 1,024 bytes, or fewer. */
typedef bool file_judge(const uint8_t *, size_t);
/* Fails if the path holds another kind of file; "kind" is for the error. */
int file_may_replace(const char *path, file_judge *, const char *kind,
    struct error *);

/* A file that appears under its name complete, or not at all. */
struct draft {
	int fd, dir;
	char name[NAME_MAX + 1], temp[32];
};

/* Creates the file under a temporary name beside path. 0 or -1. */
int draft_open(struct draft *, const char *path, mode_t, struct error *);
/* Syncs the file, renames it into place, and closes the draft. 0 or -1. */
int draft_commit(struct draft *, struct error *);
/* Removes the temporary file, and closes the draft. */
void draft_discard(struct draft *);
/* All three: replaces path with these bytes. 0 or -1. */
int file_replace(const char *path, mode_t, const void *, size_t,
    struct error *);

/* Makes a durable file, unless anything has that name, even a link. 0 or -1. */
int file_create(const char *path, mode_t, const void *, size_t, struct error *);

#endif
