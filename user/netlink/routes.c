/* Routes and neighbours. */
#include "netlink/routes.h"

#include <errno.h>
#include <linux/fib_rules.h>
#include <linux/nexthop.h>
#include <netinet/in.h>
#include <stdio.h>
#include <string.h>

#include "netlink/socket.h"

#define UNUSABLE (RTNH_F_DEAD | RTNH_F_LINKDOWN)
#define RESOLVED (NUD_REACHABLE | NUD_STALE | NUD_DELAY | NUD_PROBE | NUD_PERMANENT | NUD_NOARP)

struct route {
	struct route_hop *hops;
	size_t count;
	unsigned int mtu;
	uint32_t objects[MAX_PATHS + 1]; /* nexthop objects that are still to be looked up */
	size_t object_count;
};

static void add_hop(struct route *route, unsigned int index, const struct attributes *a)
{
	const struct nlattr *via = a->of[RTA_VIA];
	struct ip gateway = ip_in(a->of[RTA_GATEWAY]);

	if (via)
		gateway = ip_from(((const struct rtvia *)mnl_attr_get_payload(via))->rtvia_addr,
				  mnl_attr_get_payload_len(via) - sizeof(struct rtvia));
	if (index && route->count < MAX_PATHS)
		route->hops[route->count++] = (struct route_hop){ index, gateway, route->mtu };
}

static int read_route(const struct nlmsghdr *message, void *context)
{
	const struct rtmsg *header = mnl_nlmsg_get_payload(message);
	struct attributes a = message_attributes(message, sizeof(*header));
	struct route *route = context;

	if (header->rtm_type != RTN_UNICAST && header->rtm_type != RTN_MULTICAST)
		return MNL_CB_OK;
	route->mtu = u32_or(nested_attributes(a.of[RTA_METRICS]).of[RTAX_MTU], 0);
	if (a.of[RTA_MULTIPATH]) {
		const struct rtnexthop *hop = mnl_attr_get_payload(a.of[RTA_MULTIPATH]);
		int left = mnl_attr_get_payload_len(a.of[RTA_MULTIPATH]);

		for (; left > 0 && RTNH_OK(hop, left);
		     left -= RTNH_ALIGN(hop->rtnh_len), hop = RTNH_NEXT(hop)) {
			struct attributes own =
				attributes_in(hop + 1, hop->rtnh_len - sizeof(*hop));

			if (!(hop->rtnh_flags & UNUSABLE))
				add_hop(route, hop->rtnh_ifindex, &own);
		}
	} else if (!a.of[RTA_OIF] && a.of[RTA_NH_ID]) {
		/* With nexthop_compat_mode off, the route holds only the object's number. */
		route->objects[route->object_count++] = mnl_attr_get_u32(a.of[RTA_NH_ID]);
	} else if (!(header->rtm_flags & UNUSABLE)) {
		add_hop(route, u32_or(a.of[RTA_OIF], 0), &a);
	}
	return MNL_CB_OK;
}

static int read_nexthop(const struct nlmsghdr *message, void *context)
{
	const struct nhmsg *header = mnl_nlmsg_get_payload(message);
	struct attributes a = message_attributes(message, sizeof(*header));
	struct route *route = context;

	if (a.of[NHA_GROUP]) {
		const struct nexthop_grp *members = mnl_attr_get_payload(a.of[NHA_GROUP]);
		size_t count = mnl_attr_get_payload_len(a.of[NHA_GROUP]) / sizeof(*members);

		for (size_t i = 0; i < count && route->object_count < ARRAY_SIZE(route->objects);
		     i++)
			route->objects[route->object_count++] = members[i].id;
	} else if (a.of[NHA_OIF] && !(header->nh_flags & UNUSABLE) && route->count < MAX_PATHS) {
		route->hops[route->count++] =
			(struct route_hop){ mnl_attr_get_u32(a.of[NHA_OIF]),
					    ip_in(a.of[NHA_GATEWAY]), route->mtu };
	}
	return MNL_CB_OK;
}

size_t route_get(struct netlink *nl, const struct route_query *query,
		 struct route_hop out[MAX_PATHS])
{
	bool sourced = ip_is_set(&query->from);
	/* For a group, the answer is the device that a socket would use, which need be no route's.
	 */
	struct rtmsg header = { .rtm_family = ip_family(&query->to),
				.rtm_dst_len = ip_size(&query->to) * 8,
				.rtm_src_len = sourced ? ip_size(&query->from) * 8 : 0,
				.rtm_flags = ip_is_multicast(&query->to) ? 0 : RTM_F_FIB_MATCH };
	struct nlmsghdr *message = request_start(nl, RTM_GETROUTE, 0, &header, sizeof(header));
	struct route route = { .hops = out };

	put_ip(message, RTA_DST, &query->to);
	if (sourced)
		put_ip(message, RTA_SRC, &query->from);
	if (query->vrf)
		mnl_attr_put_u32(message, RTA_OIF, query->vrf);
	if (query->udp_port) {
		mnl_attr_put_u8(message, RTA_IP_PROTO, IPPROTO_UDP);
		mnl_attr_put_u16(message, RTA_DPORT, htons(query->udp_port));
	}
	request_send(nl, read_route, &route);
	for (size_t i = 0; i < route.object_count; i++) {
		mnl_attr_put_u32(request_start(nl, RTM_GETNEXTHOP, 0, &(struct nhmsg){ 0 },
					       sizeof(struct nhmsg)),
				 NHA_ID, route.objects[i]);
		request_send(nl, read_nexthop, &route);
	}
	return route.count;
}

struct rule_search {
	const struct ip *source;
	size_t found;
};

static int read_rule(const struct nlmsghdr *message, void *context)
{
	const struct fib_rule_hdr *header = mnl_nlmsg_get_payload(message);
	struct prefix from = { ip_in(message_attributes(message, sizeof(*header)).of[FRA_SRC]), 0 };
	struct rule_search *search = context;

	from.length = header->src_len + 128 - ip_size(&from.ip) * 8;
	search->found += header->src_len && prefix_contains(&from, search->source);
	return MNL_CB_OK;
}

bool rule_for_source(struct netlink *nl, const struct ip *source)
{
	struct fib_rule_hdr header = { .family = ip_family(source) };
	struct rule_search search = { source, 0 };

	request_start(nl, RTM_GETRULE, NLM_F_DUMP, &header, sizeof(header));
	return !request_dump(nl, read_rule, &search, &search.found) && search.found;
}

static void put_gateway(struct nlmsghdr *message, const struct ip *to, const struct ip *gateway)
{
	struct {
		uint16_t family;
		struct ip address;
	} via = { AF_INET6, *gateway };

	if (ip_family(gateway) == ip_family(to))
		put_ip(message, RTA_GATEWAY, gateway);
	else
		mnl_attr_put(message, RTA_VIA, sizeof(via), &via);
}

int route_add(struct netlink *nl, const struct prefix *to, const struct route_hop *hop)
{
	bool direct = !ip_is_set(&hop->gateway);
	struct rtmsg header = { .rtm_family = ip_family(&to->ip),
				.rtm_dst_len = to->length + ip_size(&to->ip) * 8 - 128,
				.rtm_table = RT_TABLE_MAIN,
				.rtm_protocol = RTPROT_STATIC,
				.rtm_type = RTN_UNICAST,
				.rtm_scope = direct && ip_is_v4(&to->ip) ? RT_SCOPE_LINK :
									   RT_SCOPE_UNIVERSE };
	struct nlmsghdr *message;

	/* IPv6 sends multicast by the local table, where every interface has a route of its own. */
	if (!ip_is_v4(&to->ip) && ip_is_multicast(&to->ip)) {
		header.rtm_table = RT_TABLE_LOCAL;
		header.rtm_type = RTN_MULTICAST;
	}
	header.rtm_flags = !direct && ip_is_v4(&hop->gateway) ? RTNH_F_ONLINK : 0;
	message = request_start(nl, RTM_NEWROUTE, NLM_F_CREATE, &header, sizeof(header));
	put_ip(message, RTA_DST, &to->ip);
	mnl_attr_put_u32(message, RTA_OIF, hop->index);
	mnl_attr_put_u32(message, RTA_PRIORITY, 100);
	if (!direct)
		put_gateway(message, &to->ip, &hop->gateway);
	return request_send(nl, NULL, NULL);
}

/* Above those of the kernel's own routes, of DHCP's and of the operator's, which so win. */
#define FIRST_UNICAST_METRIC 2000

struct held_routes {
	unsigned int metric;
	struct map digests; /* by prefix */
};

/* The same whatever their order. */
static uint64_t digest_hops(const struct route_hop *hops, size_t count)
{
	uint64_t sum = 0;

	for (size_t i = 0; i < count; i++) {
		uint64_t digest = hops[i].index;

		for (size_t byte = 0; byte < sizeof(struct ip); byte += 4)
			digest = (digest << 32 | mix32(digest >> 32 ^ digest)) +
				 mix32(get32(hops[i].gateway.byte + byte));
		sum += digest;
	}
	return sum;
}

static int read_held_route(const struct nlmsghdr *message, void *context)
{
	const struct rtmsg *header = mnl_nlmsg_get_payload(message);
	struct attributes a = message_attributes(message, sizeof(*header));
	struct held_routes *held = context;
	struct route_hop hops[MAX_PATHS];
	struct route route = { .hops = hops };
	struct prefix to = { ip_in(a.of[RTA_DST]), header->rtm_dst_len };

	if (header->rtm_protocol != OUR_PROTOCOL || header->rtm_table != RT_TABLE_MAIN ||
	    u32_or(a.of[RTA_PRIORITY], 0) != held->metric)
		return MNL_CB_OK;
	if (header->rtm_family == AF_INET)
		to = (struct prefix){ ip_from(to.ip.byte + 12, 4), to.length + 96 };
	read_route(message, &route);
	*(uint64_t *)map_put(&held->digests, &to, sizeof(to), sizeof(uint64_t), NULL) =
		digest_hops(hops, route.count);
	return MNL_CB_OK;
}

/* With strict checking the kernel sends only ours, of what may be a million routes. */
static void read_held_routes(struct netlink *nl, struct held_routes *held)
{
	mnl_socket_setsockopt(nl->route, NETLINK_GET_STRICT_CHK, &(int){ 1 }, sizeof(int));
	for (int v6 = 0; v6 < 2; v6++) {
		struct rtmsg header = { .rtm_family = v6 ? AF_INET6 : AF_INET,
					.rtm_protocol = OUR_PROTOCOL };

		request_start(nl, RTM_GETROUTE, NLM_F_DUMP, &header, sizeof(header));
		request_dump(nl, read_held_route, held, &(size_t){ 0 });
	}
	mnl_socket_setsockopt(nl->route, NETLINK_GET_STRICT_CHK, &(int){ 0 }, sizeof(int));
}

/* Without hops, it removes the route. A gateway need not be in a subnet of its interface. */
static int route_set(struct netlink *nl, unsigned int metric, const struct unicast_route *route)
{
	const struct ip *to = &route->to.ip;
	struct rtmsg header = { .rtm_family = ip_family(to),
				.rtm_dst_len = route->to.length + ip_size(to) * 8 - 128,
				.rtm_table = RT_TABLE_MAIN,
				.rtm_protocol = OUR_PROTOCOL,
				.rtm_type = RTN_UNICAST };
	struct nlmsghdr *message = request_start(nl, route->count ? RTM_NEWROUTE : RTM_DELROUTE,
						 route->count ? NLM_F_CREATE | NLM_F_REPLACE : 0,
						 &header, sizeof(header));
	struct nlattr *list;

	put_ip(message, RTA_DST, to);
	mnl_attr_put_u32(message, RTA_PRIORITY, metric);
	list = route->count ? mnl_attr_nest_start(message, RTA_MULTIPATH) : NULL;
	EACH(hop, *route) {
		struct rtnexthop *head = mnl_nlmsg_put_extra_header(message, sizeof(*head));

		head->rtnh_ifindex = (int)hop->index;
		head->rtnh_flags = ip_is_v4(&hop->gateway) ? RTNH_F_ONLINK : 0;
		put_gateway(message, to, &hop->gateway);
		head->rtnh_len = (char *)mnl_nlmsg_get_payload_tail(message) - (char *)head;
	}
	if (list)
		mnl_attr_nest_end(message, list);
	return request_send(nl, NULL, NULL);
}

static int note_failure(struct netlink *nl, int error, const struct prefix *to, char *failed,
			size_t size)
{
	if (error)
		snprintf(failed, size, "%s: %s", prefix_text(to).s, netlink_reason(nl, error));
	return error;
}

int routes_set(struct netlink *nl, unsigned int domain, const struct unicast_routes *wanted,
	       char *failed, size_t size)
{
	struct held_routes held = { .metric = FIRST_UNICAST_METRIC + domain };
	int error = 0;

	read_held_routes(nl, &held);
	EACH(route, *wanted) {
		uint64_t *digest = map_get(&held.digests, &route->to, sizeof(route->to));

		if (!digest || *digest != digest_hops(route->at, route->count))
			error = note_failure(nl, route_set(nl, held.metric, route), &route->to, failed, size) ?:
					error;
		if (digest)
			map_remove(&held.digests, digest);
	}
	EACH_VALUE(uint64_t, digest, &held.digests) {
		struct unicast_route route = { .to = *(const struct prefix *)map_key(digest) };
		int result = route_set(nl, held.metric, &route);

		error = note_failure(nl, result == -ESRCH ? 0 : result, &route.to, failed, size) ?:
				error;
	}
	map_free(&held.digests);
	return error;
}

/* IPv6 gives every interface such a route of metric 256, in the local table; ours must beat just
 * those. */
#define LAST_IPV4_METRIC 2000000000
#define LAST_IPV6_METRIC 240
#define RANKS 16

int multicast_route_set(struct netlink *nl, bool v6, unsigned int index, unsigned int rank,
			bool present)
{
	struct rtmsg header = { .rtm_family = v6 ? AF_INET6 : AF_INET,
				.rtm_dst_len = v6 ? 8 : 4,
				.rtm_table = v6 ? RT_TABLE_LOCAL : RT_TABLE_MAIN,
				.rtm_protocol = OUR_PROTOCOL,
				.rtm_scope = v6 ? RT_SCOPE_UNIVERSE : RT_SCOPE_LINK,
				.rtm_type = v6 ? RTN_MULTICAST : RTN_UNICAST };
	struct nlmsghdr *message =
		request_start(nl, present ? RTM_NEWROUTE : RTM_DELROUTE, present ? NLM_F_CREATE : 0,
			      &header, sizeof(header));
	struct ip groups;
	int error;

	ip_parse(v6 ? "ff00::" : "224.0.0.0", &groups);
	put_ip(message, RTA_DST, &groups);
	mnl_attr_put_u32(message, RTA_OIF, index);
	mnl_attr_put_u32(message, RTA_PRIORITY,
			 (v6 ? LAST_IPV6_METRIC : LAST_IPV4_METRIC) + MIN(rank, RANKS - 1));
	error = request_send(nl, NULL, NULL);
	return error == -EEXIST || error == -ESRCH ? 0 : error;
}

struct neighbor {
	struct mac *mac;
	bool *confirmed;
};

static int read_neighbor(const struct nlmsghdr *message, void *context)
{
	const struct ndmsg *header = mnl_nlmsg_get_payload(message);
	const struct nlattr *mac = message_attributes(message, sizeof(*header)).of[NDA_LLADDR];
	struct neighbor *out = context;

	if ((header->ndm_state & RESOLVED) && mac &&
	    mnl_attr_get_payload_len(mac) == sizeof(*out->mac)) {
		memcpy(out->mac, mnl_attr_get_payload(mac), sizeof(*out->mac));
		*out->confirmed = !(header->ndm_state & NUD_STALE);
	}
	return MNL_CB_OK;
}

static void neighbor_request(struct netlink *nl, uint16_t type, unsigned int index,
			     const struct ip *ip)
{
	struct ndmsg header = { .ndm_family = ip_family(ip),
				.ndm_ifindex = (int)index,
				.ndm_flags = type == RTM_NEWNEIGH ? NTF_USE : 0 };

	put_ip(request_start(nl, type, type == RTM_NEWNEIGH ? NLM_F_CREATE : 0, &header,
			     sizeof(header)),
	       NDA_DST, ip);
}

int neighbor_get(struct netlink *nl, unsigned int index, const struct ip *ip, struct mac *mac,
		 bool *confirmed)
{
	*confirmed = false;
	neighbor_request(nl, RTM_GETNEIGH, index, ip);
	return request_send(nl, read_neighbor, &(struct neighbor){ mac, confirmed });
}

int neighbor_probe(struct netlink *nl, unsigned int index, const struct ip *ip)
{
	neighbor_request(nl, RTM_NEWNEIGH, index, ip);
	return request_send(nl, NULL, NULL);
}
