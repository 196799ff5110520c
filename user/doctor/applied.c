#include "doctor/applied.h"

#include <stdlib.h>

#include "dataplane/image.h"
#include "netlink/ethtool.h"
#include "plan/datapath.h"
#include "plan/ports.h"
#include "router/describe.h"
#include "router/devices.h"
#include "router/health.h"
#include "router/hooks.h"
#include "router/local.h"
#include "router/lock.h"
#include "router/names.h"
#include "router/survey.h"
#include "router/troubles.h"
#include "service.h"
#include "util/clock.h"

#define APPLY_AGAIN "apply again, or use `bier run`, which follows such changes"
#define LISTED_BFERS 8

struct examination {
	struct router *router;
	struct problems *problems;
	struct notes notes;
	struct tables *tables;
	bool has_agent;
};

static const char *noted(const json_t *object, const char *key)
{
	const char *text = json_string_value(json_object_get(object, key));

	return text ? text : "";
}

static struct date_text noted_since(const json_t *object)
{
	return date_text(json_integer_value(json_object_get(object, "since")));
}

const char *interface_trouble(const struct router *router, const struct interface *interface,
			      bool xdp_receive, bool xdp_send)
{
	if (!hook_on(router, interface->index, false))
		return "bier is not attached to it any more";
	if (xdp_receive && interface->xdp_program != router->live->control.xdp_program)
		return "its XDP program was removed or replaced";
	if (xdp_receive && !router->live->control.xdp)
		return "an apply was cut short, so TC forwards";
	if (xdp_send && interface_running(interface) && !can_send_xdp(router->nl, interface))
		return "its peer has stopped taking XDP frames, which are LOST";
	return NULL;
}

static void examine_access(struct examination *e, const struct interface *interface)
{
	const char *name = interface->name;

	if (!(interface->flags & IFF_ALLMULTI))
		problem_add(e->problems, RISK, name, APPLY_AGAIN,
			    "all-multicast was turned off on %s, so its NIC may hide sources",
			    name);
	if (interface->snoops && !e->has_agent)
		problem_add(
			e->problems, RISK, name,
			REMEDY(e->problems,
			       "use `bier run`, or run `ip link set %s type bridge mcast_router 2`",
			       name),
			"once the bridge %s hears a querier, it hides its sources from a router "
			"that does not announce itself",
			name);
	if (sysctl_get("ipv4", name, "rp_filter") == 1 && e->router->machine.rp_filter < 2)
		problem_add(e->problems, ADVICE, name,
			    REMEDY(e->problems,
				   "have them join on %s, or set net.ipv4.conf.%s.rp_filter=0",
				   local_name(e->router).s, name),
			    "strict rp_filter keeps other links' sources from programs here that "
			    "join on %s",
			    name);
}

static void examine_interface(struct examination *e, const json_t *entry)
{
	const char *name = noted(entry, "name"), *trouble;
	struct interface *interface = interface_named(&e->router->machine.interfaces, name);
	bool xdp = !strcmp(noted(entry, "datapath"), "xdp"),
	     sends = !strcmp(noted(entry, "send"), "xdp");

	if (interface)
		survey_port(e->router, interface);
	if (examine_port(&e->router->machine, name,
			 json_integer_value(json_object_get(entry, "ifindex")) &&
				 !strcmp(noted(entry, "role"), "core"),
			 noted(e->notes.json, "node"), e->problems) ||
	    !interface)
		return;
	trouble = interface_trouble(e->router, interface, xdp, sends);
	if (trouble)
		problem_add(e->problems,
			    hook_on(e->router, interface->index, false) &&
					    (!sends || interface->takes_xdp) ?
				    RISK :
				    LOSS,
			    name, APPLY_AGAIN, "%s: %s", name, trouble);
	if (xdp)
		examine_driver(&e->router->machine, interface, e->problems);
	if (!strcmp(noted(entry, "role"), "access"))
		examine_access(e, interface);
}

static void examine_hooks(struct examination *e)
{
	bool can_advance = hooks_can_advance(e->router);

	EACH(hook, e->router->hooks) {
		const char *name = router_interface(e->router, hook->ifindex)->name;

		if (hook->domain != e->router->domain || !*hook->behind || hook->superseded)
			continue;
		problem_add(e->problems, can_advance ? LOSS : RISK, name,
			    can_advance ? "apply again, or use `bier run`, which puts bier first" :
					  "have it return TC_ACT_UNSPEC for them, or give it a "
					  "later priority",
			    "on %s, %s runs before bier, and may keep %s from it", name,
			    hook->behind, hook->egress ? "what this machine sends" : "packets");
	}
}

static void examine_member(struct examination *e, const struct member *member)
{
	const struct interface *interface = router_interface(e->router, member->ifindex);
	const char *neighbor = member->neighbor;

	if (!neighbor)
		return;
	if (member->kind == MEMBER_MISMATCH)
		problem_add(e->problems, LOSS, neighbor, "give it the BSL, or set \"mismatch\"",
			    "the neighbour \"%s\" does not take this router's BitStringLength",
			    neighbor);
	else if (member->kind == MEMBER_UNRESOLVED && !problems_about(e->problems, neighbor))
		problem_add(e->problems, LOSS, neighbor,
			    "mend its interface or route; `bier doctor FILE` says more",
			    "there is no next hop for the neighbour \"%s\"", neighbor);
	else if (member->kind == MEMBER_NEIGHBOR && (!interface || !interface_running(interface)))
		problem_add(e->problems, LOSS, neighbor,
			    "bring it up, or use `bier run`, which routes around it",
			    "copies for \"%s\" go to %s, which is down or gone", neighbor,
			    member->interface ? member->interface : "an interface");
	else if (member->kind == MEMBER_NEIGHBOR && interface->mtu < member->mtu)
		problem_add(e->problems, LOSS, interface->name, APPLY_AGAIN,
			    "the MTU of %s was lowered to %u", interface->name, interface->mtu);
	else if (member->kind == MEMBER_NEIGHBOR &&
		 memcmp(&interface->mac, &member->from, sizeof(member->from)) != 0)
		problem_add(e->problems, RISK, interface->name, APPLY_AGAIN,
			    "the MAC address of %s has changed", interface->name);
}

static bool is_unreachable(const struct tables *tables, const struct bfer *bfer)
{
	EACH(group, tables->groups) {
		const struct table *table = group->tables.at;
		const struct member *last =
			table->members.count ? &table->members.at[table->members.count - 1] : NULL;

		if (group->subdomain == bfer->subdomain && group->mode != MODE_TE && last &&
		    last->kind == MEMBER_NULL && member_serves(group, table, last, bfer->bfr_id))
			return true;
	}
	return false;
}

static void examine_tables(struct examination *e)
{
	size_t cursor = 0, listed = 0;
	struct bfer bfer;

	EACH(group, e->tables->groups)
		EACH(table, group->tables)
			EACH(member, table->members)
				examine_member(e, member);
	while (listed < LISTED_BFERS && notes_next_bfer(&e->notes, &cursor, &bfer)) {
		if (!is_unreachable(e->tables, &bfer))
			continue;
		listed++;
		problem_add(e->problems, LOSS, bfer.id,
			    "bring up a link or add a route that leads there; `bier path` shows "
			    "the usual way",
			    "there is no way to \"%s\" (BFR-id %u)", bfer.id, bfer.bfr_id);
	}
}

static void recall_problems(struct examination *e)
{
	const char *subject, *message, *remedy;
	struct path_mtus paths = { 0 };
	json_t *entry;
	int gravity;
	size_t i;

	json_array_foreach(
		json_object_get(json_object_get(e->notes.json, PRIVATE_NOTES), "problems"), i,
		entry)
		if (!json_unpack(entry, "[isss]", &gravity, &subject, &message, &remedy))
			problem_add(e->problems, gravity, subject, remedy, "%s", message);
	path_mtus_noted(e->notes.json, &paths);
	EACH(path, paths)
		problem_add(e->problems, e->router->live->config.strict_df ? LOSS : RISK, "mtu",
			    "raise the MTU of the link on the way, or set \"mtu\" in the file",
			    "only %u of the BIER-MTU's %u bytes get to BFR-id %u (%s), so longer "
			    "packets for it are fragmented or dropped",
			    path->mtu, e->router->live->config.mtu, path->bfr_id,
			    noted_name(&e->notes, path->subdomain, path->bfr_id));
	free(paths.at);
}

static void examine_peers(struct examination *e)
{
	json_t *list = health_silent_json(e->router, e->has_agent), *entry;
	bool cluster = e->router->live->params.features & FEATURE_RELAYS;
	size_t i;

	json_array_foreach(list, i, entry) {
		const char *name = noted(entry, "neighbor"), *state = noted(entry, "state");
		struct date_text since = noted_since(entry);

		if (!strcmp(state, "down"))
			problem_add(
				e->problems, RISK, name,
				e->has_agent ?
					"check that machine, and the link or the firewalls on the "
					"way" :
					"start `bier run`, as only an agent sees a link come back",
				"\"%s\" has not answered on %s since %s", name,
				noted(entry, "interface"), since.s);
		else if (!strcmp(state, "other_list"))
			problem_add(e->problems, ADVICE, name, "give all hosts the same list",
				    "\"%s\" has had another list of hosts since %s, so it is in no "
				    "relay tree",
				    name, since.s);
		else if (cluster)
			problem_add(e->problems, RISK, name,
				    "run bier there with this host in its list, and let UDP port "
				    "6635 through both ways",
				    "\"%s\" has never answered, since %s", name, since.s);
		else
			problem_add(e->problems, ADVICE, name, "run this release of bier there",
				    "\"%s\" has never answered on %s, so its failure would be seen "
				    "only by loss of carrier",
				    name, noted(entry, "interface"));
	}
	json_decref(list);
}

static void examine_troubles(struct examination *e)
{
	json_t *troubles = troubles_read(e->router, e->has_agent);
	const json_t *file = json_object_get(troubles, REFUSED_FILE),
		     *update = json_object_get(troubles, FAILED_UPDATE),
		     *dns = json_object_get(troubles, DNS_TROUBLE);

	if (json_is_object(file))
		problem_add(
			e->problems, LOSS, "file",
			"mend the file; if it is the machine that needs mending, send the agent "
			"SIGHUP afterwards",
			"the agent has refused %s since %s, and goes on with the last good one: %s",
			noted(file, "file"), noted_since(file).s, noted(file, "reason"));
	if (json_is_object(update))
		problem_add(e->problems, RISK, "agent", "mend that; the agent keeps trying",
			    "the agent's updates have failed since %s: %s", noted_since(update).s,
			    noted(update, "reason"));
	if (json_is_object(dns))
		problem_add(e->problems, RISK, "dns",
			    "check the name's records, and the servers in the agent's "
			    "/etc/resolv.conf; the hosts stay meanwhile",
			    "since %s, %s", noted_since(dns).s, noted(dns, "reason"));
	if (trouble_reason(troubles, METRICS_TROUBLE))
		problem_add(e->problems, ADVICE, "metrics", METRICS_REMEDY, "%s",
			    trouble_reason(troubles, METRICS_TROUBLE));
	json_decref(troubles);
}

static void examine_nic(struct examination *e, const struct interface *nic)
{
	if (hook_on(e->router, nic->index, false) && !hook_on(e->router, nic->index, true))
		problem_add(e->problems, LOSS, nic->name, APPLY_AGAIN,
			    "bier's egress program is gone from %s, so what programs here send "
			    "reaches no other host through bier",
			    nic->name);
}

static void examine_local(struct examination *e)
{
	const struct config *config = &e->router->live->config;
	struct device_name local = device_name(LOCAL_DEVICE, e->router->domain);
	struct ip prefix = ip_from(config->prefix, sizeof(config->prefix));
	const struct interface *other = local_shadowed_by(e->router, &prefix);
	bool has_ipv4 = has_ipv4_address(&e->router->machine, e->router->live->params.local, NULL);

	if (local_nic(e->router) && local_link(e->router))
		examine_nic(e, local_link(e->router));
	if (other)
		problem_add(e->problems, LOSS, local.s, APPLY_AGAIN,
			    "%s got %s after %s did, so a program that joins or sends by that "
			    "address gets %s",
			    other->name, ip_text(&prefix).s, local.s, other->name);
	if (!has_ipv4 && !local_nic(e->router) && e->router->machine.rp_filter > 0)
		problem_add(e->problems, LOSS, local.s, APPLY_AGAIN,
			    "net.ipv4.conf.all.rp_filter is on, and %s has no IPv4 address, so it "
			    "receives no IPv4",
			    local.s);
	if (config->filter_listeners && !e->has_agent)
		problem_add(
			e->problems, LOSS, "agent", "start `bier run`",
			"the file has \"overlay\": \"igmp\", and no agent is here to follow joins");
}

int examine_applied(struct router *router, struct problems *problems)
{
	struct examination e = { .router = router, .problems = problems };
	int pid, error = -1;
	json_t *entry;
	size_t i;

	e.has_agent = agent_running(router->domain, &pid);
	e.tables = notes_read(router->live, &e.notes) ? NULL : image_read(router->live, &e.notes);
	if (e.tables) {
		json_array_foreach(json_object_get(e.notes.json, "interfaces"), i, entry)
			examine_interface(&e, entry);
		examine_troubles(&e);
		examine_hooks(&e);
		devices_examine(router, problems);
		if (router->live->params.local)
			examine_local(&e);
		recall_problems(&e);
		examine_peers(&e);
		examine_tables(&e);
		error = 0;
	}
	tables_free(e.tables);
	notes_free(&e.notes);
	return error;
}
