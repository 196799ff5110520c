/* The IGMP and MLD querier on the local device and the access interfaces. Of the routers on one
 * LAN, the one with the lowest BFR-id asks and forwards; the others only listen. */
#include <arpa/inet.h>
#include <linux/filter.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "agent/state.h"
#include "util/packet.h"

#define FIRST_RESPONSE_MS 100
#define LEAVE_RESPONSE_MS 400
#define LEAVE_INTERVAL (600 * MILLISECOND)
#define LEAVE_TIME (1500 * MILLISECOND) /* two queries and their answers */
#define ANSWER_PAUSE (100 * MILLISECOND)
#define MAX_BURST 1024

struct link_state {
	struct edge edge;
	bool local, present;
	int fds[2];
	unsigned int queries;
	uint64_t next_query, last_query, standby_until;
};

struct group_query {
	unsigned int ifindex;
	struct ip group;
};

struct querier {
	struct map links;	  /* ifindex to struct link_state */
	struct map group_queries; /* to the time of their repeat */
};

void membership_listen(unsigned int ifindex, int fds[2])
{
	struct sock_filter igmp[] = {
		BPF_STMT(BPF_LD | BPF_B | BPF_ABS, ETHER_LEN + 9),
		BPF_JUMP(BPF_JMP | BPF_JEQ, IPPROTO_IGMP, 0, 1),
		BPF_STMT(BPF_RET, UINT16_MAX),
		BPF_STMT(BPF_RET, 0),
	};
	struct sock_filter mld[] = {
		BPF_STMT(BPF_LD | BPF_B | BPF_ABS, ETHER_LEN + 6),
		BPF_JUMP(BPF_JMP | BPF_JEQ, IPPROTO_HOPOPTS, 1, 0),
		BPF_JUMP(BPF_JMP | BPF_JEQ, IPPROTO_ICMPV6, 0, 1),
		BPF_STMT(BPF_RET, UINT16_MAX),
		BPF_STMT(BPF_RET, 0),
	};
	const struct sock_fprog filters[2] = { { ARRAY_SIZE(igmp), igmp },
					       { ARRAY_SIZE(mld), mld } };

	for (int i = 0; i < 2; i++) {
		fds[i] = listen_on(ifindex, i ? ETH_P_IPV6 : ETH_P_IP);
		if (fds[i] >= 0)
			setsockopt(fds[i], SOL_SOCKET, SO_ATTACH_FILTER, &filters[i],
				   sizeof(filters[i]));
	}
}

void membership_close(int fds[2])
{
	for (int i = 0; i < 2; i++) {
		if (fds[i] >= 0)
			close(fds[i]);
		fds[i] = -1;
	}
}

static uint64_t query_interval(const struct agent *agent)
{
	return agent->topology->overlay.query_interval * SECOND;
}

static struct mac router_mac(const struct agent *agent)
{
	struct mac mac = { { ROUTER_MAC_0, ROUTER_MAC_1, ROUTER_MAC_2, agent->router->domain } };

	put16(mac.byte + 4, agent->router->live->config.bfr_id);
	return mac;
}

/* Hosts take a query from 0.0.0.0 whatever their reverse-path filter says. */
static void send_query(struct agent *agent, const struct link_state *link, bool v6,
		       const struct ip *group, unsigned int response_ms)
{
	struct membership_writer writer = { .destination = *group };
	struct ethhdr ether = { .h_proto = htons(v6 ? ETH_P_IPV6 : ETH_P_IP) };
	struct sockaddr_ll to = { .sll_family = AF_PACKET,
				  .sll_protocol = ether.h_proto,
				  .sll_ifindex = (int)link->edge.ifindex };
	struct iovec parts[2] = { { &ether, sizeof(ether) }, { writer.packet, 0 } };
	struct mac from = router_mac(agent);
	struct ip dummy;

	if (!ip_is_set(group))
		ip_parse(v6 ? "ff02::1" : "224.0.0.1", &writer.destination);
	dummy = dummy_source(&writer.destination);
	writer.source = v6 ? ip_from(link->edge.ipv6, 16) : ip_from(&link->edge.ipv4, 4);
	if (!v6 && ip_equal(&writer.source, &dummy))
		writer.source = (struct ip){ 0 };
	put16(ether.h_dest, v6 ? 0x3333 : 0x0100);
	put32(ether.h_dest + 2, v6 ? get32(writer.destination.byte + 12) :
				     0x5E000000 | (get32(writer.destination.byte + 12) & 0x7FFFFF));
	memcpy(ether.h_source, &from, sizeof(from));
	parts[1].iov_len =
		query_write(&writer, group, response_ms, agent->topology->overlay.query_interval);
	sendmsg(agent->packet_fd,
		&(struct msghdr){ .msg_name = &to,
				  .msg_namelen = sizeof(to),
				  .msg_iov = parts,
				  .msg_iovlen = 2 },
		MSG_DONTWAIT);
}

static void set_standby(struct agent *agent, struct link_state *link, uint64_t until)
{
	struct join record = { .kind = JOIN_STANDBY, .who = link->edge.ifindex };
	struct join_state *state = join_find(&agent->joins, &record);

	link->standby_until = until;
	agent->stale |= !state != !until;
	if (until && !state) {
		join_add(&agent->joins, &record);
		join_put(agent->router->live, &record);
	} else if (!until && state) {
		join_drop(&agent->joins, state);
		join_remove(agent->router->live, &record);
	}
}

/* Just longer than the ingress routers keep sending to a router whose agent has died. */
static uint64_t takeover_time(const struct agent *agent)
{
	return agent->now + overlay_lifetime(agent->topology) + query_interval(agent);
}

static void hear_router(struct agent *agent, struct link_state *link, const uint8_t *source_mac)
{
	struct mac own = router_mac(agent);

	if (link->local || memcmp(source_mac, &own, 4) != 0)
		return;
	if (get16(source_mac + 4) < get16(own.byte + 4))
		set_standby(agent, link, takeover_time(agent));
	else if (get16(source_mac + 4) > get16(own.byte + 4))
		link->next_query = MIN(link->next_query, link->last_query + ANSWER_PAUSE);
}

/* Another host may still listen: ask, and let the join lapse unless one answers. */
static void host_leaves(struct agent *agent, struct join_state *state)
{
	struct group_query query = { state->join.who, ip_from(state->join.group, 16) };
	const struct link_state *link =
		map_get(&agent->querier->links, &query.ifindex, sizeof(query.ifindex));
	uint64_t *repeat;

	if (!link || state->expires <= agent->now + LEAVE_TIME)
		return;
	overlay_expire_at(agent, state, agent->now + LEAVE_TIME);
	if (link->standby_until)
		return;
	send_query(agent, link, !ip_is_v4(&query.group), &query.group, LEAVE_RESPONSE_MS);
	repeat = map_put(&agent->querier->group_queries, &query, sizeof(query), sizeof(*repeat),
			 NULL);
	*repeat = agent->now + LEAVE_INTERVAL;
}

static void on_message(struct agent *agent, int fd, void *context)
{
	static uint8_t frame[UINT16_MAX];
	struct link_state *link = context;

	for (int burst = 0; burst < MAX_BURST; burst++) {
		ssize_t size = recv(fd, frame, sizeof(frame), 0);
		struct membership_message message;
		struct record record;

		if (size < 0)
			return;
		/* A message from beyond the link would have a higher TTL, or have lost its last. */
		if (size < ETHER_LEN ||
		    !membership_parse(frame + ETHER_LEN, size - ETHER_LEN, 0, &message) ||
		    message.ttl != 1)
			continue;
		if (message.query)
			hear_router(agent, link, frame + ETH_ALEN);
		while (next_record(&message, &record))
			overlay_take_record(
				agent, &record,
				(struct join){ .kind = JOIN_LOCAL, .who = link->edge.ifindex },
				agent->now + overlay_lifetime(agent->topology), host_leaves);
	}
}

static void forget(struct agent *agent, struct link_state *link)
{
	membership_close(link->fds);
	map_remove(&agent->querier->links, link);
}

void querier_updated(struct agent *agent)
{
	const struct config *config = &agent->router->live->config;
	struct querier *querier = agent->querier =
		agent->querier ? agent->querier : xcalloc(1, sizeof(*querier));

	EACH_VALUE(struct link_state, link, &querier->links)
		link->present = false;
	for (int i = 0; i < MAX_EDGES && agent->topology->overlay.igmp; i++) {
		const struct edge *edge = &config->edge[i];
		const struct interface *interface =
			interface_numbered(&agent->router->interfaces, edge->ifindex);
		struct link_state *link;
		bool added;

		/* One that comes back up starts afresh, with a prompt query. */
		if (!interface || !interface_running(interface))
			continue;
		link = map_put(&querier->links, &edge->ifindex, sizeof(edge->ifindex),
			       sizeof(*link), &added);
		link->edge = *edge;
		link->local = i == 0;
		link->present = true;
		if (!added)
			continue;
		membership_listen(edge->ifindex, link->fds);
		link->next_query = agent->now;
		if (join_find(&agent->joins,
			      &(struct join){ .kind = JOIN_STANDBY, .who = edge->ifindex }))
			link->standby_until = takeover_time(agent);
	}
	EACH_VALUE(struct link_state, link, &querier->links) {
		if (!link->present) {
			set_standby(agent, link, 0);
			forget(agent, link);
		}
	}
	agent->wake = agent->now;
}

static void ask_everyone(struct agent *agent, struct link_state *link)
{
	unsigned int usual = MIN(agent->topology->overlay.query_interval * 500, 2000);

	/* A router on standby asks only once, to learn the listeners. */
	for (int v6 = 0; v6 < 2 && (!link->standby_until || !link->queries); v6++)
		send_query(agent, link, v6, &(struct ip){ 0 },
			   link->queries ? usual : FIRST_RESPONSE_MS);
	link->last_query = agent->now;
	link->next_query =
		agent->now + (link->queries++ ? query_interval(agent) : query_interval(agent) / 4);
}

void querier_clock(struct agent *agent)
{
	struct querier *querier = agent->querier;

	if (!agent->router->live)
		return;
	EACH_VALUE(struct link_state, link, &querier->links) {
		if (due(agent, link->standby_until)) {
			set_standby(agent, link, 0);
			/* Nobody has asked meanwhile, so the joins have lapsed: ask as at the
			 * start. */
			link->queries = 0;
			link->next_query = agent->now;
		}
		if (due(agent, link->next_query))
			ask_everyone(agent, link);
	}
	EACH_VALUE(uint64_t, repeat, &querier->group_queries) {
		const struct group_query *query = map_key(repeat);
		const struct link_state *link =
			map_get(&querier->links, &query->ifindex, sizeof(query->ifindex));

		if (!due(agent, *repeat))
			break; /* they were added in order of time */
		if (link)
			send_query(agent, link, !ip_is_v4(&query->group), &query->group,
				   LEAVE_RESPONSE_MS);
		map_remove(&querier->group_queries, repeat);
	}
}

void querier_waits(struct agent *agent, struct waits *waits)
{
	EACH_VALUE(struct link_state, link, &agent->querier->links)
		for (int i = 0; i < 2 && agent->router->live; i++)
			wait_on(waits, link->fds[i], POLLIN, on_message, link);
}

void querier_stop(struct agent *agent)
{
	if (!agent->querier)
		return;
	EACH_VALUE(struct link_state, link, &agent->querier->links)
		forget(agent, link);
	map_free(&agent->querier->group_queries);
	free(agent->querier);
}
