/* Looking things up in the description of a machine. */
#include "machine/machine.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

bool interface_running(const struct interface *interface)
{
	return (interface->flags & IFF_UP) && (interface->flags & FLAG_LOWER_UP);
}

struct interface *interface_named(const struct interfaces *list, const char *name)
{
	EACH(interface, *list)
		if (!strcmp(interface->name, name))
			return interface;
	return NULL;
}

static int by_index(const void *a, const void *b)
{
	return (int)((const struct interface *)a)->index -
	       (int)((const struct interface *)b)->index;
}

void interfaces_sort(struct interfaces *list)
{
	if (list->count)
		qsort(list->at, list->count, sizeof(*list->at), by_index);
	list->sorted = true;
}

void interfaces_put(struct interfaces *list, const struct interface *interface)
{
	struct interface *place = interface_numbered(list, interface->index);

	if (!place)
		for (place = PUSH(*list); place > list->at && place[-1].index > interface->index;
		     place--)
			*place = place[-1];
	*place = *interface;
}

void interfaces_remove(struct interfaces *list, unsigned int index)
{
	struct interface *place = interface_numbered(list, index);

	if (place)
		memmove(place, place + 1, (list->at + --list->count - place) * sizeof(*place));
}

struct interface *interface_numbered(const struct interfaces *list, unsigned int index)
{
	if (list->sorted && list->count)
		return bsearch(&(struct interface){ .index = index }, list->at, list->count,
			       sizeof(*list->at), by_index);
	EACH(interface, *list)
		if (interface->index == index)
			return interface;
	return NULL;
}

bool interface_is(const struct interface *interface, const char *kind)
{
	return !strcmp(interface->kind, kind);
}

bool interface_is_nic(const struct interface *interface)
{
	return !*interface->kind;
}

bool is_veth_pair(const struct interface *end, const struct interface *peer)
{
	return end && peer && interface_is(end, "veth") && end->lower == peer->index;
}

const struct interface *switched_by(const struct machine *machine,
				    const struct interface *interface)
{
	const struct interface *master =
		interface_numbered(&machine->interfaces, interface->master);

	return master && !interface_is(master, "vrf") ? master : NULL;
}

unsigned int vrf_of(const struct machine *machine, const struct interface *interface)
{
	return switched_by(machine, interface) ? 0 : interface->master;
}

bool machine_has_address(const struct machine *machine, const struct ip *ip)
{
	EACH(address, machine->addresses)
		if (ip_equal(&address->prefix.ip, ip))
			return true;
	return false;
}

struct device_name device_name(const char *format, unsigned int domain)
{
	struct device_name name;

	snprintf(name.s, sizeof(name.s), format, domain);
	return name;
}

const struct interface *own_device(const struct machine *machine, const char *format,
				   unsigned int domain)
{
	return interface_named(&machine->interfaces, device_name(format, domain).s);
}

bool is_own_device(const struct interface *interface)
{
	return interface_is(interface, "veth") && !strncmp(interface->name, "bier", 4) &&
	       isdigit((unsigned char)interface->name[4]);
}

bool has_ipv4_address(const struct machine *machine, unsigned int ifindex,
		      const struct prefix *network)
{
	EACH(address, machine->addresses)
		if (address->index == ifindex && ip_is_v4(&address->prefix.ip) &&
		    (!network || prefix_contains(network, &address->prefix.ip)))
			return true;
	return false;
}
