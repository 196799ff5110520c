/* bier demo */
#include <errno.h>
#include <netinet/in.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/cli.h"
#include "cli/drawing.h"
#include "lab/lab.h"
#include "lab/namespace.h"
#include "router/stats.h"
#include "util/clock.h"

#define DATAGRAMS 200
#define PORT 5000

__asm__(".pushsection .rodata\nfigure1: .incbin \"examples/figure1.json\"\n.byte 0\n.popsection");
extern const char figure1[] __attribute__((visibility("hidden")));

struct demo {
	char lab[32];
	struct topology *topology;
	const struct flow *flow;
	struct sockaddr_in group;
	int *sockets; /* by node; 0 for a router that is no BFER */
	unsigned int *received;
};

static int enter(const struct demo *demo, uint32_t node)
{
	char *id = lab_enter(demo->lab, demo->topology->nodes.at[node].id);
	int error = id ? 0 : -1;

	free(id);
	return error;
}

/* Every BFER joins the group, so that one which is not in the flow shows that it gets nothing. */
static int open_sockets(struct demo *demo)
{
	for (uint32_t node = 0; node < demo->topology->nodes.count; node++) {
		struct ip_mreqn join = { .imr_multiaddr = demo->group.sin_addr };
		int fd;

		if (!node_bfr_id(demo->topology, node, demo->flow->subdomain))
			continue;
		if (enter(demo, node))
			return -1;
		fd = demo->sockets[node] =
			socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
		if (fd < 0 ||
		    (node != demo->flow->ingress &&
		     (bind(fd, (void *)&demo->group, sizeof(demo->group)) ||
		      setsockopt(fd, IPPROTO_IP, IP_ADD_MEMBERSHIP, &join, sizeof(join)))))
			return fail_errno(errno, "cannot open a UDP socket");
	}
	return 0;
}

static int stream(struct demo *demo)
{
	char datagram[1000] = "bier";

	for (int i = 0; i < DATAGRAMS + 50 && !lab_interrupted(); i++) {
		if (i < DATAGRAMS &&
		    sendto(demo->sockets[demo->flow->ingress], datagram, sizeof(datagram), 0,
			   (void *)&demo->group, sizeof(demo->group)) < 0)
			return fail_errno(errno, "cannot send");
		sleep_ns(MILLISECOND);
		for (uint32_t node = 0; node < demo->topology->nodes.count; node++)
			while (demo->sockets[node] && recv(demo->sockets[node], datagram,
							   sizeof(datagram), 0) == sizeof(datagram))
				demo->received[node]++;
	}
	return 0;
}

/* The BitString is the tables'; the counts are the sending router's own. */
static json_t *link_json(const struct demo *demo, const struct tree_hop *hop)
{
	const struct node *nodes = demo->topology->nodes.at;
	struct router *router = enter(demo, hop->from) ? NULL : router_of(&(struct arguments){ 0 });
	json_t *stats = router ? router_stats(router) : NULL, *sent, *link = NULL;
	char *bits = packet_text(&hop->packet);
	size_t i;

	json_array_foreach(json_object_get(stats, "neighbors"), i, sent)
		if (!link && !strcmp(text_in(sent, "neighbor"), nodes[hop->to].id))
			link = json_pack("{ss ss ss sI sI}", "from", nodes[hop->from].id, "to",
					 nodes[hop->to].id, "bitstring", bits, "xdp_packets",
					 number_in(sent, "xdp_packets"), "tc_packets",
					 number_in(sent, "tc_packets"));
	free(bits);
	json_decref(stats);
	router_close(router);
	return link;
}

static json_t *outcome(const struct demo *demo)
{
	json_t *links = json_array(), *receivers = json_array();
	struct tree tree = { 0 };
	bool ok = !tree_follow(demo->topology, demo->flow, 0, &tree);

	EACH(hop, tree.hops)
		ok &= !json_array_append_new(links, link_json(demo, hop));
	for (uint32_t node = 0; node < demo->topology->nodes.count; node++) {
		unsigned int expected = 0;

		if (!demo->sockets[node] || node == demo->flow->ingress)
			continue;
		EACH(receiver, demo->flow->receivers)
			expected += *receiver == node ? DATAGRAMS : 0;
		ok &= demo->received[node] == expected;
		json_array_append_new(
			receivers,
			json_pack("{ss si si si}", "node", demo->topology->nodes.at[node].id,
				  "bfr_id",
				  node_bfr_id(demo->topology, node, demo->flow->subdomain),
				  "expected", expected, "received", demo->received[node]));
	}
	tree_free(&tree);
	return json_pack("{sb si so so}", "ok", ok, "sent", DATAGRAMS, "links", links, "receivers",
			 receivers);
}

static void print_outcome(const struct demo *demo, const json_t *result)
{
	struct grid grid = { 0 };
	const json_t *entry;
	size_t i;

	puts("RFC 8279, figure 1:   A --- B --- C --- D\n"
	     "                            |     |\n"
	     "                            E     F\n");
	printf("A sent %d UDP datagrams to %s, a flow for D and E. D, E and F all joined.\n\n",
	       DATAGRAMS, ip_text(&demo->flow->group).s);
	grid_row(&grid, "link\tBitString\tby XDP\tby TC");
	json_array_foreach(json_object_get(result, "links"), i, entry)
		grid_row(&grid, "%s -> %s\t%s\t%lld\t%lld", text_in(entry, "from"),
			 text_in(entry, "to"), text_in(entry, "bitstring"),
			 number_in(entry, "xdp_packets"), number_in(entry, "tc_packets"));
	grid_print(&grid);
	putchar('\n');
	grid_row(&grid, "socket on\tBFR-id\treceived\texpected");
	json_array_foreach(json_object_get(result, "receivers"), i, entry)
		grid_row(&grid, "%s\t%lld\t%lld\t%lld", text_in(entry, "node"),
			 number_in(entry, "bfr_id"), number_in(entry, "received"),
			 number_in(entry, "expected"));
	grid_print(&grid);
}

static json_t *run_demo(struct demo *demo, const struct source *source)
{
	json_t *result = NULL;

	demo->topology = source_parse(source, figure1, strlen(figure1));
	demo->flow = demo->topology->flows.at;
	demo->group = (struct sockaddr_in){ .sin_family = AF_INET, .sin_port = htons(PORT) };
	memcpy(&demo->group.sin_addr, ip_bytes(&demo->flow->group), sizeof(demo->group.sin_addr));
	demo->sockets = NEW(&demo->topology->arena, int, demo->topology->nodes.count);
	demo->received = NEW(&demo->topology->arena, unsigned int, demo->topology->nodes.count);
	if (!open_sockets(demo) && !stream(demo))
		result = outcome(demo);
	namespace_leave();
	return result;
}

int command_demo(const struct arguments *args)
{
	struct demo demo = { 0 };
	struct lab_options options = {
		demo.lab, { "figure1.json", { .lab = true } }, datapath_of(args), false, true
	};
	json_t *record, *result;
	bool ok;

	snprintf(demo.lab, sizeof(demo.lab), "demo%d", getpid());
	record = lab_up(&options, figure1, strlen(figure1));
	if (!record)
		return EXIT_FAILED;
	result = run_demo(&demo, &options.source);
	lab_down(demo.lab);
	ok = json_is_true(json_object_get(result, "ok"));
	if (result && args->json)
		print_json(json_incref(result));
	else if (result)
		print_outcome(&demo, result);
	if (result && !ok)
		log_error("the receivers did not get what they should");
	json_decref(result);
	json_decref(record);
	topology_free(demo.topology);
	return ok ? EXIT_DONE : EXIT_FAILED;
}
