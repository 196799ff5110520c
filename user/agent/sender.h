/* Whom a message from another agent counts for. */
#ifndef AGENT_SENDER_H
#define AGENT_SENDER_H

#include "agent/context.h"

/*
 * `frame` is an ETHERTYPE_OVERLAY_PUNT, whose message was sent with REQUEST_DIRECT and gives
 * `claimed` as its sender's BFR-id. Returns the id that the sender has in our tables, or 0 if the
 * message is to be ignored. One in another host's name is counted as `join_refused`.
 */
unsigned int message_sender(const struct context *context, const uint8_t *frame, size_t size,
			    unsigned int claimed);

#endif
