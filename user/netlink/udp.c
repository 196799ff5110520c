#include "netlink/udp.h"

#include <linux/inet_diag.h>
#include <linux/net_namespace.h>
#include <linux/sock_diag.h>
#include <netinet/in.h>

#include "netlink/socket.h"

static int read_socket(const struct nlmsghdr *message, void *context)
{
	const struct inet_diag_msg *header = mnl_nlmsg_get_payload(message);
	struct attributes a = message_attributes(message, sizeof(*header));
	const struct nlattr *memory = a.of[INET_DIAG_SKMEMINFO],
			    *v6_only = a.of[INET_DIAG_SKV6ONLY];
	struct udp_socket *socket = PUSH(*(struct udp_sockets *)context);
	bool v6 = header->idiag_family == AF_INET6;

	*socket = (struct udp_socket){ .port = ntohs(header->id.idiag_sport),
				       .takes_v4 = !v6_only || !mnl_attr_get_u8(v6_only),
				       .takes_v6 = v6,
				       .inode = header->idiag_inode };
	if (v6 || header->id.idiag_src[0])
		socket->address = ip_from(header->id.idiag_src, v6 ? 16 : 4);
	if (memory && mnl_attr_get_payload_len(memory) > SK_MEMINFO_DROPS * sizeof(uint32_t)) {
		const uint32_t *value = mnl_attr_get_payload(memory);

		socket->drops = value[SK_MEMINFO_DROPS];
		socket->full = value[SK_MEMINFO_RMEM_ALLOC] >= value[SK_MEMINFO_RCVBUF] / 2;
	}
	return MNL_CB_OK;
}

void udp_sockets_get(struct udp_sockets *out)
{
	struct netlink *nl = xcalloc(1, sizeof(*nl));

	nl->route = mnl_socket_open2(NETLINK_SOCK_DIAG, SOCK_CLOEXEC);
	for (int v6 = 0; v6 < 2 && nl->route; v6++) {
		struct inet_diag_req_v2 request = { .sdiag_family = v6 ? AF_INET6 : AF_INET,
						    .sdiag_protocol = IPPROTO_UDP,
						    .idiag_ext = 1 << (INET_DIAG_SKMEMINFO - 1),
						    .idiag_states = UINT32_MAX };

		request_start(nl, SOCK_DIAG_BY_FAMILY, NLM_F_DUMP, &request, sizeof(request));
		request_send(nl, read_socket, out);
	}
	netlink_close(nl);
}

static int read_number(const struct nlmsghdr *message, void *number)
{
	*(int *)number = (int)u32_or(
		message_attributes(message, sizeof(struct rtgenmsg)).of[NETNSA_NSID], UINT32_MAX);
	return MNL_CB_OK;
}

int namespace_number(struct netlink *nl, int fd)
{
	int number = -1;

	mnl_attr_put_u32(
		request_start(nl, RTM_GETNSID, 0, &(struct rtgenmsg){ 0 }, sizeof(struct rtgenmsg)),
		NETNSA_FD, fd);
	request_send(nl, read_number, &number);
	return number;
}
