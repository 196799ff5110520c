/*
 * Reads "hosts". Nothing that a host gets by default comes from its position, because hosts run
 * with different lists while one is being changed.
 */
#include "topology/hosts.h"

#include <stdlib.h>
#include <string.h>

#include "topology/host_ids.h"
#include "topology/nodes.h"
#include "topology/policy.h"
#include "topology/spelling.h"
#include "topology/value.h"

struct host_reader {
	struct topology *topology;
	const struct node *common;
	struct host_names *names;
	struct map zones; /* from the text to the number */
	size_t named;	  /* entries with "dns:" so far */
	size_t unanswered;
	bool too_many;
};

/* The keys of one entry. If it is just an address, the others are absent. */
struct entry {
	const struct value *whole;
	struct value address, name, zone, bfr_id, access, boundary, behind_nat;
};

/* 10.20.3.0/24, unlike 10.20.3.7/24. In a /31 or /127, both addresses are hosts. */
static bool is_network(const struct prefix *prefix)
{
	return prefix->length < 127 && prefix_is_network(prefix);
}

static bool read_address(const struct host_reader *hosts, struct value value, struct ip *out)
{
	const struct node *first = hosts->topology->nodes.at;
	struct prefix prefix;

	if (!read_unicast(value, true, out) || !read_prefix(value, &prefix))
		return false;
	if (is_network(&prefix))
		return complain(value, "%s is a network; list the address of each host in it",
				prefix_text(&prefix).s);
	if (ip_is_loopback(out) || (!ip_is_v4(out) && ip_is_link_local(out)))
		return complain(value,
				"%s cannot be routed to; give the address that the other "
				"hosts reach this one by",
				ip_text(out).s);
	if (hosts->topology->nodes.count && ip_is_v4(out) != ip_is_v4(&first->prefix))
		return complain(
			value,
			"%s and %s (%s) are of different families; list the hosts either by "
			"IPv4 or by IPv6 addresses, as either carries groups of both",
			ip_text(out).s, ip_text(&first->prefix).s, first->place);
	return true;
}

/* A host that is listed again is the same node. NULL past the limit. */
static struct node *node_at(struct host_reader *hosts, const struct entry *entry,
			    const struct ip *address)
{
	struct topology *topology = hosts->topology;
	uint32_t *position = map_get(&topology->by_address, address, sizeof(*address));
	struct node *node;

	if (position)
		return &topology->nodes.at[*position];
	hosts->too_many = topology->nodes.count == MAX_HOSTS;
	if (hosts->too_many) {
		(void)complain(*entry->whole, TOO_MANY_HOSTS, MAX_HOSTS);
		return NULL;
	}
	position =
		map_put(&topology->by_address, address, sizeof(*address), sizeof(*position), NULL);
	*position = topology->nodes.count++;
	node = &topology->nodes.at[*position];
	*node = *hosts->common;
	node->bier = true;
	node->prefix = *address;
	node->place = place_text(&topology->arena, &entry->whole->place);
	if (!ip_is_v4(address))
		node->sid = *address;
	return node;
}

/* NULL if it is absent, empty or wrong. */
static const char *read_label(struct value value, char buffer[32])
{
	const char *text = text_of(value, buffer);

	if (value.json && (!text || strlen(text) > MAX_NAME)) {
		(void)complain(value, "expected a text of up to %d bytes", MAX_NAME);
		return NULL;
	}
	return text && *text ? text : NULL;
}

/* The first name of a host becomes its id, and any others are aliases. */
static void read_name(struct topology *topology, struct value value, struct node *node)
{
	uint32_t position = node - topology->nodes.at, *owner;
	char buffer[32];
	const char *name = read_label(value, buffer);
	struct ip address;
	bool added;

	if (!name)
		return;
	if (ip_parse(name, &address)) {
		if (!ip_equal(&address, &node->prefix))
			(void)complain(value,
				       "%s is a second address, not a name; give each host "
				       "one address, and an entry of its own",
				       name);
		return;
	}
	if (node->id) {
		node_add_name(topology, name, position);
		return;
	}
	owner = map_put(&topology->by_id, name, strlen(name), sizeof(*owner), &added);
	if (!added) {
		(void)complain(value, "\"%s\" is also the name of %s (%s); give each host its own",
			       name, ip_text(&topology->nodes.at[*owner].prefix).s,
			       topology->nodes.at[*owner].place);
		return;
	}
	*owner = position;
	node->id = map_key(owner);
}

static void contradicts(struct value value, const struct node *node)
{
	(void)complain(value, "%s is listed before (%s) with another \"%s\"; keep one",
		       ip_text(&node->prefix).s, node->place, value.place.key);
}

static void read_zone(struct host_reader *hosts, struct value value, struct node *node)
{
	char buffer[32];
	const char *text = read_label(value, buffer);
	unsigned int *zone;

	if (!text)
		return;
	zone = map_put(&hosts->zones, text, strlen(text), sizeof(*zone), NULL);
	if (!*zone)
		*zone = ++hosts->topology->zone_count;
	if (node->zone && node->zone != *zone)
		contradicts(value, node);
	node->zone = *zone;
	node->zone_name = arena_text(&hosts->topology->arena, text);
}

static void read_bfr_id(struct value value, struct node *node)
{
	unsigned int id = integer_or(value, 1, MAX_BFR_ID, 0);

	if (id && node->everywhere.bfr_id && id != node->everywhere.bfr_id)
		contradicts(value, node);
	else if (id)
		node->everywhere.bfr_id = id;
}

static void read_behind_nat(struct value value, struct node *node)
{
	struct ip address;

	if (!read_unicast(value, true, &address))
		return;
	if (!ip_is_v4(&address) || !ip_is_v4(&node->prefix) || ip_is_loopback(&address))
		(void)complain(value, "this is for a host that is listed by a public IPv4 address; "
				      "give the IPv4 address that its NIC has");
	else if (ip_is_set(&node->behind_nat) && !ip_equal(&address, &node->behind_nat))
		contradicts(value, node);
	else
		node->behind_nat = address;
}

static void read_host_access(const struct host_reader *hosts, struct value value, struct node *node)
{
	struct node before = *node;
	bool same;

	if (!value.json)
		return;
	node->access.count = 0;
	read_access(value, node);
	same = before.access.count == node->access.count;
	for (size_t i = 0; same && i < node->access.count; i++)
		same = !strcmp(before.access.at[i], node->access.at[i]) &&
		       !strcmp(before.access_networks[i] ?: "", node->access_networks[i] ?: "");
	if (before.access.count && before.access.at != hosts->common->access.at && !same)
		contradicts(value, node);
}

static void add_host(struct host_reader *hosts, const struct entry *entry, const struct ip *address)
{
	struct node *node = node_at(hosts, entry, address);

	if (!node)
		return;
	for (size_t i = 0; i < item_count(&entry->name); i++)
		read_name(hosts->topology, item(&entry->name, i), node);
	read_zone(hosts, entry->zone, node);
	read_bfr_id(entry->bfr_id, node);
	read_behind_nat(entry->behind_nat, node);
	read_host_access(hosts, entry->access, node);
	if (entry->boundary.json && node->boundary)
		contradicts(entry->boundary, node);
	else if (entry->boundary.json)
		node->boundary = read_boundary(entry->boundary);
}

static bool check_dns_entry(struct host_reader *hosts, const struct entry *entry, const char *text)
{
	const struct value *own = entry->name.json   ? &entry->name :
				  entry->bfr_id.json ? &entry->bfr_id :
						       &entry->behind_nat;

	if (!is_dns_name(text))
		return complain(entry->address,
				"\"%.64s\" is no DNS name; write this as in dns:bier.example.com",
				text);
	if (own->json)
		return complain(*own,
				"a DNS name stands for many hosts; to give one a \"%s\", list its "
				"address too",
				own->place.key);
	if (++hosts->named > MAX_HOST_NAMES) {
		hosts->too_many = true;
		return complain(entry->address, "more than %d DNS names, which is the limit",
				MAX_HOST_NAMES);
	}
	return (hosts->names && !hosts->topology->bgp) ||
	       complain(entry->address, "a lab, or a file with \"bgp\", takes no hosts from DNS; "
					"list their addresses");
}

static int compare_ips(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct ip));
}

/* That of the hosts so far. The first name gives IPv4 if it has any. */
static bool takes_ipv4(const struct topology *topology, const struct host_name *name)
{
	if (topology->nodes.count)
		return ip_is_v4(&topology->nodes.at->prefix);
	EACH_VALUE(uint64_t, missing, &name->addresses)
		if (ip_is_v4(map_key(missing)))
			return true;
	return false;
}

/* A new file is held to more than one that is in use, as a mistyped name would drop its hosts. */
static void report_unanswered(struct host_reader *hosts, const struct entry *entry,
			      const struct host_name *name)
{
	bool may_lack = hosts->names->starting || name->in_use;

	hosts->unanswered++;
	report(entry->address.reader->findings, may_lack ? WARNING : ERROR, &entry->address.place,
	       DNS_MARK "%s gives no hosts, as %s; check the name, and /etc/resolv.conf",
	       (const char *)map_key(name),
	       map_count(&name->addresses) ?
		       "its addresses are of another family than the others'" :
		       name->failure);
}

static void add_named_hosts(struct host_reader *hosts, const struct entry *entry, const char *text)
{
	const struct findings *findings = entry->address.reader->findings;
	const struct host_name *name = host_name_want(hosts->names, text);
	bool v4 = takes_ipv4(hosts->topology, name);
	size_t errors = findings->count[ERROR];
	VECTOR(struct ip) addresses = { 0 };

	EACH_VALUE(uint64_t, missing, &name->addresses)
		if (ip_is_v4(map_key(missing)) == v4)
			*PUSH(addresses) = *(const struct ip *)map_key(missing);
	if (addresses.count)
		qsort(addresses.at, addresses.count, sizeof(struct ip), compare_ips);
	else
		report_unanswered(hosts, entry, name);
	for (size_t i = 0; i < addresses.count && findings->count[ERROR] == errors; i++)
		add_host(hosts, entry, &addresses.at[i]);
	free(addresses.at);
}

static void add_entry(struct host_reader *hosts, const struct entry *entry)
{
	const char *name = dns_name_in(json_string_value(entry->address.json));
	struct ip address;

	if (name && check_dns_entry(hosts, entry, name))
		add_named_hosts(hosts, entry, name);
	else if (!name && read_address(hosts, entry->address, &address))
		add_host(hosts, entry, &address);
}

static void read_entry(struct host_reader *hosts, const struct value *value)
{
	struct value absent = { .reader = value->reader };
	struct entry entry = { value, *value, absent, absent, absent, absent, absent, absent };
	struct object object;

	if (!json_is_object(value->json)) {
		add_entry(hosts, &entry);
	} else if (object_open(&object, value)) {
		entry.address = required(&object, "address");
		entry.name = field(&object, "name");
		entry.zone = field(&object, "zone");
		entry.bfr_id = field(&object, "bfr_id");
		entry.access = field(&object, "access");
		entry.boundary = field(&object, "boundary");
		entry.behind_nat = field(&object, "behind_nat");
		add_entry(hosts, &entry);
		object_close(&object);
	}
}

static void name_by_address(struct topology *topology, struct node *node)
{
	struct address_text text = ip_text(&node->prefix);
	uint32_t *owner = map_put(&topology->by_id, text.s, strlen(text.s), sizeof(*owner), NULL);

	*owner = node - topology->nodes.at;
	node->id = map_key(owner);
}

static bool is_named(json_t *entry)
{
	const char *key;
	json_t *value;

	json_object_foreach(entry, key, value)
		if (same_word(key, "address"))
			return dns_name_in(json_string_value(value));
	return dns_name_in(json_string_value(entry));
}

static void read_entries(struct host_reader *hosts, struct value list, bool named)
{
	for (size_t i = 0; i < item_count(&list) && !hosts->too_many; i++) {
		struct value one = item(&list, i);

		if (list.reader->lines.count)
			one.place = *AT_LINE(list.reader->lines.at[i]);
		if (is_named(one.json) == named)
			read_entry(hosts, &one);
	}
}

static size_t most_hosts(size_t entries, const struct host_names *names)
{
	if (names)
		EACH_VALUE(struct host_name, name, &names->by_text)
			entries += map_count(&name->addresses);
	return MIN(entries, MAX_HOSTS);
}

bool read_hosts(struct value list, const struct node *common, struct host_names *names)
{
	struct topology *topology = list.reader->topology;
	struct findings *findings = list.reader->findings;
	struct host_reader hosts = { .topology = topology, .common = common, .names = names };
	size_t count = item_count(&list), errors = findings->count[ERROR];

	if (!count)
		return complain(list, "the list is empty; give at least one address");
	if (count > MAX_HOST_ENTRIES)
		return complain(list, TOO_MANY_HOSTS, MAX_HOSTS);
	topology->nodes.at = NEW(&topology->arena, struct node, most_hosts(count, names));
	/* The file's own addresses go first, as they settle the family. */
	read_entries(&hosts, list, false);
	read_entries(&hosts, list, true);
	map_free(&hosts.zones);
	if (hosts.unanswered && !topology->nodes.count && findings->count[ERROR] == errors) {
		names->no_hosts = !errors;
		return complain(list, "DNS gives no hosts; check the name, and /etc/resolv.conf");
	}
	EACH(node, topology->nodes)
		if (!node->id)
			name_by_address(topology, node);
	number_hosts(topology, findings);
	return findings->count[ERROR] == errors;
}
