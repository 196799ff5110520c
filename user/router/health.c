#include "router/health.h"

#include <stdlib.h>

#include "dataplane/image.h"
#include "dataplane/peers.h"
#include "plan/nexthops.h"

#define AGENTS_SPARE_PAGES 8 /* of `notes`, in the release whose notes of peers have no `link` */

enum peer_state peer_state(const struct peer *peer)
{
	if (peer->session.state != SESSION_UP)
		return peer->session.state == SESSION_DOWN ? PEER_DOWN : PEER_UNHEARD;
	return peer->other_list ? PEER_OTHER_LIST : PEER_UP;
}

static struct peer_name name_of(const char *neighbor, const char *link)
{
	struct peer_name name = { 0 };

	snprintf(name.neighbor, sizeof(name.neighbor), "%s", neighbor);
	snprintf(name.link, sizeof(name.link), "%s", link ? link : "");
	return name;
}

struct peer *health_find(const struct router *router, const char *neighbor, const char *link)
{
	struct peer_name name = name_of(neighbor, link);

	return map_get(&router->health.peers, &name, sizeof(name));
}

struct peer *health_numbered(const struct router *router, uint32_t number)
{
	struct peer **found = map_get(&router->health.by_number, &number, sizeof(number));

	return found ? *found : NULL;
}

/* A `number` of 0 picks one that no earlier agent's replies are likely to have. */
static struct peer *add_peer(struct router *router, const char *neighbor, const char *link,
			     uint32_t number)
{
	struct peer_name name = name_of(neighbor, link);
	bool added;
	struct peer *peer =
		map_put(&router->health.peers, &name, sizeof(name), sizeof(*peer), &added);

	if (!added)
		return peer;
	while (!number || health_numbered(router, number))
		number = mix32(number + now_ns());
	*peer = (struct peer){ number, session_start(now_ns()), .since = time(NULL), .poll = true };
	*(struct peer **)map_put(&router->health.by_number, &number, sizeof(number), sizeof(void *),
				 NULL) = peer;
	return peer;
}

static void write_note(const struct dataplane *dp, const struct peer *peer)
{
	struct peer_note note = { peer->since,
				  peer_state(peer),
				  peer->ifindex,
				  .probing = peer->probed ? PROBED : NOT_PROBED,
				  .takes_unfinished = peer->takes_unfinished,
				  .doubted = peer->standing != TRUSTED };

	memcpy(note.neighbor, peer_name(peer)->neighbor, sizeof(note.neighbor));
	memcpy(note.link, peer_name(peer)->link, sizeof(note.link));
	if (dp)
		peer_note_put(dp, peer->number, &note);
}

void health_changed(const struct router *router, struct peer *peer)
{
	peer->since = time(NULL);
	write_note(router->live, peer);
}

void health_note(const struct router *router, const struct peer *peer)
{
	write_note(router->live, peer);
}

void health_carry_over(const struct router *router, const struct dataplane *to)
{
	EACH_VALUE(struct peer, peer, &router->health.peers)
		write_note(to, peer);
}

static void take_note(void *context, uint32_t number, struct peer_note *note)
{
	struct router *router = context;
	struct peer *peer;

	if (note->probing == PROBING_UNSAID && !(router->live->params.features & FEATURE_RELAYS))
		if_indextoname(note->ifindex, note->link);
	peer = add_peer(router, note->neighbor, note->link, number);
	if (peer->session.state == SESSION_DOWN)
		return;
	session_resume(&peer->session,
		       note->state == PEER_DOWN	   ? SESSION_DOWN :
		       note->state == PEER_UNHEARD ? SESSION_UNHEARD :
						     SESSION_UP,
		       now_ns());
	peer->other_list = note->state == PEER_OTHER_LIST;
	peer->takes_unfinished = note->takes_unfinished;
	peer->standing = note->doubted ? DOUBTED : TRUSTED;
	peer->since = (time_t)note->since;
	peer->ifindex = note->ifindex;
	peer->probed = note->probing != NOT_PROBED;
}

/*
 * An earlier release's agent noted only the neighbours that did not answer, so the others in its
 * tables did. Its `apply` noted none at all, and is told apart by leaving less room for repairs.
 */
static void assume_the_others_answered(struct router *router)
{
	const struct dataplane *dp = router->live;
	uint32_t pages = dp->config.notes_length / NOTES_PAGE + 1;
	struct tables *tables = NULL;
	struct notes notes = { 0 };

	if (dp->params.notes >= pages + pages / 2 + AGENTS_SPARE_PAGES && !notes_read(dp, &notes))
		tables = image_read(dp, &notes);
	for (size_t i = 0; tables && i < tables->groups.count; i++)
		EACH(table, tables->groups.at[i].tables)
			EACH(member, table->members)
				if (member->kind == MEMBER_NEIGHBOR && !member->tunnel &&
				    member->neighbor &&
				    !health_find(router, member->neighbor, member->interface))
					add_peer(router, member->neighbor, member->interface, 0)
						->session.state = SESSION_UP;
	tables_free(tables);
	notes_free(&notes);
}

void health_load(struct router *router)
{
	const struct dataplane *dp = router->health.loaded ? NULL : router->live;

	router->health.loaded = true;
	if (!dp || dp->map[MAP_SILENT_PEERS] < 0)
		return;
	peer_notes_each(dp, take_note, router);
	if (dp->map[MAP_KEPT] < 0 && !(dp->params.features & FEATURE_RELAYS))
		assume_the_others_answered(router);
}

static struct peer *peer_over(const struct router *router, const struct plan_request *request,
			      const struct arc *arc)
{
	const struct topology *topology = request->topology;
	const char *link = near_end(&topology->links.at[arc->link], request->node)->interface;

	return link && is_probed_over(topology, arc) ?
		       health_find(router, topology->nodes.at[arc->to].id, link) :
		       NULL;
}

void health_advise(const struct router *router, struct plan_request *request, struct arena *arena)
{
	const struct topology *topology = request->topology;
	bool *silent = NEW(arena, bool, topology->links.count);
	const char **names = NEW(arena, const char *, map_count(&router->health.peers));

	EACH(arc, topology->nodes.at[request->node].arcs) {
		const struct peer *peer = peer_over(router, request, arc);

		silent[arc->link] = peer && peer->session.state == SESSION_DOWN;
	}
	EACH_VALUE(struct peer, peer, &router->health.peers)
		request->older_hosts |= peer_is_older(peer);
	request->silent = silent;
	request->silent_interfaces.at = names;
	request->silent_interfaces.count = 0;
	EACH_VALUE(struct peer, peer, &router->health.peers)
		if (peer->session.state == SESSION_DOWN && *peer_name(peer)->link)
			names[request->silent_interfaces.count++] =
				arena_text(arena, peer_name(peer)->link);
}

static void follow_probed(struct router *router, const struct plan *plan, const struct notes *notes,
			  const struct probed *probed)
{
	const struct topology *topology = plan->topology;
	const struct node *node = &topology->nodes.at[probed->node];
	const struct egress *egress = probed->egress;
	const char *link = probed->link == NONE ? NULL : egress->interface;
	struct peer *peer = add_peer(router, node->id, link, 0);
	bool news = !peer->probed || peer->ifindex != egress->ifindex;

	if (peer->wanted)
		return;
	if (!peer->probed)
		session_resume(&peer->session, peer->session.state, now_ns());
	if (news || memcmp(&egress->to, &peer->to, sizeof(peer->to)) != 0)
		session_hurry(&peer->session, now_ns());
	peer->wanted = peer->probed = true;
	peer->ifindex = egress->ifindex;
	peer->from = egress->from;
	peer->to = egress->to;
	peer->prefix = node->prefix;
	peer->bfr_id = topology->relaying ?
			       node_bfr_id(topology, probed->node, topology->subdomains.at) :
			       0;
	peer->traffic = link ? neighbor_slot_if_any(notes, node->id, link) : 0;
	if (news)
		write_note(router->live, peer);
}

/*
 * Tunnels are known only to an agent's plan. A learnt link leaves the topology when it falls
 * silent, which is no reason to think well of it again.
 */
static bool may_come_back(const struct plan *plan, const struct peer_name *name)
{
	return node_find(plan->topology, name->neighbor) != NONE &&
	       (*name->link ? plan->topology->learnt && port_named(plan, name->link) :
			      !plan->request->agent);
}

void health_follow(struct router *router, const struct plan *plan, const struct notes *notes)
{
	struct health *health = &router->health;

	EACH_VALUE(struct peer, peer, &health->peers)
		peer->wanted = false;
	EACH(probed, plan->probed)
		follow_probed(router, plan, notes, probed);
	EACH_VALUE(struct peer, peer, &health->peers) {
		if (peer->wanted || !peer->probed || !plan->request->agent)
			continue;
		peer->probed = false;
		write_note(router->live, peer);
	}
	EACH(arc, plan->self->arcs) {
		struct peer *peer = peer_over(router, plan->request, arc);

		if (peer)
			peer->wanted = true;
	}
	EACH_VALUE(struct peer, peer, &health->peers) {
		if (peer->wanted || may_come_back(plan, peer_name(peer)))
			continue;
		peer_note_put(router->live, peer->number, NULL);
		map_remove(&health->by_number,
			   map_get(&health->by_number, &peer->number, sizeof(peer->number)));
		map_remove(&health->peers, peer);
	}
}

static int by_name(const void *a, const void *b)
{
	return strverscmp(peer_name(*(const struct peer *const *)a)->neighbor,
			  peer_name(*(const struct peer *const *)b)->neighbor);
}

json_t *health_json(const struct router *router, bool (*wanted)(const struct peer *peer))
{
	static const char *const states[] = { "up", "unheard", "down", "other_list" };
	struct peer **peers = xcalloc(map_count(&router->health.peers), sizeof(void *));
	json_t *list = json_array();
	size_t count = 0;

	EACH_VALUE(struct peer, peer, &router->health.peers)
		if ((peer->probed || peer_state(peer) == PEER_DOWN) && wanted(peer))
			peers[count++] = peer;
	qsort(peers, count, sizeof(void *), by_name);
	for (size_t i = 0; i < count; i++) {
		const struct interface *interface = router_interface(router, peers[i]->ifindex);

		json_array_append_new(list,
				      json_pack("{ss so? ss sI}", "neighbor",
						peer_name(peers[i])->neighbor, "interface",
						interface ? json_string(interface->name) : NULL,
						"state", states[peer_state(peers[i])], "since",
						(json_int_t)peers[i]->since));
		if (peers[i]->standing != TRUSTED)
			json_object_set_new(json_array_get(list, i), "doubted", json_true());
	}
	free(peers);
	return list;
}

static bool is_not_up(const struct peer *peer)
{
	return peer_state(peer) != PEER_UP;
}

static bool is_dead_link(const struct peer *peer)
{
	return peer_state(peer) == PEER_DOWN && *peer_name(peer)->link;
}

json_t *health_silent_json(struct router *router, bool has_agent)
{
	health_load(router);
	return health_json(router, has_agent ? is_not_up : is_dead_link);
}
