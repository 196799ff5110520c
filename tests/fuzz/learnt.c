/* Whatever is advertised and probed, there are tables, and they can be exported. */
#include <stdlib.h>
#include <string.h>

#include "bgp/learnt.h"
#include "tables/tables.h"
#include "topology/export.h"
#include "topology/topology.h"

#define BGP "{\"bgp\": {\"asn\": 1, \"peers\": [\"10.0.0.254\"]}"
#define MAX_ROUTES 8

static const char *const files[] = {
	BGP "}",
	BGP
	", \"subdomains\": [{\"bsl\": [256, 64], \"mismatch\": \"re-encapsulate\"}, {\"id\": 1}],"
	"\"flows\": {\"group\": \"239.1.1.1\", \"ingress\": \"all\", \"receivers\": \"10.0.0.2\"}}",
	BGP
	", \"subdomains\": [{\"underlay\": \"kernel\", \"encap\": \"ethernet\"},"
	"{\"id\": 1, \"underlay\": \"kernel\", \"bsl\": [256, 64], \"mismatch\": \"tunnel\"}],"
	"\"nodes\": [{\"id\": \"A\", \"prefix\": \"10.0.0.1\", \"bfr_id\": 1, \"core\": \"eth0\","
	"\"ubier\": true}]}",
};

static struct ip host(unsigned int number)
{
	return ip_from((uint8_t[]){ 10, 0, 0, number }, 4);
}

static size_t route(void *context, const struct ip *to, struct next_hop out[MAX_PATHS])
{
	(void)context;
	(void)to;
	*out = (struct next_hop){ .interface = "eth0", .gateway = host(2) };
	return 1;
}

static void check(const struct topology *topology)
{
	struct tables *tables =
		tables_compute(topology, LEARNT_SELF, NULL, &(struct underlay){ .route = route });
	json_t *json = topology_export(topology);

	if (!tables || !json_object_size(json))
		abort();
	json_decref(json);
	tables_free(tables);
}

/* The first byte picks a file. Then come pieces, each after its length: a probe, and attributes. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct bytes rest = { data, size }, head, piece;
	struct adjacent_bfr adjacent = { .interface = "eth0" };
	struct learnt learnt = { .self = host(1) };
	struct findings findings = { 0 };
	struct topology *topology;
	const char *file;
	bool asks;

	if (!bytes_take(&rest, 2, &head) || !bytes_take(&rest, head.at[1], &piece))
		return 0;
	file = files[data[0] % ARRAY_SIZE(files)];
	if (gateway_probe_parse(piece, 0, &adjacent.probe, &asks))
		*PUSH(learnt.adjacent) = adjacent;
	for (unsigned int n = 0;
	     n < MAX_ROUTES && bytes_take(&rest, 1, &head) && bytes_take(&rest, head.at[0], &piece);
	     n++)
		*PUSH(learnt.routes) =
			(struct advertisement){ host(n + 2), piece, n % 2 ? "a" : "" };
	topology = topology_read(file, strlen(file), &(struct read_options){ .learnt = &learnt },
				 &findings);
	if (!topology)
		abort();
	check(topology);
	topology_free(topology);
	findings_free(&findings);
	free(learnt.routes.at);
	free(learnt.adjacent.at);
	return 0;
}
