#include "netlink/devconf.h"

#include <errno.h>
#include <linux/ip.h>
#include <string.h>

#include "netlink/ethtool.h"
#include "netlink/socket.h"

static const char *const ipv4_keys[] = {
	[IPV4_DEVCONF_FORWARDING] = "forwarding",
	[IPV4_DEVCONF_RP_FILTER] = "rp_filter",
	[IPV4_DEVCONF_ARP_IGNORE] = "arp_ignore",
	[IPV4_DEVCONF_ACCEPT_LOCAL] = "accept_local",
};

static int set(const char *name, int family, uint16_t id, int value)
{
	struct ifinfomsg header = { .ifi_index = (int)if_nametoindex(name) };
	struct netlink *nl = header.ifi_index ? netlink_open() : NULL;
	struct nlattr *families, *settings, *conf;
	struct nlmsghdr *message;
	int error;

	if (!nl)
		return -ENODEV;
	message = request_start(nl, RTM_SETLINK, 0, &header, sizeof(header));
	families = mnl_attr_nest_start(message, IFLA_AF_SPEC);
	settings = mnl_attr_nest_start(message, family);
	if (family == AF_INET) {
		conf = mnl_attr_nest_start(message, IFLA_INET_CONF);
		mnl_attr_put_u32(message, id, value);
		mnl_attr_nest_end(message, conf);
	} else {
		mnl_attr_put_u8(message, id, value);
	}
	mnl_attr_nest_end(message, settings);
	mnl_attr_nest_end(message, families);
	error = request_send(nl, NULL, NULL);
	netlink_close(nl);
	return error;
}

int devconf_set(const char *family, const char *name, const char *key, int value)
{
	for (size_t id = 0; id < ARRAY_SIZE(ipv4_keys) && !strcmp(family, "ipv4"); id++)
		if (ipv4_keys[id] && !strcmp(key, ipv4_keys[id]))
			return set(name, AF_INET, id, value);
	if (strcmp(key, "disable_ipv6") != 0 || !value)
		return -EOPNOTSUPP;
	/* The nearest thing is to have no address. Each request is news of the link, so ask first.
	 */
	if (sysctl_get("ipv6", name, "addr_gen_mode") == IN6_ADDR_GEN_MODE_NONE)
		return 0;
	return set(name, AF_INET6, IFLA_INET6_ADDR_GEN_MODE, IN6_ADDR_GEN_MODE_NONE);
}
