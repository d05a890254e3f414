/* The numbers of NVMe that our controllers and hosts need. */
#ifndef NVME_H
#define NVME_H

#define NVME_PORT 4420
#define NVME_DISCOVERY_PORT 8009
#define NVME_COMMAND_LEN 64
#define NVME_COMPLETION_LEN 16
#define NVME_IDENTIFY_LEN 4096

/* Offsets in a command. */
enum {
	SQE_OPCODE = 0,
	SQE_FLAGS = 1,
	SQE_ID = 2,
	SQE_FABRICS_TYPE = 4,
	SQE_SGL_OFFSET = 24,
	SQE_SGL_LENGTH = 32,
	SQE_SGL_TYPE = 39,
	SQE_DWORD10 = 40
};

/* Offsets in a completion. */
enum {
	CQE_HEAD = 8,
	CQE_QUEUE = 10,
	CQE_ID = 12,
	CQE_STATUS = 14
};

enum {
	SQE_FUSED = 0x03,
	SQE_PSDT = 0xc0, /* both bits together are reserved */
	SQE_USES_SGL = 0x40,
	SGL_IN_CAPSULE = 0x01,
	SGL_TRANSPORT = 0x5a
};

enum {
	OP_GET_LOG_PAGE = 0x02,
	OP_IDENTIFY = 0x06,
	OP_SET_FEATURES = 0x09,
	OP_GET_FEATURES = 0x0a,
	OP_ASYNC_EVENT = 0x0c,
	OP_KEEP_ALIVE = 0x18,
	OP_FABRICS = 0x7f
};

enum {
	FABRICS_PROPERTY_SET = 0x00,
	FABRICS_CONNECT = 0x01,
	FABRICS_PROPERTY_GET = 0x04,
	FABRICS_AUTH_SEND = 0x05,
	FABRICS_AUTH_RECEIVE = 0x06,
	FABRICS_DISCONNECT = 0x08,
	FABRICS_VENDOR = 0xc0 /* and all above it */
};

#define IDENTIFY_CONTROLLER 1	    /* CNS */
#define LOG_INDEX_OFFSET (1U << 23) /* in dword 14 */

/* Offsets in the data of Identify Controller. */
enum {
	ID_CTRATT = 96,
	ID_SUBNQN = 768,
	ID_IOCCSZ = 1792
};

#define CTRATT_TBKAS 0x40
#define NQN_FIELD_LEN 256

/* Offsets in Connect's data. */
enum {
	CONNECT_CNTLID = 16,
	CONNECT_SUBNQN = 256,
	CONNECT_HOSTNQN = 512,
	CONNECT_DATA_LEN = 1024
};

#define CNTLID_DYNAMIC 0xffff
/* In Connect's result. */
#define CONNECT_WANTS_AUTH (1U << 17)
#define CONNECT_WANTS_TLS (1U << 18)
/* Dword 10 of Authentication Send and Receive. */
#define AUTH_PROTOCOL 0xe9010100U

enum {
	PROPERTY_CAP = 0x00,
	PROPERTY_VS = 0x08,
	PROPERTY_CC = 0x14,
	PROPERTY_CSTS = 0x1c
};

enum {
	CC_ENABLE = 1,
	CC_SHUTDOWN = 3 << 14,
	CC_ENTRY_SIZES = 0x460000,
	CSTS_READY = 1,
	CSTS_SHUT_DOWN = 2 << 2
};

enum {
	LOG_SUPPORTED = 0x00,
	LOG_DISCOVERY = 0x70,
	LOG_AVE = 0x72,
	LOG_RETAIN_EVENT = 1 << 15 /* RAE, in dword 10 */
};

/* The status code, with its type above it. */
enum nvme_status {
	NVME_SUCCESS = 0x000,
	NVME_INVALID_OPCODE = 0x001,
	NVME_INVALID_FIELD = 0x002,
	NVME_INTERNAL_ERROR = 0x006,
	NVME_SEQUENCE_ERROR = 0x00c,
	NVME_SGL_LENGTH = 0x00f,
	NVME_SGL_TYPE = 0x011,
	NVME_SGL_OFFSET = 0x016,
	NVME_TRANSPORT_ERROR = 0x022,
	NVME_EVENT_LIMIT = 0x105,
	NVME_INVALID_LOG_PAGE = 0x109,
	NVME_NOT_SAVEABLE = 0x10d,
	NVME_CONNECT_FORMAT = 0x180,
	NVME_CONNECT_BUSY = 0x181,
	NVME_CONNECT_PARAMETER = 0x182,
	NVME_CONNECT_HOST = 0x184,
	NVME_QUEUE_TYPE = 0x185,
	NVME_AUTH_REQUIRED = 0x191,
	NVME_STATUS_MASK = 0x7ff,
	NVME_DO_NOT_RETRY = 0x4000
};

/* The feature that enables events, and its bit for a change of page 72h. */
#define FEATURE_EVENTS 0x0b
#define EVENT_AVES (1U << 29)

#endif
