/* The frame decoder, with and without a topology. The input starts with the ethertype. */
#include "proto/frame.h"

#include "topology/topology.h"

static const char file[] =
	"{\"nodes\": [{\"id\": 1, \"bfr_id\": 300, \"ubier\": true, \"bift_ids\": {\"base\": 16}}],"
	"\"subdomains\": [{}, {\"id\": 1, \"encap\": \"bi6\", \"bsl\": 384, \"bi6\": "
	"{\"locators\": \"fd00:1::/48\", \"bitstring\": \"srh\"}}, {\"id\": 2, \"encap\": \"bi6\", "
	"\"bi6\": "
	"{\"locators\": [\"fd00:2::/33\", \"fd00:3::/33\", \"fd00:4::/33\", \"fd00:5::/33\"], "
	"\"function_bits\": 3}}]}";

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static struct topology *topology;
	static struct findings findings;

	if (!topology)
		topology = topology_read(file, sizeof(file) - 1, &(struct read_options){ 0 },
					 &findings);
	if (!topology)
		__builtin_trap();
	for (int i = 0; i < 2 && size >= 2; i++)
		json_decref(frame_decode(get16(data), data + 2, size - 2, i ? topology : NULL));
	return 0;
}
