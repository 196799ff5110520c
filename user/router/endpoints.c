#include "router/endpoints.h"

#include <dirent.h>
#include <fcntl.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "netlink/groups.h"
#include "router/local.h"

#define NAMED_NAMESPACES "/run/netns"
#define ELSEWHERE UINT32_MAX /* in place of an edge: a link that bier does not serve */

/* A container's link to this host. */
struct cable {
	int namespace;
	unsigned int inner, edge; /* its ifindex in there; where it ends here */
};

struct cables {
	struct cable *at;
	size_t count, room;
};

struct search {
	struct endpoints *out;
	const struct router *router;
	struct cables veths;
	struct map seen; /* inodes of namespaces */
	int home;
};

static const struct edge *access_link(const struct router *router, unsigned int ifindex)
{
	const struct edge *edge = edge_on(&router->live->edges, ifindex);

	return edge == router->live->edges.at ? NULL : edge;
}

const char *edge_name(const struct endpoints *endpoints, unsigned int ifindex)
{
	const struct interface *interface = access_link(endpoints->router, ifindex) ?
						    router_interface(endpoints->router, ifindex) :
						    NULL;

	return interface ? interface->name : NULL;
}

static unsigned int edge_at(const struct search *search, unsigned int ifindex)
{
	const struct interface *link = local_link(search->router);

	if (access_link(search->router, ifindex))
		return ifindex;
	return link && ifindex == link->index ? 0 : ELSEWHERE;
}

/* The far end of a veth that is the NIC is the network, and no container. */
static void note_veths(struct search *search)
{
	EACH(link, search->router->machine.interfaces)
		if (link->lower_namespace >= 0 && interface_is(link, "veth"))
			*PUSH(search->veths) =
				(struct cable){ link->lower_namespace, link->lower,
						access_link(search->router, link->index) ?
							link->index :
							edge_at(search, link->master) };
}

/* Only the container's side knows what its macvlans are on. */
static void find_macvlans(const struct search *search, struct netlink *nl, struct cables *out)
{
	struct interfaces links = { 0 };

	interfaces_get(nl, &links);
	EACH(link, links)
		if ((interface_is(link, "macvlan") || interface_is(link, "ipvlan")) &&
		    link->lower_namespace >= 0 &&
		    link->lower_namespace == namespace_number(nl, search->home) &&
		    edge_at(search, link->lower) != ELSEWHERE)
			*PUSH(*out) = (struct cable){ .inner = link->index,
						      .edge = edge_at(search, link->lower) };
	free(links.at);
}

static uint32_t network_at(const struct router *router, unsigned int ifindex)
{
	const struct edge *edge = access_link(router, ifindex);

	return edge ? edge->network : 0;
}

/* Adds the namespace that the caller is in. `cable` is NULL for this host's. */
static void add_place(struct search *search, struct netlink *nl, const char *container,
		      const struct cable *cable)
{
	struct netns *place = NEW(&search->out->arena, struct netns, 1);
	struct joined_groups groups = { 0 };
	struct udp_sockets sockets = { 0 };

	if (cable)
		*place = (struct netns){ .container = container					  ?:
							      edge_name(search->out, cable->edge) ?:
							      "a container",
					 .edge = cable->edge,
					 .network = network_at(search->router, cable->edge) };
	*PUSH(search->out->places) = place;
	addresses_get(nl, &place->addresses);
	joined_groups_get(&groups);
	EACH(joined, groups)
		if (cable ? joined->index == cable->inner :
			    edge_at(search, joined->index) != ELSEWHERE &&
				    !network_at(search->router, joined->index))
			map_put(&place->joined, &joined->group, sizeof(joined->group), 0, NULL);
	udp_sockets_get(&sockets);
	EACH(socket, sockets)
		*PUSH(search->out->all) = (struct endpoint){ *socket, place };
	free(groups.at);
	free(sockets.at);
}

/* NULL if it is this host's too. */
static const char *host_name_of(struct arena *arena, const char *pid)
{
	int ours = open("/proc/thread-self/ns/uts", O_RDONLY | O_CLOEXEC),
	    theirs = open(arena_printf(arena, "/proc/%s/ns/uts", pid), O_RDONLY | O_CLOEXEC);
	struct utsname here, there;
	bool known = !uname(&here) && ours >= 0 && theirs >= 0 && !setns(theirs, CLONE_NEWUTS);

	known = known && !uname(&there) && !setns(ours, CLONE_NEWUTS);
	if (ours >= 0)
		close(ours);
	if (theirs >= 0)
		close(theirs);
	return known && strcmp(here.nodename, there.nodename) != 0 ?
		       arena_text(arena, there.nodename) :
		       NULL;
}

/* A namespace whose veths all end where bier does not serve is not entered. */
static void visit(struct search *search, int fd, int number, const char *name)
{
	struct cables cables = { 0 };
	bool has_veth = false;
	struct netlink *nl;

	EACH(veth, search->veths) {
		has_veth |= veth->namespace == number;
		if (veth->namespace == number && veth->edge != ELSEWHERE)
			*PUSH(cables) = *veth;
	}
	if ((cables.count || !has_veth) && !setns(fd, CLONE_NEWNET)) {
		nl = netlink_open();
		if (nl && !has_veth)
			find_macvlans(search, nl, &cables);
		for (size_t i = 0; nl && i < cables.count; i++)
			add_place(search, nl, name, &cables.at[i]);
		netlink_close(nl);
		if (setns(search->home, CLONE_NEWNET))
			abort(); /* all that follows would be about another machine */
	}
	free(cables.at);
}

static void mark_seen(struct search *search, ino_t inode)
{
	map_put(&search->seen, &inode, sizeof(inode), 0, NULL);
}

/*
 * A pod's namespace has a made-up name in /run/netns, and the pod's name as its host name. So the
 * names that are given by processes come first, and a process without one last.
 */
enum source_of_names { BY_HOST_NAME, BY_OWN_NAME, BY_LINK };

static void visit_all(struct search *search, enum source_of_names by)
{
	DIR *folder = opendir(by == BY_OWN_NAME ? NAMED_NAMESPACES : "/proc");
	struct arena *arena = &search->out->arena;

	for (struct dirent *entry; folder && (entry = readdir(folder));) {
		const char *name = NULL;
		char path[sizeof(entry->d_name) + 16];
		struct stat status;
		int fd, number;

		snprintf(path, sizeof(path),
			 by == BY_OWN_NAME ? NAMED_NAMESPACES "/%s" : "/proc/%s/ns/net",
			 entry->d_name);
		if (stat(path, &status) || map_get(&search->seen, &status.st_ino, sizeof(ino_t)))
			continue;
		fd = open(path, O_RDONLY | O_CLOEXEC);
		if (fd < 0)
			continue;
		/* A namespace that has no number here has no link that is known here. */
		number = namespace_number(search->router->nl, fd);
		if (number >= 0 && by != BY_LINK)
			name = by == BY_OWN_NAME ? arena_text(arena, entry->d_name) :
						   host_name_of(arena, entry->d_name);
		if (number < 0 || name || by == BY_LINK)
			mark_seen(search, status.st_ino);
		if (number >= 0 && (name || by == BY_LINK))
			visit(search, fd, number, name);
		close(fd);
	}
	if (folder)
		closedir(folder);
}

void endpoints_read(struct endpoints *out, const struct router *router, bool containers)
{
	struct search search = { .out = out, .router = router };
	struct stat status;

	*out = (struct endpoints){ .router = router };
	add_place(&search, router->nl, NULL, NULL);
	search.home = containers ? open("/proc/thread-self/ns/net", O_RDONLY | O_CLOEXEC) : -1;
	if (search.home < 0)
		return;
	if (!fstat(search.home, &status))
		mark_seen(&search, status.st_ino);
	note_veths(&search);
	for (int by = BY_HOST_NAME; by <= BY_LINK; by++)
		visit_all(&search, by);
	close(search.home);
	free(search.veths.at);
	map_free(&search.seen);
}

void endpoints_free(struct endpoints *endpoints)
{
	EACH(place, endpoints->places) {
		map_free(&(*place)->joined);
		free((*place)->addresses.at);
	}
	free((void *)endpoints->places.at);
	free(endpoints->all.at);
	arena_free(&endpoints->arena);
	*endpoints = (struct endpoints){ 0 };
}

static bool takes_any(const struct udp_socket *socket, const struct ip *like)
{
	return !ip_is_set(&socket->address) &&
	       (ip_is_v4(like) ? socket->takes_v4 : socket->takes_v6);
}

bool place_has_joined(const struct netns *place, const struct flow_count *flow)
{
	return place->network == flow->network &&
	       map_get(&place->joined, &flow->group, sizeof(flow->group));
}

/* Broadcast needs no join, and is not for containers. */
bool endpoint_listens(const struct endpoint *endpoint, const struct flow_count *flow)
{
	const struct udp_socket *socket = &endpoint->socket;

	return (ip_equal(&socket->address, &flow->group) ||
		(socket->port == flow->port && takes_any(socket, &flow->group))) &&
	       (ip_is_multicast(&flow->group) ? place_has_joined(endpoint->place, flow) :
						!endpoint->place->container);
}

const struct flow_count *endpoint_flow(const struct endpoint *endpoint,
				       const struct flow_count *flows, size_t count)
{
	for (size_t i = 0; i < count; i++)
		if (endpoint_listens(endpoint, &flows[i]))
			return &flows[i];
	return NULL;
}

bool endpoint_sends(const struct endpoints *endpoints, const struct endpoint *endpoint,
		    const struct flow_count *flow)
{
	const struct udp_socket *socket = &endpoint->socket;
	const struct netns *place = endpoint->place;

	if (!flow->sent_here || place->network != flow->network ||
	    socket->port != flow->source_port ||
	    !(takes_any(socket, &flow->source) || ip_equal(&socket->address, &flow->source) ||
	      ip_equal(&socket->address, &flow->group)) ||
	    (place->container &&
	     place->edge != (edge_name(endpoints, flow->ifindex) ? flow->ifindex : 0)))
		return false;
	EACH(address, place->addresses)
		if (ip_equal(&address->prefix.ip, &flow->source))
			return true;
	return false;
}
