/* Whatever the neighbours send, what IS-IS sends is sound, and its database gives tables. */
#include <stdlib.h>
#include <string.h>

#include "isis/network.h"
#include "tables/tables.h"
#include "topology/topology.h"

static const char file[] =
	"{\"isis\": {\"net\": \"49.0001.0000.0000.0001.00\", \"max_lsps\": 12,"
	"\"interfaces\": {\"name\": \"lan\", \"lan\": true}},"
	"\"subdomains\": [{\"bsl\": [256, 64], \"mismatch\": \"tunnel\"}, {\"id\": 1}],"
	"\"nodes\": [{\"id\": \"A\", \"prefix\": \"10.0.0.1\", \"bfr_id\": 1, \"ubier\": true,"
	"\"core\": [\"link\", \"lan\"]}]}";

static bool check_sent(void *context, const struct circuit *circuit, struct bytes bytes)
{
	struct pdu pdu;

	(void)context;
	if (pdu_parse(bytes, &pdu) || bytes.size + LLC_SIZE > circuit->link.mtu)
		abort();
	return true;
}

static void ignore(void *context, const char *news)
{
	(void)context;
	(void)news;
}

static struct topology *model_of(struct isis *isis)
{
	struct isis_learnt learnt = { .self = isis->prefix, .isis = isis };
	struct findings findings = { 0 };
	struct topology *topology = topology_read(
		file, strlen(file), &(struct read_options){ .learnt = &learnt }, &findings);

	if (!topology)
		abort();
	findings_free(&findings);
	return topology;
}

static void start(struct isis *isis)
{
	struct circuit_link link = { .index = 1, .mtu = 700, .mac = { { 2, 0, 0, 0, 0, 1 } } };
	struct topology *topology = model_of(isis);

	isis_configure(isis, topology->isis);
	EACH_VALUE(struct circuit, circuit, &isis->circuits)
		circuit_set_link(isis, circuit, &link, NULL);
	topology_free(topology);
}

/* A bit for the circuit, one for the sender, four for a pause, and one to check the keys. */
static void receive(struct isis *isis, unsigned int how, struct bytes bytes)
{
	static const struct keys keys = { { { HMAC_MD5, 0, 1, "k" }, { HMAC_SHA_256, 1, 1, "k" } },
					  2 };
	unsigned int pause = how >> 2 & 15;
	uint8_t *exact = xcalloc(bytes.size, 1); /* so that a read past its end shows */
	static struct pdu_writer writer;
	struct pdu pdu;

	/* A change of an LSP would hardly ever keep its checksum right. */
	pdu_clear(&writer);
	pdu_put(&writer, bytes.at, bytes.size);
	if (bytes.size >= LSP_HEADER && bytes.at[4] == 20)
		lsp_set_checksum(&writer);
	bytes.at = memcpy(exact, writer.at, bytes.size);
	if (how & 0x40 && !pdu_parse(bytes, &pdu))
		keys_check(&keys, &pdu);
	isis_receive(isis, isis_circuit(isis, how & 1 ? "lan" : "link"),
		     &(struct mac){ { 2, 0, 0, 0, 0, how & 2 } }, bytes);
	isis->now += (uint64_t)pause * pause * pause * SECOND + MILLISECOND;
	isis_run(isis);
	free(exact);
}

/* The input is a key file, and also PDUs, each after its length and a byte for how it arrives. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct isis isis = { .send = check_sent,
			     .tell = ignore,
			     .now = SECOND,
			     .hostname = "A",
			     .prefix = ip_from((uint8_t[]){ 10, 0, 0, 1 }, 4) };
	struct bytes rest = { data, size }, head, pdu;
	struct topology *topology;
	struct tables *tables;
	bool *down;

	keys_parse(rest, &(struct keys){ 0 }, &(unsigned int){ 0 });
	start(&isis);
	while (bytes_take(&rest, 2, &head) && bytes_take(&rest, head.at[0], &pdu))
		receive(&isis, head.at[1], pdu);
	topology = model_of(&isis);
	down = xcalloc(topology->links.count, sizeof(*down));
	down[0] = size % 2;
	tables = tables_compute(topology, LEARNT_SELF, NULL,
				&(struct underlay){ .link_down = down });
	if (!tables)
		abort();
	tables_free(tables);
	free(down);
	topology_free(topology);
	isis_clear(&isis);
	return 0;
}
