#include "router/endpoints.h"

#include <dirent.h>
#include <fcntl.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "netlink/groups.h"
#include "router/local.h"

#define NAMED_NAMESPACES "/run/netns"
#define ELSEWHERE UINT32_MAX /* in place of an edge: a link that bier does not serve */

struct search {
	struct endpoints *out;
	const struct router *router;
	struct map veths; /* a namespace's number to the edge that its veth is on */
	struct map seen;  /* inodes of namespaces */
	int home;
};

const char *edge_name(const struct endpoints *endpoints, unsigned int ifindex)
{
	const char *const *name = map_get(&endpoints->edges, &ifindex, sizeof(ifindex));

	return name ? *name : NULL;
}

static unsigned int edge_at(const struct search *search, unsigned int ifindex)
{
	const struct interface *link = local_link(search->router);

	if (edge_name(search->out, ifindex))
		return ifindex;
	return link && ifindex == link->index ? 0 : ELSEWHERE;
}

/* The far end of a veth that is the NIC is the network, and no container. */
static void note_veths(struct search *search)
{
	EACH(link, search->router->machine.interfaces) {
		unsigned int edge = edge_name(search->out, link->index) ?
					    link->index :
					    edge_at(search, link->master),
			     *noted;
		bool added;

		if (link->lower_namespace < 0 || !interface_is(link, "veth"))
			continue;
		noted = map_put(&search->veths, &link->lower_namespace, sizeof(int), sizeof(*noted),
				&added);
		*noted = added || edge != ELSEWHERE ? edge : *noted;
	}
}

/* Only the container's side knows what its macvlan is on. */
static unsigned int edge_below(const struct search *search, struct netlink *nl)
{
	struct interfaces links = { 0 };
	unsigned int edge = ELSEWHERE;

	interfaces_get(nl, &links);
	EACH(link, links)
		if (edge == ELSEWHERE && link->lower_namespace >= 0 &&
		    link->lower_namespace == namespace_number(nl, search->home) &&
		    (interface_is(link, "macvlan") || interface_is(link, "ipvlan")))
			edge = edge_at(search, link->lower);
	free(links.at);
	return edge;
}

/* Adds the namespace that the caller is in. */
static void add_place(struct search *search, struct netlink *nl, const char *container,
		      unsigned int edge)
{
	struct netns *place = NEW(&search->out->arena, struct netns, 1);
	struct joined_groups groups = { 0 };
	struct udp_sockets sockets = { 0 };

	*place = (struct netns){ .container = container, .edge = edge };
	*PUSH(search->out->places) = place;
	addresses_get(nl, &place->addresses);
	joined_groups_get(&groups);
	EACH(joined, groups)
		if (container || edge_at(search, joined->index) != ELSEWHERE)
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

/* Only a namespace that has a number here can have a link to this one, so no other is entered. */
static void visit(struct search *search, int fd, const char *name)
{
	int number = namespace_number(search->router->nl, fd);
	const unsigned int *veth = map_get(&search->veths, &number, sizeof(number));
	struct netlink *nl;

	if (number < 0 || (veth && *veth == ELSEWHERE) || setns(fd, CLONE_NEWNET))
		return;
	nl = netlink_open();
	if (nl) {
		unsigned int edge = veth ? *veth : edge_below(search, nl);

		if (edge != ELSEWHERE)
			add_place(search, nl,
				  name				       ?:
					  edge_name(search->out, edge) ?:
									 "a container",
				  edge);
	}
	netlink_close(nl);
	if (setns(search->home, CLONE_NEWNET))
		abort(); /* all that follows would be about another machine */
}

static bool is_new(struct search *search, const char *path)
{
	struct stat status;
	bool added = false;

	if (!stat(path, &status))
		map_put(&search->seen, &status.st_ino, sizeof(status.st_ino), 0, &added);
	return added;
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
		int fd;

		snprintf(path, sizeof(path),
			 by == BY_OWN_NAME ? NAMED_NAMESPACES "/%s" : "/proc/%s/ns/net",
			 entry->d_name);
		if (stat(path, &status) || map_get(&search->seen, &status.st_ino, sizeof(ino_t)))
			continue;
		fd = open(path, O_RDONLY | O_CLOEXEC);
		if (fd < 0)
			continue;
		if (by != BY_LINK && namespace_number(search->router->nl, fd) >= 0)
			name = by == BY_OWN_NAME ? arena_text(arena, entry->d_name) :
						   host_name_of(arena, entry->d_name);
		if ((name || by == BY_LINK) && is_new(search, path))
			visit(search, fd, name);
		close(fd);
	}
	if (folder)
		closedir(folder);
}

void endpoints_read(struct endpoints *out, const struct router *router, const struct notes *notes,
		    bool containers)
{
	struct search search = { .out = out, .router = router };
	const json_t *link;
	size_t i;

	*out = (struct endpoints){ 0 };
	json_array_foreach(json_object_get(notes->json, "interfaces"), i, link) {
		unsigned int ifindex;
		const char *name, *role;

		if (!json_unpack((json_t *)link, "{ss ss si}", "name", &name, "role", &role,
				 "ifindex", &ifindex) &&
		    ifindex && !strcmp(role, "access"))
			*(const char **)map_put(&out->edges, &ifindex, sizeof(ifindex),
						sizeof(name), NULL) = arena_text(&out->arena, name);
	}
	add_place(&search, router->nl, NULL, 0);
	search.home = containers ? open("/proc/thread-self/ns/net", O_RDONLY | O_CLOEXEC) : -1;
	if (search.home < 0)
		return;
	is_new(&search, "/proc/thread-self/ns/net");
	note_veths(&search);
	for (int by = BY_HOST_NAME; by <= BY_LINK; by++)
		visit_all(&search, by);
	close(search.home);
	map_free(&search.veths);
	map_free(&search.seen);
}

void endpoints_free(struct endpoints *endpoints)
{
	EACH(place, endpoints->places) {
		map_free(&(*place)->joined);
		free((*place)->addresses.at);
	}
	map_free(&endpoints->edges);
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
	return map_get(&place->joined, &flow->group, sizeof(flow->group));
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

	if (!flow->sent_here || socket->port != flow->source_port ||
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

static void read_name(struct process *process)
{
	char path[32];
	FILE *file;

	snprintf(path, sizeof(path), "/proc/%d/comm", process->pid);
	file = fopen(path, "re");
	if (file && fgets(process->name, sizeof(process->name), file))
		process->name[strcspn(process->name, "\n")] = 0;
	if (file)
		fclose(file);
}

static void claim_sockets(struct map *known, int pid)
{
	char path[32], target[32];
	DIR *folder;

	snprintf(path, sizeof(path), "/proc/%d/fd", pid);
	folder = opendir(path);
	for (struct dirent *entry; folder && (entry = readdir(folder));) {
		ssize_t size = readlinkat(dirfd(folder), entry->d_name, target, sizeof(target) - 1);
		struct process *process;
		uint32_t inode;

		target[MAX(size, 0)] = 0;
		if (strncmp(target, "socket:[", strlen("socket:[")) != 0)
			continue;
		inode = strtoul(target + strlen("socket:["), NULL, 10);
		process = map_get(known, &inode, sizeof(inode));
		if (process && !process->pid) {
			process->pid = pid;
			read_name(process);
		}
	}
	if (folder)
		closedir(folder);
}

const struct process *endpoint_process(struct map *known, const struct endpoints *endpoints,
				       const struct endpoint *endpoint)
{
	const uint32_t *inode = &endpoint->socket.inode;
	DIR *folder;

	if (map_get(known, inode, sizeof(*inode)))
		return map_get(known, inode, sizeof(*inode));
	map_free(known);
	EACH(each, endpoints->all)
		map_put(known, &each->socket.inode, sizeof(*inode), sizeof(struct process), NULL);
	folder = opendir("/proc");
	for (struct dirent *entry; folder && (entry = readdir(folder));)
		if (strtol(entry->d_name, NULL, 10) > 0)
			claim_sockets(known, (int)strtol(entry->d_name, NULL, 10));
	if (folder)
		closedir(folder);
	return map_get(known, inode, sizeof(*inode));
}

const char *endpoint_text(struct arena *arena, const struct endpoint *endpoint,
			  const struct process *process)
{
	const char *container = endpoint->place->container;

	return arena_printf(
		arena, "%s%s%s",
		process->pid ? arena_printf(arena, "%s[%d]", process->name, process->pid) :
			       arena_printf(arena, "a program on port %u", endpoint->socket.port),
		container ? " in " : "", container ?: "");
}
