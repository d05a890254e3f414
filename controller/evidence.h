/* A host's response, and all else that the AVE needs to judge it. */
#ifndef EVIDENCE_H
#define EVIDENCE_H

#include "common/util/hash.h"

/* This crosses processes, so it holds no pointer and no key. */
struct evidence {
	uint32_t sequence;
	uint16_t transaction;
	uint8_t hash, group, concatenation;
	/* The response is a TLS binder, as AVE_ASK_TLS_PSK describes. */
	uint8_t is_binder;
	uint8_t challenge[HASH_MAX], response[HASH_MAX];
};

#endif
