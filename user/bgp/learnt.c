#include "bgp/learnt.h"

#include "bgp/attribute.h"
#include "bgp/links.h"
#include "bgp/settings.h"
#include "topology/host_ids.h"

/* A host whose default BFR-id is taken advertises a free one, so that nobody need share. */
static void avoid_taken_ids(struct topology *topology, const struct learnt *learnt)
{
	struct node *self = &topology->nodes.at[LEARNT_SELF];
	unsigned int id = self->everywhere.bfr_id;
	bool taken[MAX_BFR_ID + 1] = { false };

	if (self->has_given_id || learnt->claimed[self->subdomains.at->subdomain] == id)
		return;
	EACH(node, topology->nodes)
		EACH(membership, node->subdomains)
			taken[membership->bfr_id] |= node != self;
	if (!taken[id])
		return;
	/* With the id in the seed, two hosts that have drawn the same one draw anew. */
	id = spare_bfr_id(topology, default_bfr_id(&self->prefix),
			  hash_text(id, ip_text(&self->prefix).s), taken) ?: id;
	self->everywhere.bfr_id = id;
	EACH(own, self->subdomains)
		own->bfr_id = id;
}

static bool allows(const struct topology *topology, const struct ip *prefix)
{
	return bgp_allows(topology->bgp, prefix);
}

bool take_learnt(struct topology *topology, const struct learnt *learnt, struct findings *findings)
{
	struct learning learning = { .topology = topology, .findings = findings, .allows = allows };
	bool ok;

	/* A route may bring a nexthop for each sub-domain. */
	learning_start(&learning, topology->bgp->lists_routers,
		       MIN(MAX_HOSTS, 1 + learnt->routes.count * (1 + topology->subdomains.count)));
	ok = learning_add_self(&learning, &learnt->self, &topology->bgp->unlisted,
			       learnt->spare_id);
	EACH(route, learnt->routes) {
		struct bier_info info;

		if (!ok || ip_equal(&route->prefix, &learnt->self) ||
		    ip_is_v4(&route->prefix) != ip_is_v4(&learnt->self) ||
		    !allows(topology, &route->prefix))
			continue;
		bier_attribute_parse(route->attribute, topology->bgp->ubier_type, &info);
		learning_take(&learning, &route->prefix, route->zone, &info);
		bier_info_free(&info);
	}
	avoid_taken_ids(topology, learnt);
	learning_finish(&learning, learnt->claimed);
	if (ok && !topology->cluster)
		add_learnt_links(topology, learnt->adjacent.at, learnt->adjacent.count);
	return ok;
}
