#include "agent/sender.h"

#include "dataplane/counters.h"
#include "topology/host_ids.h"

/*
 * A host gives its own BFR-id, which others may share, so it is known by the source of its tunnel.
 * A relay puts its own address there, but passes on no report that has its own BFIR-id: see
 * speaks_for_us() in bpf/tc/parse.h. BI6 has no BFIR-id, and keeps the source from end to end.
 *
 * Outside a cluster, a message may have crossed other routers, so it is taken at its word.
 */
unsigned int message_sender(const struct context *context, const uint8_t *frame, size_t size,
			    unsigned int claimed)
{
	const struct topology *topology = context->topology;
	const struct subdomain *sd = topology->overlay.subdomain;
	struct ip source;
	uint32_t host;

	if (!sd || size < ETHER_LEN + sizeof(source))
		return 0;
	if (!topology->cluster)
		return claimed <= sd->max_bfr_id ? claimed : 0;
	source = ip_from(frame + size - sizeof(source), sizeof(source));
	host = host_at(topology, &source);
	/* It may have been taken off the list while its message was waiting. */
	if (host == NONE)
		return 0;
	if (claimed == own_bfr_id(topology, host, sd) &&
	    (is_bi6(sd) || claimed == get16(frame + PUNTED_BFIR_ID)))
		return node_bfr_id(topology, host, sd);
	if (context->router->live)
		counter_add(context->router->live, DROP_JOIN_REFUSED, 1);
	return 0;
}
