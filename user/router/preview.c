#include "router/preview.h"

#include <stdlib.h>

#include "dataplane/image.h"
#include "machine/drivers.h"
#include "plan/settings.h"
#include "router/describe.h"
#include "router/fit.h"
#include "router/hooks.h"
#include "router/local.h"
#include "service.h"
#include "util/log.h"

/* A sentence that is not UTF-8, for an interface's name, becomes "?". */
#define SAY(changes, ...) \
	json_array_append_new(changes, json_sprintf(__VA_ARGS__) ?: json_string("?"))

static void preview_devices(const struct update *update, json_t *changes)
{
	const struct router *router = update->router;
	const struct interface *local = router_device(router, LOCAL_DEVICE);
	struct device_name name = device_name(LOCAL_DEVICE, router->domain);
	unsigned int mtu = update->plan.local_mtu;

	if (!router_device(router, SERVICE_A))
		SAY(changes, "make %s and %s", device_name(SERVICE_A, router->domain).s,
		    device_name(SERVICE_B, router->domain).s);
	if (plan_has_local_pair(&update->plan) && !local)
		SAY(changes, "make %s, with MTU %u", name.s, mtu);
	else if (plan_has_local_pair(&update->plan) && local->mtu != mtu)
		SAY(changes, "change the MTU of %s from %u to %u", name.s, local->mtu, mtu);
	else if (!plan_has_local_pair(&update->plan) && local)
		SAY(changes, "remove %s", name.s);
	if (update->plan.nic && update->plan.nic != local_nic(router))
		SAY(changes, "carry the multicast that leaves by %s",
		    router_interface(router, update->plan.nic)->name);
	if (local_nic(router) && update->plan.nic != local_nic(router) && local_link(router))
		SAY(changes, "stop carrying the multicast that leaves by %s", local_name(router).s);
	if (update->plan.topology->cluster && !local && !update->plan.nic)
		SAY(changes, "route all groups to %s", name.s);
}

static const char *role_name(enum hook_role role)
{
	return role == HOOK_CORE ? "a core interface" :
	       role == HOOK_EDGE ? "an access interface" :
				   "a guard against BI6";
}

static void preview_xdp(const struct plan *plan, const struct port *port,
			const struct interface *interface, json_t *changes)
{
	bool at_work = interface->xdp_is_ours && !interface->xdp_is_idle;

	if (port->xdp_receive) {
		if (!at_work)
			SAY(changes, "attach XDP to %s", port->name);
	} else if (plan->request->datapath != DATAPATH_TC && xdp_resets(interface)) {
		if (at_work)
			SAY(changes, "make XDP on %s idle", port->name);
	} else if (interface->xdp_is_ours) {
		SAY(changes, "take XDP off %s", port->name);
	}
}

static void preview_hooks(const struct update *update, json_t *changes)
{
	const struct router *router = update->router;
	const struct plan *plan = &update->plan;

	EACH(port, plan->ports) {
		const struct interface *interface = port_interface(plan, port);
		const struct hook *hook = hook_on(router, port->ifindex, false);

		if (interface && (!hook || hook->state.role != port->role))
			SAY(changes, "attach TC to %s, as %s", port->name, role_name(port->role));
		if (interface)
			preview_xdp(plan, port, interface, changes);
		if (interface && port->role == HOOK_EDGE && !(interface->flags & IFF_ALLMULTI))
			SAY(changes, "turn on all-multicast on %s", port->name);
	}
	EACH(hook, router->hooks) {
		const struct interface *interface = router_interface(router, hook->ifindex);
		const struct port *port = port_named(plan, interface->name);

		if (hook->domain == router->domain && !hook->egress &&
		    hook->state.role != HOOK_SERVICE && !(port && port->ifindex))
			SAY(changes, "detach from %s", interface->name);
	}
}

/* One line for a member. `wiring` is NULL for tables that were read back. */
static char *member_line(const struct group *group, const struct table *table,
			 const struct member *member, const struct wiring *wiring, uint32_t *ids)
{
	const struct egress *egress =
		wiring && member->hop ? &wiring->egress[member->hop->id] : NULL;
	const char *interface = egress ? egress->interface : member->interface;
	size_t count = member_ids(group, table, member, ids), size;
	char *line = NULL;
	FILE *out = open_memstream(&line, &size);

	if (!out)
		return NULL;
	fprintf(out, "sub-domain %u, BSL %u, %s %u", group->subdomain, group->form.bsl,
		group->mode == MODE_UBIER ? "U-BIER id" : "BIFT-id", group->bift_id);
	if (group->tables.count > 1)
		fprintf(out, ", ECMP table %zu", (size_t)(table - group->tables.at) + 1);
	fputs(group->mode == MODE_TE ? ": bits " : ": BFR-ids ", out);
	put_ids(out, ids, count);
	if (member->neighbor)
		fprintf(out, " to %s on %s (%s, BIFT-id %u%s)", member->neighbor,
			interface ? interface : "no interface",
			mac_text(egress ? &egress->to : &member->mac).s, member->bift_id,
			member->tunnel ? ", by tunnel" : "");
	else
		fputs(" to this router", out);
	fclose(out);
	return line;
}

static struct map member_lines(const struct tables *tables, const struct wiring *wiring)
{
	uint32_t *ids = xcalloc(MAX_MEMBER_IDS, sizeof(*ids));
	struct map lines = { 0 };

	for (size_t i = 0; tables && i < tables->groups.count; i++) {
		EACH(table, tables->groups.at[i].tables) {
			EACH(member, table->members) {
				char *line = member->kind == MEMBER_NULL ?
						     NULL :
						     member_line(&tables->groups.at[i], table,
								 member, wiring, ids);

				if (line)
					map_put(&lines, line, strlen(line), 0, NULL);
				free(line);
			}
		}
	}
	free(ids);
	return lines;
}

static void list_missing(json_t *changes, const char *verb, const struct map *from,
			 const struct map *in)
{
	EACH_VALUE(char, line, from)
		if (!map_get(in, map_key(line), strlen(map_key(line))))
			SAY(changes, "%s %s", verb, (const char *)map_key(line));
}

static bool digest_differs(const json_t *before, const json_t *after, const char *key)
{
	return !json_equal(json_object_get(json_object_get(before, PRIVATE_NOTES), key),
			   json_object_get(json_object_get(after, PRIVATE_NOTES), key));
}

static void preview_tables(const struct update *update, json_t *changes)
{
	const struct dataplane *live = update->router->live;
	struct notes notes = { 0 };
	struct tables *tables = live && !notes_read(live, &notes) ? image_read(live, &notes) : NULL;
	struct map before = member_lines(tables, NULL),
		   after = member_lines(update->plan.tables, &update->plan.wiring);

	list_missing(changes, "remove", &before, &after);
	list_missing(changes, "add", &after, &before);
	if (digest_differs(notes.json, update->notes.json, "flows") &&
	    (live || update->plan.topology->flows.count))
		SAY(changes, "write the file's flows");
	if (live && digest_differs(notes.json, update->notes.json, "settings"))
		SAY(changes,
		    "change the prefix, overlay, TTL, boundary, networks, traffic classes, "
		    "access_mode, fanout or strict_df");
	map_free(&before);
	map_free(&after);
	tables_free(tables);
	notes_free(&notes);
}

json_t *update_preview(struct update *update)
{
	json_t *changes = json_array();

	plan_wiring(&update->plan);
	preview_devices(update, changes);
	if (!fits_live_programs(update))
		SAY(changes, update->router->live ? "replace the programs" : "load the programs");
	preview_hooks(update, changes);
	preview_tables(update, changes);
	return changes;
}
