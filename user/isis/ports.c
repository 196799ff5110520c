#include "isis/ports.h"

#include <linux/filter.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#define ETHERTYPE_JUMBO_LLC 0x8870 /* stands in place of a length above 1500 */
#define MIN_MTU 640		   /* for fragment 0 with the longest name and advertisement */

static const uint8_t llc[LLC_SIZE] = { 0xFE, 0xFE, 0x03 };
/* On a point-to-point link, and on a LAN at each level. freeRtr mixes them. */
static const struct mac groups[] = { { { 0x09, 0x00, 0x2B, 0, 0, 0x05 } },
				     { { 0x01, 0x80, 0xC2, 0, 0, 0x14 } },
				     { { 0x01, 0x80, 0xC2, 0, 0, 0x15 } } };

/* One socket for all ethertypes would be shown every BIER packet, and slow it down. */
struct isis_port {
	struct isis_ports *ports;
	struct frame_socket sockets[2];
};

static struct isis_port *port_on(const struct isis_ports *ports, const char *name)
{
	return map_get(&ports->by_name, name, strlen(name) + 1);
}

static void take_frame(void *context, const uint8_t *frame, size_t size)
{
	const struct isis_port *port = context;
	struct isis *isis = port->ports->isis;
	struct circuit *circuit = isis_circuit(isis, map_key(port));
	const size_t head = ETHER_LEN + LLC_SIZE;
	struct mac from;

	if (!circuit || size <= head || memcmp(frame + ETHER_LEN, llc, LLC_SIZE) != 0 ||
	    frame[head] != ISIS_DISCRIMINATOR)
		return;
	memcpy(&from, frame + ETH_ALEN, sizeof(from));
	isis->now = now_ns();
	isis_receive(isis, circuit, &from, (struct bytes){ frame + head, size - head });
	port->ports->heard.call(port->ports->heard.context);
}

bool isis_ports_send(const struct isis_ports *ports, const struct circuit *circuit,
		     struct bytes pdu)
{
	const struct isis_port *port = port_on(ports, circuit->settings.name);
	size_t length = LLC_SIZE + pdu.size;
	uint8_t head[ETHER_LEN + LLC_SIZE];
	struct iovec parts[] = { { head, sizeof(head) }, { (void *)pdu.at, pdu.size } };

	memcpy(head, &groups[circuit->settings.lan ? ports->isis->identity.level : 0], ETH_ALEN);
	memcpy(head + ETH_ALEN, &circuit->link.mac, ETH_ALEN);
	put16(head + ETHER_LEN - 2, length > ETH_DATA_LEN ? ETHERTYPE_JUMBO_LLC : length);
	memcpy(head + ETHER_LEN, llc, LLC_SIZE);
	if (port && port->sockets->event)
		sendmsg(event_get_fd(port->sockets->event),
			&(struct msghdr){ .msg_iov = parts, .msg_iovlen = ARRAY_SIZE(parts) }, 0);
	return length <= circuit->link.mtu;
}

/* In a line of words that spaces part. */
static const char *word_at(const char *line, int position)
{
	for (line += strspn(line, " "); position--; line += strspn(line, " "))
		line += strcspn(line, " ");
	return line;
}

static unsigned long count_memberships(unsigned int index)
{
	FILE *in = fopen("/proc/thread-self/net/dev_mcast", "re");
	unsigned long most = 0;
	char line[256];

	while (in && fgets(line, sizeof(line), in))
		for (size_t i = 0; i < ARRAY_SIZE(groups); i++)
			if (strtoul(line, NULL, 10) == index &&
			    strtoull(word_at(line, 4), NULL, 16) ==
				    id_at(groups[i].byte, ETH_ALEN) >> 16)
				most = MAX(most, strtoul(word_at(line, 2), NULL, 10));
	if (in)
		fclose(in);
	return most;
}

static unsigned long count_sockets(unsigned int index)
{
	FILE *in = fopen("/proc/thread-self/net/packet", "re");
	unsigned long count = 0;
	char line[256];

	while (in && fgets(line, sizeof(line), in)) {
		unsigned long protocol = strtoul(word_at(line, 3), NULL, 16);

		count += strtoul(word_at(line, 4), NULL, 10) == index &&
			 (protocol == ETH_P_ALL || protocol == ETH_P_802_2);
	}
	if (in)
		fclose(in);
	return count;
}

/* A capture has only the socket, and a daemon on one of the interface's VLANs only the groups. */
bool other_daemon_on(const struct isis_ports *ports, const char *name)
{
	const struct interface *interface =
		interface_named(&ports->context->router->machine.interfaces, name);
	const struct isis_port *port = port_on(ports, name);
	bool ours = interface && port && port->sockets->ifindex == interface->index;

	return interface && count_memberships(interface->index) > ours &&
	       count_sockets(interface->index) > ours;
}

/* Linux shows a socket the frames of the interface's VLANs too, and those are other links. */
static bool shut_out_vlans(int fd, unsigned int index)
{
	struct sock_filter steps[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, SKF_AD_OFF + SKF_AD_IFINDEX),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, index, 0, 3),
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, SKF_AD_OFF + SKF_AD_PKTTYPE),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, PACKET_OTHERHOST, 1, 0),
		BPF_STMT(BPF_RET | BPF_K, UINT32_MAX),
		BPF_STMT(BPF_RET | BPF_K, 0),
	};
	struct sock_fprog program = { ARRAY_SIZE(steps), steps };

	return !setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof(program));
}

/* An index of 0 closes it. */
static bool bind_port(struct isis_port *port, unsigned int index)
{
	bool ok = true;

	if (index == port->sockets[0].ifindex && index == port->sockets[1].ifindex)
		return true;
	for (size_t i = 0; i < ARRAY_SIZE(port->sockets); i++) {
		struct frame_socket *socket = &port->sockets[i];

		frame_socket_bind(socket, port->ports->context->events, index);
		ok &= socket->event && shut_out_vlans(event_get_fd(socket->event), index);
	}
	for (size_t i = 0; ok && i < ARRAY_SIZE(groups); i++) {
		struct packet_mreq request = { (int)index, PACKET_MR_MULTICAST, ETH_ALEN, { 0 } };

		memcpy(request.mr_address, &groups[i], ETH_ALEN);
		ok = !setsockopt(event_get_fd(port->sockets->event), SOL_PACKET,
				 PACKET_ADD_MEMBERSHIP, &request, sizeof(request));
	}
	for (size_t i = 0; !ok && i < ARRAY_SIZE(port->sockets); i++)
		frame_socket_bind(&port->sockets[i], NULL, 0);
	return ok;
}

/* An interface without an IPv4 address borrows the BFR-prefix. */
static struct circuit_link link_of(const struct isis_ports *ports,
				   const struct interface *interface)
{
	const struct machine *machine = &ports->context->router->machine;
	struct circuit_link link = { .index = interface->index,
				     .mtu = interface->mtu,
				     .mac = interface->mac };

	if (!has_ipv4_address(machine, interface->index, NULL) && ip_is_v4(&ports->isis->prefix))
		link.addresses[link.count++] = ports->isis->prefix;
	for (int v4 = 0; v4 < 2; v4++)
		EACH(address, machine->addresses)
			if (address->index == interface->index &&
			    link.count < MAX_HELLO_ADDRESSES &&
			    ip_is_v4(&address->prefix.ip) == v4 &&
			    (v4 || ip_is_link_local(&address->prefix.ip)))
				link.addresses[link.count++] = address->prefix.ip;
	return link;
}

/* Closing a packet socket takes a grace period, so a link that is only down keeps its own. */
static void follow_circuit(struct isis_ports *ports, struct circuit *circuit)
{
	const char *name = circuit->settings.name, *why = NULL;
	const struct interface *interface =
		interface_named(&ports->context->router->machine.interfaces, name);
	bool added;
	struct isis_port *port =
		map_put(&ports->by_name, name, strlen(name) + 1, sizeof(*port), &added);
	struct circuit_link link = { 0 };

	if (added)
		*port = (struct isis_port){
			ports,
			{ { .ethertype = ETH_P_802_2, take_frame, port },
			  { .ethertype = ETHERTYPE_JUMBO_LLC, take_frame, port } }
		};
	if (!interface || !interface->ethernet)
		why = "there is no such Ethernet interface";
	else if (other_daemon_on(ports, name))
		why = OTHER_DAEMON;
	if (!bind_port(port, why ? 0 : interface->index) && !why)
		why = "its packet socket cannot be opened";
	if (!why && !interface_running(interface))
		why = "the interface is down";
	if (!why && interface->mtu < MIN_MTU)
		why = "its MTU is below 640";
	if (!why)
		link = link_of(ports, interface);
	circuit_set_link(ports->isis, circuit, &link, why);
}

/* 0 if its subnets are not advertised; else their metric, plus 1. */
static uint32_t subnet_metric(const struct isis_ports *ports, const struct interface *interface)
{
	if (interface && interface->flags & IFF_LOOPBACK)
		return 1;
	EACH(circuit, ports->context->topology->isis->circuits)
		if (interface && interface_running(interface) &&
		    !strcmp(circuit->name, interface->name))
			return circuit->metric + 1;
	return 0;
}

static void follow_subnets(struct isis_ports *ports)
{
	const struct router *router = ports->context->router;
	struct isis *isis = ports->isis;
	size_t count = 0, before = isis->subnets.count;
	bool changed = false;

	EACH(address, router->machine.addresses) {
		uint32_t metric = subnet_metric(ports, router_interface(router, address->index));
		struct lsp_prefix subnet = { address->prefix, .metric = metric - 1 };
		struct ip mask = ip_mask(subnet.prefix.length);

		if (!metric || !can_be_bfr_prefix(&subnet.prefix.ip) ||
		    ip_is_link_local(&subnet.prefix.ip) ||
		    (subnet.prefix.length == 128 && ip_equal(&subnet.prefix.ip, &isis->prefix)))
			continue;
		for (size_t i = 0; i < sizeof(mask); i++)
			subnet.prefix.ip.byte[i] &= mask.byte[i];
		if (count == isis->subnets.count)
			(void)PUSH(isis->subnets);
		changed |= isis->subnets.at[count].metric != subnet.metric ||
			   memcmp(&isis->subnets.at[count].prefix, &subnet.prefix,
				  sizeof(subnet.prefix)) != 0;
		isis->subnets.at[count++] = subnet;
	}
	isis->subnets.count = count;
	if (changed || count != before) {
		isis->must_originate = true;
		isis->changes++;
	}
}

static void close_port(struct isis_ports *ports, struct isis_port *port)
{
	bind_port(port, 0);
	map_remove(&ports->by_name, port);
}

void isis_ports_follow(struct isis_ports *ports)
{
	EACH_VALUE(struct isis_port, port, &ports->by_name)
		if (!isis_circuit(ports->isis, map_key(port)))
			close_port(ports, port);
	EACH_VALUE(struct circuit, circuit, &ports->isis->circuits)
		follow_circuit(ports, circuit);
	follow_subnets(ports);
}

void isis_ports_drain(struct isis_ports *ports)
{
	EACH_VALUE(struct isis_port, port, &ports->by_name)
		for (size_t i = 0; i < ARRAY_SIZE(port->sockets); i++)
			frame_socket_drain(&port->sockets[i]);
}

void isis_ports_close(struct isis_ports *ports)
{
	EACH_VALUE(struct isis_port, port, &ports->by_name)
		close_port(ports, port);
}
