/* Classifies a list's headings and cells by the words in them. */
#ifndef IMPORT_LABEL_H
#define IMPORT_LABEL_H

#include <stdbool.h>
#include <stdint.h>

/* A label is a set of these. */
enum {
	LABEL_HOST = 1 << 0,
	LABEL_SUBSYSTEM = 1 << 1,
	LABEL_PEER = 1 << 2,
	LABEL_PARTNER = 1 << 3, /* a peer, if another column is the owner */
	LABEL_KEY = 1 << 4,
	LABEL_NQN = 1 << 5,
	LABEL_BARE = 1 << 6,	   /* exactly one known word */
	LABEL_CONTROLLER = 1 << 7, /* its secret is stored under a host */
	LABEL_PORT = 1 << 8,	   /* where a subsystem is reached */
	LABEL_NOTE = 1 << 9,
	LABEL_FORMER = 1 << 10, /* another name of the row's owner */
	LABEL_SIDES = LABEL_HOST | LABEL_SUBSYSTEM
};

unsigned label_of(const char *);
/* A hash of the unknown words, which might change the owner; 0 if none. */
uint32_t qualifier_of(const char *);
/* True for "-n" or "--nqn", also with a word processor's dashes. */
bool is_option(const char *);
/* False for an option, a placeholder or other text that cannot be a name. */
bool may_be_name(const char *);

#endif
