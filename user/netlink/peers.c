#include "netlink/peers.h"

#include <linux/ip.h>

#include "netlink/socket.h"

static int add_address(const struct nlmsghdr *message, void *context)
{
	const struct ifaddrmsg *header = mnl_nlmsg_get_payload(message);
	struct addresses *list = context;

	*PUSH(*list) = (struct address){
		.index = header->ifa_index,
		.prefix = { ip_in(message_attributes(message, sizeof(*header)).of[IFA_LOCAL]), 128 }
	};
	return MNL_CB_OK;
}

/* Without strict checking, the kernel would ignore the namespace and list ours. */
int peer_addresses_get(struct netlink *nl, const struct interface *veth, struct addresses *out)
{
	struct ifaddrmsg header = { .ifa_family = AF_INET };
	int strict = 1, error;

	mnl_socket_setsockopt(nl->route, NETLINK_GET_STRICT_CHK, &strict, sizeof(strict));
	mnl_attr_put_u32(request_start(nl, RTM_GETADDR, NLM_F_DUMP, &header, sizeof(header)),
			 IFA_TARGET_NETNSID, veth->lower_namespace);
	error = request_dump(nl, add_address, out, &out->count);
	strict = 0;
	mnl_socket_setsockopt(nl->route, NETLINK_GET_STRICT_CHK, &strict, sizeof(strict));
	return error;
}

static int read_accept_local(const struct nlmsghdr *message, void *accepts)
{
	struct attributes link = message_attributes(message, sizeof(struct ifinfomsg)),
			  families = nested_attributes(link.of[IFLA_AF_SPEC]);
	const struct nlattr *settings = nested_attributes(families.of[AF_INET]).of[IFLA_INET_CONF];

	if (settings &&
	    mnl_attr_get_payload_len(settings) >= IPV4_DEVCONF_ACCEPT_LOCAL * sizeof(uint32_t))
		*(bool *)accepts = ((const uint32_t *)mnl_attr_get_payload(
			settings))[IPV4_DEVCONF_ACCEPT_LOCAL - 1];
	return MNL_CB_OK;
}

bool peer_accepts_local(struct netlink *nl, const struct interface *veth)
{
	struct ifinfomsg header = { .ifi_index = (int)veth->lower };
	bool accepts = false;

	mnl_attr_put_u32(request_start(nl, RTM_GETLINK, 0, &header, sizeof(header)),
			 IFLA_TARGET_NETNSID, veth->lower_namespace);
	request_send(nl, read_accept_local, &accepts);
	return accepts;
}
