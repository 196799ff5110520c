#include "topology/networks.h"

#include <string.h>

#include "topology/validate.h"

bool is_network_name(const char *name)
{
	size_t length =
		strspn(name, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_.");

	return length && length <= MAX_NETWORK_NAME && !name[length];
}

uint32_t network_number(const char *name)
{
	return *name ? hash_text(0, name) % MAX_NETWORK + 1 : 0;
}

const char *networks_ruled_out(const struct topology *topology)
{
	if (!topology->overlay.igmp)
		return "a network has only joined groups, so it needs \"overlay\": \"igmp\"";
	if (topology->overlay.subdomain && is_bi6(topology->overlay.subdomain))
		return "BI6 has no room for a network, so the joins need another \"encap\"";
	return NULL;
}

const char *read_network_name(struct value value)
{
	char buffer[32];
	const char *name = text_of(value, buffer);

	if (name && is_network_name(name))
		return arena_text(&value.reader->topology->arena, name);
	if (value.json)
		(void)complain(value, "expected a name of " NETWORK_NAME_RULE);
	return NULL;
}

static bool check_name(const struct topology *topology, const char *name, struct map *names,
		       const struct place *place, struct findings *findings)
{
	uint32_t number = network_number(name);
	const char **first = map_put(names, &number, sizeof(number), sizeof(*first), NULL);

	*first = *first ?: name;
	if (networks_ruled_out(topology))
		report(findings, ERROR, place, "%s", networks_ruled_out(topology));
	else if (strcmp(*first, name) != 0)
		report(findings, ERROR, place,
		       "the networks \"%s\" and \"%s\" have the same number; rename one", *first,
		       name);
	else
		return true;
	return false;
}

void validate_networks(const struct topology *topology, struct findings *findings)
{
	struct map names = { 0 };
	bool sound = true;

	EACH(node, topology->nodes)
		for (size_t i = 0; sound && node->access_networks && i < node->access.count; i++)
			sound = !node->access_networks[i] ||
				check_name(topology, node->access_networks[i], &names,
					   AT_KEY(AT_NODE(topology, node), "access"), findings);
	map_free(&names);
}
