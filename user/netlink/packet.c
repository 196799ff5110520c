#include "netlink/packet.h"

#include <arpa/inet.h>
#include <errno.h>
#include <linux/if_packet.h>
#include <unistd.h>

#include "util/log.h"

#define RECEIVE_BUFFER (4 << 20)

int listen_on(unsigned int ifindex, unsigned int ethertype)
{
	struct sockaddr_ll address = { .sll_family = AF_PACKET,
				       .sll_protocol = htons(ethertype),
				       .sll_ifindex = (int)ifindex };
	int fd = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK, 0),
	    size = RECEIVE_BUFFER;

	if (fd >= 0 && !bind(fd, (void *)&address, sizeof(address))) {
		setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &size, sizeof(size));
		return fd;
	}
	fail_errno(errno, "cannot open a packet socket");
	if (fd >= 0)
		close(fd);
	return -1;
}
