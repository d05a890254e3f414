/* The Fabrics commands: Connect, and the properties. */
#include "avediscd/worker/worker.h"

/* Queue size, contiguous queues, 7.5 s to get ready, the NVM command set. */
#define CAPABILITIES \
	((QUEUE_ENTRIES - 1) | 1U << 16 | 15U << 24 | UINT64_C(1) << 37)

static bool
take_id(struct controller *c)
{
	struct disc_worker *w = c->worker;

	for (size_t tries = 1; tries < CONTROLLER_IDS; tries++) {
		w->last_id = (uint16_t)(w->last_id % (CONTROLLER_IDS - 1) + 1);
		if (!w->ids[w->last_id]) {
			c->id = w->last_id;
			w->ids[c->id] = true;
			return true;
		}
	}
	return false;
}

static int
choose_name(struct controller *c, struct nvme_cmd *o)
{
	const char *asked = c->connect.subsystem;
	struct disc_worker *w = c->worker;
	const char *why = "that is not our NQN";

	for (c->name = 0; c->name < LOGINS; c->name++) {
		if (strncmp(asked, worker_nqn(&w->now, c->name), NQN_SIZE) != 0)
			continue;
		if (!worker_authenticates(w) || w->now.logins[c->name] != NULL)
			return NVME_SUCCESS;
		why = "no \"authenticate\" line gives that NQN a key";
	}
	c->name = LOGIN_OWN;
	w->refusal_counts[REFUSAL_UNKNOWN_SUBSYSTEM]++;
	if (ratelimit_take(&w->refusals))
		log_warning("%s: Connect to %s refused: %s",
		    ADDRESS_TEXT(&c->conn.from),
		    NQN_QUOTE(asked, strnlen(asked, NQN_SIZE)), why);
	return connect_refuse(o, PARAMETER_SUBSYSTEM);
}

/* Decides on a Connect that is in order. */
static int
admit(struct controller *c, uint64_t *result)
{
	struct disc_worker *w = c->worker;
	const struct login *l = w->now.logins[c->name];

	/* A host does not retry its first Connect, so it is worth the wait. */
	if ((c->connecting = l != NULL && l->reach == REACH_OPENING))
		return DEFERRED;
	if (worker_authenticates(w) && (l == NULL || l->reach != REACH_UP)) {
		w->refusal_counts[l != NULL ? login_refusal(l) :
					      REFUSAL_NO_AVE]++;
		return NVME_CONNECT_BUSY;
	}
	if (w->established >= w->now.settings.max_connections || !take_id(c)) {
		w->refusal_counts[REFUSAL_FULL]++;
		controller_end(c, "max connections reached");
		return NVME_CONNECT_BUSY;
	}
	controller_reset_events(c);
	c->queue.head = 1;
	c->stage = UNAUTHENTICATED;
	*result = c->id;
	if (worker_authenticates(w))
		*result |= CONNECT_WANTS_AUTH;
	else if (controller_establish(c) && w->role.verbose &&
	    ratelimit_take(&w->successes))
		log_info("%s: %s connected", ADDRESS_TEXT(&c->conn.from),
		    HOST_QUOTED(c));
	return NVME_SUCCESS;
}

static int
connect_admin(struct controller *c, struct nvme_cmd *o)
{
	struct disc_worker *w = c->worker;
	const struct connect *asked = &c->connect;
	int status = connect_take(&c->queue, o, &c->connect);

	if (status != NVME_SUCCESS)
		return status;
	if (asked->queue != 0)
		return connect_refuse(o, PARAMETER_QUEUE);
	if (asked->entries > QUEUE_ENTRIES)
		return connect_refuse(o, PARAMETER_SIZE);
	if (asked->controller != CNTLID_DYNAMIC)
		return connect_refuse(o, PARAMETER_CONTROLLER);
	if ((status = choose_name(c, o)) != NVME_SUCCESS)
		return status;
	/* Hosts know the controller's secret, so its name proves nothing. */
	if (worker_authenticates(w) &&
	    (strcmp(asked->host, w->now.settings.nqn) == 0 ||
		strcmp(asked->host, NQN_DISCOVERY) == 0)) {
		w->refusal_counts[REFUSAL_INVALID]++;
		controller_end(c, "a host cannot have the controller's name");
		return NVME_CONNECT_HOST;
	}
	c->keep_alive = asked->keep_alive;
	return admit(c, &o->result);
}

void
fabrics_resume(struct controller *c)
{
	uint64_t result = 0;
	int status;

	if (c->connecting && !c->ending &&
	    (status = admit(c, &result)) != DEFERRED)
		controller_resume(c, c->connect.id, result, status);
}

static int
property_get(struct controller *c, struct nvme_cmd *o)
{
	if ((DWORD(o, 10) & 7) != (DWORD(o, 11) == PROPERTY_CAP))
		return NVME_INVALID_FIELD;
	switch (DWORD(o, 11)) {
	case PROPERTY_CAP:
		o->result = CAPABILITIES;
		break;
	case PROPERTY_VS:
		o->result = NVME_VERSION;
		break;
	case PROPERTY_CC:
		o->result = c->configuration;
		break;
	case PROPERTY_CSTS:
		o->result = c->status;
		break;
	default:
		return NVME_INVALID_FIELD;
	}
	return NVME_SUCCESS;
}

static int
property_set(struct controller *c, struct nvme_cmd *o)
{
	if ((DWORD(o, 10) & 7) != 0 || DWORD(o, 11) != PROPERTY_CC)
		return NVME_INVALID_FIELD;
	c->configuration = DWORD(o, 12);
	c->status = (c->configuration & CC_ENABLE ? CSTS_READY : 0) |
	    (c->configuration & CC_SHUTDOWN ? CSTS_SHUT_DOWN : 0);
	if (c->status != CSTS_READY)
		controller_reset_events(c);
	return NVME_SUCCESS;
}

int
fabrics_execute(struct controller *c, struct nvme_cmd *o)
{
	uint8_t type = o->sqe[SQE_FABRICS_TYPE];

	if ((type == FABRICS_CONNECT) != (c->stage == AWAITING_CONNECT))
		return NVME_SEQUENCE_ERROR;
	if (type == FABRICS_CONNECT)
		return connect_admin(c, o);
	if ((type == FABRICS_AUTH_SEND || type == FABRICS_AUTH_RECEIVE) &&
	    c->worker->now.logins[c->name] != NULL) {
		return type == FABRICS_AUTH_SEND ? auth_send(c, o) :
						   auth_receive(c, o);
	}
	if (c->stage != ESTABLISHED)
		return NVME_AUTH_REQUIRED;
	switch (type) {
	case FABRICS_PROPERTY_GET:
		return property_get(c, o);
	case FABRICS_PROPERTY_SET:
		return property_set(c, o);
	case FABRICS_AUTH_SEND:
	case FABRICS_AUTH_RECEIVE:
		return NVME_INVALID_OPCODE;
	case FABRICS_DISCONNECT:
		return NVME_QUEUE_TYPE;
	default:
		return type >= FABRICS_VENDOR ? NVME_INVALID_OPCODE :
						NVME_INVALID_FIELD;
	}
}
