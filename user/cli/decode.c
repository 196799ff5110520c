/* bier decode */
#include <pcap/pcap.h>
#include <string.h>

#include "cli/cli.h"
#include "proto/frame.h"

/* Where each link-layer header has its ethertype; -1 for bare IP. */
static const struct link_type {
	int number, size, type_at;
} link_types[] = { { DLT_EN10MB, ETHER_LEN, 12 },
		   { DLT_LINUX_SLL, 16, 14 },
		   { DLT_LINUX_SLL2, 20, 0 },
		   { DLT_RAW, 0, -1 } };

static void print_fields(const json_t *frame, const char *const *keys)
{
	for (; *keys; keys++)
		if (json_object_get(frame, *keys))
			printf(" %s=%lld", *keys, number_in(frame, *keys));
}

static void print_frame(const json_t *frame)
{
	const json_t *payload = json_object_get(frame, "payload"),
		     *ids = json_object_get(frame, "bfr_ids");

	printf("%lld %s over %s", number_in(frame, "frame"), text_in(frame, "type"),
	       text_in(frame, "encap"));
	if (*text_in(frame, "source"))
		printf("%s%s %s > %s", *text_in(frame, "tunnel") ? " in " : "",
		       text_in(frame, "tunnel"), text_in(frame, "source"),
		       text_in(frame, "destination"));
	print_fields(frame, (const char *const[]){ "vlan", "bift_id", "subdomain", "si", "bsl",
						   "ttl", "entropy", "bfir_id", NULL });
	print_names(json_object_get(frame, "path"), "\n    path ", "");
	if (!payload) {
		printf("\n    damaged: %s\n", text_in(frame, "error"));
		return;
	}
	printf("\n    %s%s%s ", text_in(frame, "bitstring"),
	       *text_in(frame, "bitstring") ? ": " : "", ids ? "BFR-ids" : "bits");
	put_json_ids(stdout, ids ? ids : json_object_get(frame, "bits"));
	print_names(json_object_get(frame, "receivers"), " (", ")");
	printf("\n    %s, %lld bytes", text_in(payload, "type"), number_in(payload, "length"));
	if (*text_in(payload, "group"))
		printf(": %s > %s", text_in(payload, "source"), text_in(payload, "group"));
	printf("%s%s\n", *text_in(payload, "echo") ? ": echo " : "", text_in(payload, "echo"));
}

static json_t *decode_one(const struct link_type *link, const uint8_t *bytes, size_t size,
			  const struct topology *topology)
{
	if (size <= (size_t)link->size)
		return NULL;
	return frame_decode(link->type_at >= 0 ? get16(bytes + link->type_at) :
			    bytes[0] >> 4 == 6 ? 0x86DD :
						 0x0800,
			    bytes + link->size, size - link->size, topology);
}

static int decode_all(pcap_t *capture, const char *path, const struct topology *topology,
		      const struct arguments *args)
{
	const struct link_type *link = link_types;
	long number = 0, shown = 0;
	struct pcap_pkthdr *header;
	const uint8_t *bytes;
	int result = 0;

	while (link->number != pcap_datalink(capture))
		if (++link == link_types + ARRAY_SIZE(link_types))
			return fail("%s: link type %d is not supported; capture on an Ethernet "
				    "interface",
				    path, pcap_datalink(capture));
	while (shown != args->count && (result = pcap_next_ex(capture, &header, &bytes)) == 1) {
		json_t *frame = decode_one(link, bytes, header->caplen, topology);

		number++;
		if (!frame)
			continue;
		shown++;
		json_object_update_new(
			frame,
			json_pack("{sI sI}", "frame", (json_int_t)number, "time_us",
				  (json_int_t)header->ts.tv_sec * 1000000 + header->ts.tv_usec));
		if (args->json)
			print_json(json_incref(frame));
		else
			print_frame(frame);
		json_decref(frame);
		fflush(stdout);
	}
	if (result == PCAP_ERROR)
		return fail("%s: after frame %ld: %s", path, number, pcap_geterr(capture));
	if (shown < number)
		log_info("%ld of %ld frames were not BIER%s", number - shown, number,
			 topology ? "" : "; BI6's address form needs --topology");
	return 0;
}

int command_decode(const struct arguments *args)
{
	const char *path = args->word_count ? args->words[0] : "-";
	struct topology *topology =
		args->topology ? source_load(&(struct source){ .path = args->topology }) : NULL;
	char reason[PCAP_ERRBUF_SIZE];
	pcap_t *capture;
	int error;

	if (args->topology && !topology)
		return EXIT_FAILED;
	capture = pcap_open_offline(path, reason);
	error = capture ? decode_all(capture, source_name(path), topology, args) :
			  fail("cannot read %s: %s; give a pcap or pcapng file, as `tcpdump -w` "
			       "writes",
			       source_name(path), reason);
	if (capture)
		pcap_close(capture);
	topology_free(topology);
	return error ? EXIT_FAILED : EXIT_DONE;
}
