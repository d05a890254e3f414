#include "controller/refusal.h"

#define TLS_HANDSHAKE 22
#define TLS_MAJOR_VERSION 3

const char *const refusal_names[REFUSALS] = {
	[REFUSAL_UNAUTHENTICATED] = "unauthenticated",
	[REFUSAL_TLS] = "tls",
	[REFUSAL_INVALID] = "invalid",
	[REFUSAL_UNKNOWN_SUBSYSTEM] = "unknown_subsystem",
	[REFUSAL_FULL] = "full",
	[REFUSAL_NO_AVE] = "no_ave",
	[REFUSAL_WRONG_PSK] = "wrong_psk",
	[REFUSAL_UNKNOWN_CONTROLLER] = "unknown_controller",
	[REFUSAL_NO_AUTHENTICATOR] = "no_authenticator",
	[REFUSAL_TARGET] = "target",
	[REFUSAL_TARGET_SECRET] = "target_secret",
};

bool
is_tls_handshake(const uint8_t *p, size_t len)
{
	return len >= 2 && p[0] == TLS_HANDSHAKE && p[1] == TLS_MAJOR_VERSION;
}

const char *
connect_status_text(unsigned int status)
{
	switch (status) {
	case NVME_CONNECT_HOST:
		return "it does not allow this host to use this subsystem";
	case NVME_CONNECT_PARAMETER:
		return "it has no such subsystem on that port, no such "
		       "controller, or no room for such a queue";
	case NVME_CONNECT_BUSY:
		return "it is busy, or has no room for another controller";
	case NVME_CONNECT_FORMAT:
		return "it does not know this format of Connect";
	case NVME_SEQUENCE_ERROR:
		return "the controller is not enabled, or has that queue "
		       "already";
	case NVME_AUTH_REQUIRED:
		return "it requires TLS or authentication first";
	default:
		return "its own log may say why";
	}
}
