#include "lib/request.h"

#include <arpa/inet.h>
#include <errno.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <sys/socket.h>

int request_impose(int fd, unsigned int ifindex, struct bier_request request, const uint16_t *ids,
		   size_t count, const struct iovec payload[2])
{
	struct ethhdr ether = { .h_proto = htons(ETHERTYPE_REQUEST) };
	struct sockaddr_ll to = { .sll_family = AF_PACKET,
				  .sll_protocol = ether.h_proto,
				  .sll_ifindex = (int)ifindex };
	struct iovec parts[] = { { &ether, sizeof(ether) },
				 { &request, sizeof(request) },
				 { 0 },
				 payload[0],
				 payload[1] };
	struct msghdr message = {
		.msg_name = &to, .msg_namelen = sizeof(to), .msg_iov = parts, .msg_iovlen = 5
	};
	int error = EHOSTUNREACH;

	for (size_t done = 0; done < count; done += request.count) {
		request.count = count - done < REQUEST_MAX_IDS ? count - done : REQUEST_MAX_IDS;
		parts[2] = (struct iovec){ (void *)(ids + done), request.count * sizeof(*ids) };
		/* The program runs within this call, and a packet that it drops comes back as
		 * ENOBUFS. */
		if (sendmsg(fd, &message, 0) >= 0)
			error = 0;
		else if (errno != ENOBUFS)
			return -1;
	}
	errno = error;
	return error ? -1 : 0;
}
