#include "bgp/self.h"

#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "bgp/settings.h"
#include "netlink/netlink.h"
#include "protocols/protocols.h"
#include "util/log.h"

const char *password_read(const char *path, struct password *out)
{
	int fd = path ? open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK) : -1;
	ssize_t size = fd < 0 ? -1 : read(fd, out->at, sizeof(out->at));
	const char *why = path && size < 0 ? strerror(errno) : NULL;

	out->size = 0;
	if (fd >= 0)
		close(fd);
	if (size < 0)
		return why;
	size -= size && out->at[size - 1] == '\n';
	size -= size && out->at[size - 1] == '\r';
	if (!size || size > TCP_MD5SIG_MAXKEYLEN || memchr(out->at, '\n', size))
		return "expected one line of 1 to 80 bytes";
	out->size = size;
	return NULL;
}

socklen_t socket_address(const struct ip *ip, unsigned int port, struct sockaddr_storage *out)
{
	struct sockaddr_in v4 = { .sin_family = AF_INET, .sin_port = htons(port) };
	struct sockaddr_in6 v6 = { .sin6_family = AF_INET6, .sin6_port = htons(port) };
	socklen_t size = ip_is_v4(ip) ? sizeof(v4) : sizeof(v6);

	memcpy(&v4.sin_addr, ip->byte + 12, sizeof(v4.sin_addr));
	memcpy(&v6.sin6_addr, ip->byte, sizeof(v6.sin6_addr));
	memcpy(out, ip_is_v4(ip) ? (void *)&v4 : (void *)&v6, size);
	return size;
}

/* Connecting a UDP socket picks the source address, and sends nothing. */
static bool source_towards(const struct ip *peer, struct ip *out)
{
	int fd = socket(ip_family(peer), SOCK_DGRAM | SOCK_CLOEXEC, 0);
	union {
		struct sockaddr_storage any;
		struct sockaddr_in v4;
		struct sockaddr_in6 v6;
	} address = { 0 };
	socklen_t size = socket_address(peer, BGP_PORT, &address.any);
	bool found = fd >= 0 && !connect(fd, (void *)&address, size) &&
		     !getsockname(fd, (void *)&address, &size);

	if (fd >= 0)
		close(fd);
	if (found)
		*out = ip_is_v4(peer) ? ip_from(&address.v4.sin_addr, 4) :
					ip_from(&address.v6.sin6_addr, 16);
	return found && can_be_bfr_prefix(out);
}

static bool lists_this_machine(const struct topology *file)
{
	struct netlink *nl = netlink_open();
	struct addresses addresses = { 0 };
	bool listed = false;

	if (nl)
		addresses_get(nl, &addresses);
	EACH(address, addresses)
		listed |=
			map_get(&file->by_address, &address->prefix.ip, sizeof(struct ip)) != NULL;
	netlink_close(nl);
	free(addresses.at);
	return listed;
}

static bool find_address(const struct topology *file, const char *name, struct ip *out)
{
	uint32_t node = 0;

	if (file->cluster && name && ip_parse(name, out))
		return can_be_bfr_prefix(out) ||
		       !fail("--node: %s cannot be routed to; give another address", name);
	if (name && !file->bgp->lists_routers)
		return !fail("--node: \"%s\" is no address, and the file names no host", name);
	if (file->cluster && !name && !lists_this_machine(file)) {
		EACH(peer, file->bgp->peers)
			if (source_towards(peer, out))
				return true;
		return !fail("no route leads from an address that other hosts can reach to the BGP "
			     "peer %s; add one, or give this host's address with --node",
			     ip_text(file->bgp->peers.at).s);
	}
	if (name || file->nodes.count > 1)
		node = source_node(file, name, "--node");
	if (node != NONE)
		*out = file->nodes.at[node].prefix;
	return node != NONE;
}

bool bgp_find_self(const struct topology *file, const char *name, struct ip *out)
{
	struct password password;
	const char *why = password_read(file->bgp->password_file, &password);

	explicit_bzero(&password, sizeof(password));
	if (why)
		return !fail("bgp.password_file: cannot use %s: %s; put the password there, or "
			     "remove the key",
			     file->bgp->password_file, why);
	if (!find_address(file, name, out))
		return false;
	if (!bgp_allows(file->bgp, out))
		return !fail("bgp.allow: this router's %s is not among the prefixes; add it",
			     ip_text(out).s);
	EACH(sd, file->subdomains)
		if (file->cluster && ip_is_v4(out) && sd->encap != ENCAP_MPLS)
			return !fail(
				"this host's %s is IPv4, and only MPLS has a tunnel over IPv4; "
				"set \"encap\": \"mpls\", or leave it out",
				ip_text(out).s);
	return true;
}

struct topology *bgp_first_topology(const struct topology *file, const char *path, const char *name)
{
	struct findings findings = { 0 };
	struct topology *topology = NULL;
	struct learnt learnt = { 0 };

	if (bgp_find_self(file, name, &learnt.self))
		topology = topology_with(file, path, &learnt, &findings);
	findings_free(&findings);
	return topology;
}
