#include "router/source.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "dns/resolver.h"
#include "netlink/netlink.h"
#include "router/last_good.h"
#include "topology/learnt.h"
#include "util/log.h"

#define MAX_WARNINGS 10

const char *source_name(const char *path)
{
	return strcmp(path, "-") ? path : "standard input";
}

bool source_is_name(const char *path)
{
	return dns_name_in(path) && !strchr(path, '/') && access(path, F_OK);
}

static char *read_file(const char *path, size_t *size)
{
	FILE *in = strcmp(path, "-") ? fopen(path, "rbe") : stdin;
	/* Pages that nothing is read into cost nothing. */
	char *bytes = in ? xcalloc(MAX_FILE_SIZE + 1, 1) : NULL;
	struct stat status;

	if (in && !fstat(fileno(in), &status) && status.st_size > MAX_FILE_SIZE)
		*size = MAX_FILE_SIZE + 1;
	else if (in)
		*size = fread(bytes, 1, MAX_FILE_SIZE + 1, in);
	if (!in || ferror(in)) {
		fail_errno(errno, "cannot read %s", source_name(path));
		free(bytes);
		bytes = NULL;
	}
	if (in && in != stdin)
		fclose(in);
	return bytes;
}

char *source_read(const char *path, size_t *size)
{
	if (!source_is_name(path))
		return read_file(path, size);
	*size = strlen(path);
	return memcpy(xcalloc(*size + 1, 1), path, *size);
}

struct topology *source_topology(const struct source *source, const char *bytes, size_t size,
				 struct findings *findings)
{
	struct host_names *names = source->options.names;
	struct topology *topology;

	if (names)
		host_names_begin(names);
	topology = topology_read(bytes, size, &source->options, findings);
	if (!names || host_names_all_asked(names))
		return topology;
	topology_free(topology);
	findings_free(findings);
	*findings = (struct findings){ 0 };
	if (names->starting)
		last_good_recall(names);
	resolve_now(names);
	host_names_begin(names);
	return topology_read(bytes, size, &source->options, findings);
}

void finding_print(FILE *out, const char *path, const struct finding *finding)
{
	const char *parts[] = { source_name(path), finding->place, severity_name(finding->severity),
				finding->message };

	if (finding->severity == ERROR)
		error_note("%s: %s", finding->place, finding->message);
	for (size_t i = 0; i < ARRAY_SIZE(parts); i++) {
		put_text(out, parts[i]);
		fputs(i + 1 < ARRAY_SIZE(parts) ? ": " : "\n", out);
	}
}

struct topology *source_parse(const struct source *source, const char *bytes, size_t size)
{
	struct findings findings = { 0 };
	struct topology *topology = source_topology(source, bytes, size, &findings);
	size_t warnings = 0;

	EACH(finding, findings.list)
		if (finding->severity != WARNING || warnings++ < MAX_WARNINGS)
			finding_print(stderr, source->path, finding);
	if (warnings > MAX_WARNINGS)
		log_info("%zu more warnings; `bier check` lists them",
			 findings.count[WARNING] - MAX_WARNINGS);
	findings_free(&findings);
	return topology;
}

struct topology *source_load(const struct source *source)
{
	size_t size = 0;
	char *bytes = source_read(source->path, &size);
	struct source with_names = *source;
	struct host_names names = { 0 };
	struct topology *topology;

	with_names.options.names = source->options.names ?: &names;
	topology = bytes ? source_parse(&with_names, bytes, size) : NULL;
	host_names_free(&names);
	free(bytes);
	if (!topology || !topology->protocol || source->may_learn)
		return topology;
	log_error("%s has \"%s\", so only an agent knows the routers; start `bier run` with it, "
		  "and `bier show --export` writes a file for this command",
		  source_name(source->path), topology->protocol);
	topology_free(topology);
	return NULL;
}

static bool has_address(const struct topology *topology, uint32_t node, const struct ip *ip)
{
	if (ip_equal(node_own_address(&topology->nodes.at[node]), ip))
		return true;
	EACH(arc, topology->nodes.at[node].arcs)
		if (ip_equal(&near_end(&topology->links.at[arc->link], node)->ip, ip))
			return true;
	return false;
}

/* With `own`, by the address that we have put on the local device, which may have outlasted the
 * machine's. */
static uint32_t node_with(const struct topology *topology, const struct addresses *addresses,
			  bool own)
{
	uint32_t found = NONE;

	EACH(address, *addresses) {
		const struct ip *ip = &address->prefix.ip;
		uint32_t named = node_find(topology, ip_text(ip).s);

		/* Many machines may have the same link-local or loopback address. */
		if (address->ours != own || ip_is_link_local(ip) || ip_is_loopback(ip))
			continue;
		for (uint32_t node = 0; node < topology->nodes.count; node++)
			if (topology->nodes.at[node].bier &&
			    (node == named || has_address(topology, node, ip)))
				found = found == NONE || found == node ? node : AMBIGUOUS;
	}
	return found;
}

static uint32_t node_by_address(const struct topology *topology)
{
	struct netlink *nl = netlink_open();
	struct addresses addresses = { 0 };
	uint32_t node;

	if (nl)
		addresses_get(nl, &addresses);
	node = node_with(topology, &addresses, false);
	node = node == NONE ? node_with(topology, &addresses, true) : node;
	netlink_close(nl);
	free(addresses.at);
	return node;
}

/* `host` is zeroed, and gets the name. */
static uint32_t node_by_host_name(const struct topology *topology, char host[MAX_NAME + 1])
{
	gethostname(host, MAX_NAME);
	if (node_find(topology, host) == NONE)
		host[strcspn(host, ".")] = 0;
	return node_find(topology, host);
}

static uint32_t this_machine(const struct topology *topology, const char *option)
{
	char host[MAX_NAME + 1] = "";
	uint32_t named = node_by_host_name(topology, host), node;

	node = topology->cluster || named >= AMBIGUOUS ? node_by_address(topology) : NONE;
	if (node < AMBIGUOUS || named < AMBIGUOUS)
		return node < AMBIGUOUS ? node : named;
	if (node == AMBIGUOUS)
		log_error(
			"this machine has the addresses of several nodes; say which it is with %s",
			option);
	else if (named == AMBIGUOUS)
		log_error("%s: several nodes are named \"%s\"; use an id", option, host);
	else if (topology->cluster)
		log_error("this machine has none of the listed addresses; add it to the list, or "
			  "say which host it is with %s. If it is listed by a public address, add "
			  "behind_nat=ITS-OWN-ADDRESS there",
			  option);
	else
		log_error("the host name \"%s\" is no node's id or name, and no node has an "
			  "address of this machine; say which node this is with %s",
			  host, option);
	return NONE;
}

bool source_lacks(const struct topology *topology, const char *name)
{
	char host[MAX_NAME + 1] = "";

	if (!name)
		return node_by_address(topology) == NONE &&
		       node_by_host_name(topology, host) == NONE;
	return ip_parse(name, &(struct ip){ 0 }) && node_find(topology, name) == NONE;
}

uint32_t source_node(const struct topology *topology, const char *name, const char *option)
{
	uint32_t node = name ? node_find(topology, name) : NONE;

	if (topology->learnt)
		return LEARNT_SELF;
	if (!name)
		return this_machine(topology, option);
	if (node == AMBIGUOUS)
		log_error("%s: several nodes are named \"%s\"; use an id", option, name);
	else if (node == NONE)
		log_error("%s: \"%s\" is no node's id or name; the first node is \"%s\"", option,
			  name, topology->nodes.at->id);
	return node == AMBIGUOUS ? NONE : node;
}
