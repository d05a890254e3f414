/*
 * The messages between the verifier and the replicator. The replicator keeps a
 * ledger in etcd: a head, numbered entries, a snapshot, each node's report, and
 * a log of keys' uses, in numbered pages with a tip. All are encrypted by the
 * verifier, which trusts only what it can authenticate.
 */
#ifndef LEDGER_H
#define LEDGER_H

#include "aved/protocol.h"

#define LEDGER_HEAD_MAX 255
#define LEDGER_REPORT_MAX 1024
#define LEDGER_BLOB_MAX (1U << 30) /* an entry or a snapshot */
#define LEDGER_PAGE_MAX (512U << 10)
#define LEDGER_TEXT_MAX 511
#define LEDGER_NODES_MAX 64

/*
 * A request begins with a nonzero serial (u32) and a timeout in ms (u32): how
 * long etcd's members are tried without progress. Its blob (an entry or a
 * snapshot), if any, precedes it in LEDGER_PARTs. Each request gets one
 * LEDGER_RESULT, after the parts of any blob fetched. A request cancels the one
 * before it, but LEDGER_PUT_SNAPSHOT runs beside the others and cancels only
 * its own kind. A head is a length (u8) and that many bytes; 0 is none.
 */
enum {
	/* Both ways. */
	LEDGER_PART = MSG_LEDGER, /* a serial, and the next bytes of its blob */

	/* Requests. */
	/* Takes a generation (u64). Fetches that entry, and the head as it was
	 * then. */
	LEDGER_FETCH,
	/* Reads the head and the snapshot atomically. */
	LEDGER_FETCH_SNAPSHOT,
	/*
	 * A generation, the old head and the new. Stores the blob as that entry
	 * and moves the head, if the old head is still there.
	 */
	LEDGER_APPEND,
	/*
	 * A generation, a head, and "replace" (u8). Resets the ledger to that
	 * head, the blob as snapshot, and no entries or uses. Reports stay.
	 * Without "replace", it fails if etcd already has a head.
	 */
	LEDGER_INIT,
	/*
	 * A generation and its head. Makes the blob the snapshot and removes
	 * the entries up to there, if that entry is still there with that head.
	 */
	LEDGER_PUT_SNAPSHOT,
	/* A node's name (string). Removes the report of a dead node. */
	LEDGER_FORGET,
	/*
	 * No serial and no result: this node's report. The latest is kept in
	 * etcd, and is put back if etcd loses it while the node is live.
	 */
	LEDGER_REPORT,

	/* From the replicator. */
	LEDGER_PROGRESS, /* a serial: a piece of its blob has moved */
	LEDGER_RESTART,	 /* a serial: discard the parts received */
	/*
	 * A serial, an enum ledger_outcome (u8), the head, the snapshot's
	 * generation (u64), and a string that says what went wrong. The head
	 * and the generation are those that a fetch found.
	 */
	LEDGER_RESULT,
	/*
	 * The head, and the snapshot's generation. Sent when either changes,
	 * and each second after a linearizable read. The first follows a
	 * LEDGER_NODE for every node, once this node holds its lease or has
	 * found that etcd grants none.
	 */
	LEDGER_HEAD,
	/*
	 * Members that answer (u8), all members (u8), the worst error or ""
	 * (string), and whether etcd takes writes (u8).
	 */
	LEDGER_HEALTH,
	/*
	 * A node's name (string), "live" (u8), and then its report, if any.
	 * Sent when either changes. All earlier changes are sent before the
	 * result of a fetch or an append.
	 */
	LEDGER_NODE,

	/* The log of uses. Its tip has the form of a head. */
	/* A request like LEDGER_FETCH, for the page of that number. */
	LEDGER_FETCH_USES,
	/*
	 * A request like LEDGER_APPEND, with a page's number, the old tip and
	 * the new. Removes all later pages.
	 */
	LEDGER_APPEND_USES,
	/* From the replicator: the tip, when it changes. At first it is none.
	 */
	LEDGER_USES_TIP
};

enum ledger_outcome {
	LEDGER_DONE,
	LEDGER_ABSENT,	  /* a fetch read the head, but found no blob */
	LEDGER_OVERTAKEN, /* the condition did not hold */
	LEDGER_DENIED,	  /* etcd refuses, and trying again will not help */
	LEDGER_SILENT, /* no member decided in time; a write may still land */
	LEDGER_OUTCOMES
};

/* The alphabet is small, as names appear in etcd keys, logs and metrics. */
static inline bool
node_name_valid(const char *name)
{
	size_t len = strspn(name,
	    "abcdefghijklmnopqrstuvwxyz"
	    "ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_");

	return len > 0 && len < NODE_NAME_SIZE && name[len] == '\0';
}

#endif
