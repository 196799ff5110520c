#include "netlink/socket.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "util/log.h"
#include "util/privilege.h"

#define WATCH_BUFFER (4 << 20) /* for the news of some hundred containers */

struct netlink *netlink_open(void)
{
	struct netlink *nl = xcalloc(1, sizeof(*nl));
	int on = 1;

	nl->route = mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC);
	nl->generic = mnl_socket_open2(NETLINK_GENERIC, SOCK_CLOEXEC);
	if (!nl->route || !nl->generic || mnl_socket_bind(nl->route, 0, MNL_SOCKET_AUTOPID)) {
		fail_errno(errno, "cannot open a netlink socket");
		netlink_close(nl);
		return NULL;
	}
	mnl_socket_setsockopt(nl->route, NETLINK_EXT_ACK, &on, sizeof(on));
	mnl_socket_setsockopt(nl->route, NETLINK_CAP_ACK, &on, sizeof(on));
	return nl;
}

void netlink_close(struct netlink *nl)
{
	if (nl && nl->route)
		mnl_socket_close(nl->route);
	if (nl && nl->generic)
		mnl_socket_close(nl->generic);
	free(nl);
}

const char *netlink_reason(const struct netlink *nl, int error)
{
	if (error == -EPERM)
		return not_permitted();
	return *nl->reason ? nl->reason : strerror(-error);
}

static int keep_attribute(const struct nlattr *attribute, void *context)
{
	struct attributes *attributes = context;

	if (mnl_attr_get_type(attribute) < MAX_ATTRIBUTE)
		attributes->of[mnl_attr_get_type(attribute)] = attribute;
	return MNL_CB_OK;
}

struct attributes attributes_in(const void *start, size_t size)
{
	struct attributes attributes = { 0 };

	mnl_attr_parse_payload(start, size, keep_attribute, &attributes);
	return attributes;
}

struct attributes message_attributes(const struct nlmsghdr *message, size_t header_size)
{
	struct attributes attributes = { 0 };

	mnl_attr_parse(message, header_size, keep_attribute, &attributes);
	return attributes;
}

struct attributes nested_attributes(const struct nlattr *nest)
{
	return nest ? attributes_in(mnl_attr_get_payload(nest), mnl_attr_get_payload_len(nest)) :
		      (struct attributes){ 0 };
}

uint32_t u32_or(const struct nlattr *attribute, uint32_t fallback)
{
	return attribute ? mnl_attr_get_u32(attribute) : fallback;
}

struct ip ip_in(const struct nlattr *attribute)
{
	return attribute ? ip_from(mnl_attr_get_payload(attribute),
				   mnl_attr_get_payload_len(attribute)) :
			   (struct ip){ 0 };
}

void put_ip(struct nlmsghdr *message, uint16_t type, const struct ip *ip)
{
	mnl_attr_put(message, type, ip_size(ip), ip_bytes(ip));
}

void copy_text(char *to, size_t size, const struct nlattr *attribute)
{
	snprintf(to, size, "%s", attribute ? mnl_attr_get_str(attribute) : "");
}

struct nlmsghdr *request_start(struct netlink *nl, uint16_t type, uint16_t flags,
			       const void *header, size_t size)
{
	struct nlmsghdr *message;

	memset(nl->request, 0, sizeof(nl->request));
	message = mnl_nlmsg_put_header(nl->request);
	message->nlmsg_type = type;
	message->nlmsg_flags = NLM_F_REQUEST | NLM_F_ACK | flags;
	memcpy(mnl_nlmsg_put_extra_header(message, size), header, size);
	return message;
}

static int final_status(struct netlink *nl, const struct nlmsghdr *message)
{
	const struct nlmsgerr *error = mnl_nlmsg_get_payload(message);

	if (message->nlmsg_type == NLMSG_ERROR && (message->nlmsg_flags & NLM_F_ACK_TLVS))
		copy_text(nl->reason, sizeof(nl->reason),
			  message_attributes(message, sizeof(*error)).of[NLMSGERR_ATTR_MSG]);
	return mnl_nlmsg_get_payload_len(message) >= sizeof(int) ? error->error : 0;
}

/* Always reads to the end of the reply, so that the socket is fit for the next request. */
int request_send_on(struct netlink *nl, struct mnl_socket *socket, mnl_cb_t each, void *context)
{
	struct nlmsghdr *request = (struct nlmsghdr *)nl->request;
	bool interrupted = false;

	nl->reason[0] = 0;
	request->nlmsg_seq = ++nl->sequence;
	if (mnl_socket_sendto(socket, request, request->nlmsg_len) < 0)
		return -errno;
	for (;;) {
		int left = (int)mnl_socket_recvfrom(socket, nl->reply, sizeof(nl->reply));

		if (left < 0 && errno != EINTR)
			return -errno;
		for (const struct nlmsghdr *message = (void *)nl->reply;
		     mnl_nlmsg_ok(message, left); message = mnl_nlmsg_next(message, &left)) {
			if (message->nlmsg_seq != nl->sequence)
				continue;
			interrupted |= message->nlmsg_flags & NLM_F_DUMP_INTR;
			if (message->nlmsg_type == NLMSG_ERROR || message->nlmsg_type == NLMSG_DONE)
				return interrupted ? -EINTR : final_status(nl, message);
			if (each)
				each(message, context);
		}
	}
}

int request_send(struct netlink *nl, mnl_cb_t each, void *context)
{
	return request_send_on(nl, nl->route, each, context);
}

int request_dump(struct netlink *nl, mnl_cb_t each, void *context, size_t *count)
{
	int error = -EINTR;

	for (int attempt = 0; attempt < 100 && error == -EINTR; attempt++) {
		*count = 0;
		error = request_send(nl, each, context);
	}
	return error;
}

int netlink_watch(struct netlink *nl)
{
	int groups[] = { RTNLGRP_LINK,	      RTNLGRP_NEIGH,	  RTNLGRP_IPV4_IFADDR,
			 RTNLGRP_IPV6_IFADDR, RTNLGRP_IPV4_ROUTE, RTNLGRP_IPV6_ROUTE,
			 RTNLGRP_NEXTHOP,     RTNLGRP_IPV4_RULE,  RTNLGRP_IPV6_RULE,
			 RTNLGRP_IPV4_NETCONF };
	int room = WATCH_BUFFER;

	setsockopt(mnl_socket_get_fd(nl->route), SOL_SOCKET, SO_RCVBUFFORCE, &room, sizeof(room));
	for (size_t i = 0; i < ARRAY_SIZE(groups); i++)
		if (mnl_socket_setsockopt(nl->route, NETLINK_ADD_MEMBERSHIP, &groups[i],
					  sizeof(int)))
			return -errno;
	return mnl_socket_get_fd(nl->route);
}

static struct prefix prefix_in(const struct nlattr *address, unsigned int length)
{
	struct ip ip = ip_in(address);

	return (struct prefix){ ip, ip_is_v4(&ip) ? length + 96 : length };
}

static struct news news_in(const struct nlmsghdr *message)
{
	const void *payload = mnl_nlmsg_get_payload(message);
	const struct ifaddrmsg *address = payload;
	const struct rtmsg *route = payload;
	const struct ndmsg *neighbor = payload;
	uint16_t type = message->nlmsg_type;
	struct attributes a;

	switch (type) {
	case RTM_NEWLINK:
	case RTM_DELLINK:
		return (struct news){ .kind = CHANGED_LINK,
				      .index = ((const struct ifinfomsg *)payload)->ifi_index };
	case RTM_NEWADDR:
	case RTM_DELADDR:
		a = message_attributes(message, sizeof(*address));
		return (struct news){ CHANGED_ADDRESS, address->ifa_index,
				      prefix_in(a.of[IFA_LOCAL] ?: a.of[IFA_ADDRESS],
						address->ifa_prefixlen),
				      type == RTM_DELADDR };
	case RTM_NEWROUTE:
	case RTM_DELROUTE:
		a = message_attributes(message, sizeof(*route));
		return (struct news){ CHANGED_ROUTE, u32_or(a.of[RTA_OIF], 0),
				      prefix_in(a.of[RTA_DST], route->rtm_dst_len),
				      type == RTM_DELROUTE };
	case RTM_NEWNEIGH:
	case RTM_DELNEIGH:
		a = message_attributes(message, sizeof(*neighbor));
		return (struct news){ CHANGED_NEIGHBOR,
				      neighbor->ndm_ifindex,
				      { ip_in(a.of[NDA_DST]), 128 },
				      type == RTM_DELNEIGH };
	case RTM_NEWNETCONF:
	case RTM_DELNETCONF:
		return (struct news){ .kind = CHANGED_SETTING };
	default:
		return (struct news){ .kind = CHANGED_ROUTE };
	}
}

unsigned int netlink_changes(struct netlink *nl,
			     bool (*matters)(void *context, const struct news *news), void *context)
{
	unsigned int changes = 0;

	/* Bounded, so that a storm of changes cannot keep the caller from acting on them. */
	for (int batch = 0; batch < 4096; batch++) {
		int left = (int)recv(mnl_socket_get_fd(nl->route), nl->reply, sizeof(nl->reply),
				     MSG_DONTWAIT);

		if (left < 0 && errno != ENOBUFS)
			break;
		changes |= left < 0 ? CHANGES_LOST : 0;
		for (const struct nlmsghdr *message = (void *)nl->reply;
		     mnl_nlmsg_ok(message, left); message = mnl_nlmsg_next(message, &left)) {
			struct news news = news_in(message);

			changes |= matters(context, &news) ? news.kind : 0;
		}
	}
	return changes;
}
