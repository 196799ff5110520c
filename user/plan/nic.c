#include "plan/nic.h"

#include "util/bits.h"

#define LONGEST_WITH_BROADCAST (96 + 30) /* of a subnet's prefix (RFC 3021) */

static enum local wanted_local(const struct plan *plan)
{
	enum local given = plan->request->local, in_file = plan->topology->local;

	if (given != LOCAL_AUTO)
		return given ?: in_file;
	return in_file || !plan->topology->cluster ? in_file : LOCAL_AUTO;
}

static bool is_core(const struct plan *plan, unsigned int ifindex)
{
	EACH(port, plan->ports)
		if (ifindex && port->ifindex == ifindex && port->role == HOOK_CORE)
			return true;
	return false;
}

/* Of those that have the BFR-prefix, a core interface if there is one. */
static const struct interface *holder_of_prefix(const struct plan *plan)
{
	const struct interface *holder = NULL;

	EACH(address, plan->machine->addresses) {
		const struct interface *interface =
			interface_numbered(&plan->machine->interfaces, address->index);

		if (interface && !is_own_device(interface) &&
		    ip_equal(&address->prefix.ip, node_own_address(plan->self)) &&
		    (!holder || !is_core(plan, holder->index)))
			holder = interface;
	}
	return holder;
}

/* It may be routed to this host, which then needs it only on the local device. */
static void examine_listed_address(struct plan *plan)
{
	const struct ip *listed = &plan->self->prefix;

	if (!plan->topology->cluster || !ip_is_v4(listed) || holder_of_prefix(plan) ||
	    plan->request->last_nic)
		return;
	EACH(address, plan->machine->addresses) {
		const struct ip *own = &address->prefix.ip;

		if (!ip_is_v4(own) || !is_core(plan, address->index))
			continue;
		problem_add(&plan->problems, RISK, plan->self->id,
			    REMEDY(&plan->problems,
				   "if %s is a public address that is translated to %s, give it "
				   "behind_nat=%s in the list",
				   ip_text(listed).s, ip_text(own).s, ip_text(own).s),
			    "no interface has %s, so tunnels work only if that address is routed "
			    "here as it is",
			    ip_text(node_own_address(plan->self)).s)
			->about_neighbor = true;
		return;
	}
}

void plan_nic(struct plan *plan)
{
	enum local local = wanted_local(plan);
	const struct interface *holder;
	unsigned int nic;

	examine_listed_address(plan);
	if (local != LOCAL_NIC && local != LOCAL_AUTO)
		return;
	holder = holder_of_prefix(plan);
	nic = holder ? holder->index : plan->request->last_nic;
	if (is_core(plan, nic)) {
		plan->nic = nic;
	} else if (local == LOCAL_NIC && holder) {
		problem_add(&plan->problems, LOSS, holder->name,
			    "move the address to a core interface, or use \"local\": \"bier0\"",
			    "\"local\" is \"nic\", but %s is on %s, which carries no BIER",
			    ip_text(node_own_address(plan->self)).s, holder->name)
			->veto = STOPS_EVERYTHING;
	} else if (local == LOCAL_NIC) {
		problem_add(&plan->problems, LOSS, plan->self->id,
			    "give a core interface that address, or use \"local\": \"bier0\"",
			    "\"local\" is \"nic\", but no interface has the \"prefix\" of \"%s\"",
			    plan->self->id)
			->veto = STOPS_EVERYTHING;
	}
}

/* That of the listed address's subnet, or else of another on its interface. */
struct ip broadcast_address(const struct plan *plan)
{
	const struct interface *holder = holder_of_prefix(plan);
	struct prefix subnet = { ip_from((uint8_t[]){ 255, 255, 255, 255 }, 4), 128 };

	EACH(address, plan->machine->addresses) {
		const struct prefix *prefix = &address->prefix;

		if (holder && address->index == holder->index && ip_is_v4(&prefix->ip) &&
		    prefix->length <= LONGEST_WITH_BROADCAST &&
		    (subnet.length == 128 || ip_equal(&prefix->ip, node_own_address(plan->self))))
			subnet = *prefix;
	}
	put32(subnet.ip.byte + 12,
	      get32(subnet.ip.byte + 12) | ~get32(ip_mask(subnet.length).byte + 12));
	return subnet.ip;
}
