#include "topology/inventory.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "topology/fields.h"
#include "topology/model.h"
#include "topology/spelling.h"

/* The first that a host has counts. Beside "ip", "ansible_host" is only the way in from outside. */
static const char *const address_vars[] = { "address", "ip", "private_ip", "ansible_host",
					    "ansible_ssh_host" };
static const char *const settings[] = { "zone", "access", "bfr_id", "behind_nat" };
#define GROUP_SETTINGS 2 /* of those */

/* In JSON and YAML, the place is the host's name. */
#define place_of(line, name) ((line) ? AT_LINE(line) : AT_KEY(NULL, name))

struct inventory inventory_new(struct findings *findings)
{
	return (struct inventory){ .findings = findings,
				   .hosts = json_array(),
				   .groups = json_object() };
}

void inventory_add(struct inventory *inventory, json_t *host)
{
	json_array_append(json_object_get(inventory->group, "hosts"), host);
	json_array_append_new(inventory->hosts, host);
	*PUSH(inventory->lines) = inventory->line;
}

static json_t *group_named(struct inventory *inventory, const char *name)
{
	if (!json_object_get(inventory->groups, name))
		json_object_set_new_nocheck(
			inventory->groups, name,
			json_pack("{s[] s[] s{}}", "hosts", "children", "vars"));
	return json_object_get(inventory->groups, name);
}

void inventory_enter(struct inventory *inventory, const char *group)
{
	inventory->group = group_named(inventory, group);
}

void inventory_add_child(struct inventory *inventory, const char *child)
{
	json_array_append_new(json_object_get(inventory->group, "children"), json_string(child));
}

/* Copies a variable if it is one of ours. Several interfaces may be one text. */
static void copy_setting(json_t *to, const char *name, json_t *value, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		if (!same_word(name, settings[i]))
			continue;
		if (!strcmp(settings[i], "access") && json_is_string(value))
			json_object_set_new(to, "access", split_names(json_string_value(value)));
		else
			json_object_set(to, settings[i], value);
	}
}

void inventory_set_var(struct inventory *inventory, const char *name, json_t *value)
{
	copy_setting(json_object_get(inventory->group, "vars"), name, value, GROUP_SETTINGS);
}

static bool add_named(struct inventory *inventory, char *name, json_t *vars)
{
	json_t *host = json_pack("{s[s] sb}", "name", without_port(name), "from_pattern", true),
	       *value;
	const char *key;

	for (size_t i = ARRAY_SIZE(address_vars); i--;)
		if (json_is_string(value = json_object_get(vars, address_vars[i])))
			json_object_set(host, "address", value);
	json_object_foreach(vars, key, value)
		copy_setting(host, key, value, ARRAY_SIZE(settings));
	inventory_add(inventory, host);
	return inventory->lines.count <= MAX_HOST_ENTRIES;
}

/* [01:20], [a:f] or [0:100:10]. */
struct name_range {
	unsigned long first, last, step;
	int width; /* of the numbers; -1 for letters */
	const char *rest;
};

static bool read_bound(const char **text, bool letter, unsigned long *out)
{
	size_t length = letter ? isalpha((unsigned char)**text) != 0 : strspn(*text, "0123456789");

	*out = letter ? (unsigned char)**text : strtoul(*text, NULL, 10);
	*text += length;
	return length && length < 10;
}

static bool read_range(const char *open, struct name_range *range)
{
	const char *at = open + 1;
	bool letters = isalpha((unsigned char)*at);

	range->step = 1;
	if (!read_bound(&at, letters, &range->first) || *at++ != ':')
		return false;
	range->width = letters ? -1 : open[1] == '0' ? (int)(at - open - 2) : 0;
	if (!read_bound(&at, letters, &range->last) ||
	    (*at == ':' && (at++, !read_bound(&at, false, &range->step))))
		return false;
	range->rest = at + 1;
	return *at == ']' && range->step && range->first <= range->last;
}

/* False once there are too many. What is no range stays in the name, and is refused there. */
static bool expand(struct inventory *inventory, const char *pattern, json_t *vars)
{
	const char *open = strchr(pattern, '[');
	struct name_range range;
	char name[MAX_NAME + 1];
	bool room = true;

	if (!open || !read_range(open, &range)) {
		snprintf(name, sizeof(name), "%s", pattern);
		return add_named(inventory, name, vars);
	}
	for (unsigned long n = range.first; room && n <= range.last; n += range.step) {
		int before = (int)(open - pattern);

		if (range.width < 0)
			snprintf(name, sizeof(name), "%.*s%c%s", before, pattern, (int)n,
				 range.rest);
		else
			snprintf(name, sizeof(name), "%.*s%0*lu%s", before, pattern, range.width, n,
				 range.rest);
		room = expand(inventory, name, vars);
	}
	return room;
}

void inventory_add_pattern(struct inventory *inventory, const char *pattern, json_t *vars)
{
	if (strlen(pattern) > MAX_NAME)
		report(inventory->findings, ERROR, place_of(inventory->line, "hosts"),
		       "a name has up to %d bytes; shorten \"%.32s...\"", MAX_NAME, pattern);
	else if (inventory->lines.count <= MAX_HOST_ENTRIES)
		expand(inventory, pattern, vars);
}

static const char *address_of(const json_t *host)
{
	return json_string_value(json_object_get(host, "address"));
}

static const char *name_of(const json_t *host)
{
	return json_string_value(json_array_get(json_object_get(host, "name"), 0));
}

/* A host that is in several groups has its address in just one of them. */
static void find_addresses(const struct inventory *inventory)
{
	json_t *by_name = json_object(), *host;
	size_t i;

	json_array_foreach(inventory->hosts, i, host)
		if (address_of(host) && name_of(host))
			json_object_set(by_name, name_of(host), json_object_get(host, "address"));
	json_array_foreach(inventory->hosts, i, host) {
		if (!address_of(host) && name_of(host))
			json_object_set(host, "address",
					json_object_get(by_name, name_of(host)) ?:
						json_array_get(json_object_get(host, "name"), 0));
		if (name_of(host) && json_array_size(json_object_get(host, "name")) == 1 &&
		    json_object_get(host, "from_pattern") && is_address(name_of(host)))
			json_object_del(host, "name");
	}
	json_decref(by_name);
}

/* A group without the setting takes its parent's. */
static void inherit(struct inventory *inventory, const char *setting)
{
	json_t *waiting = json_array(), *group, *child;
	const char *name;
	size_t i, k;

	json_object_foreach(inventory->groups, name, group)
		if (strcmp(name, "all") != 0 &&
		    json_object_get(json_object_get(group, "vars"), setting))
			json_array_append(waiting, group);
	json_array_foreach(waiting, i, group) {
		json_array_foreach(json_object_get(group, "children"), k, child) {
			json_t *heir = group_named(inventory, json_string_value(child));
			json_t *vars = json_object_get(heir, "vars");

			if (json_object_get(vars, setting))
				continue;
			json_object_set(vars, setting,
					json_object_get(json_object_get(group, "vars"), setting));
			json_array_append(waiting, heir);
		}
	}
	json_decref(waiting);
}

static void note_settled(json_t *settled, const json_t *hosts, const char *setting)
{
	json_t *host;
	size_t i;

	json_array_foreach(hosts, i, host)
		if (json_object_get(host, setting) && address_of(host))
			json_object_set(settled, address_of(host), json_true());
}

static void give_setting(const json_t *group, const json_t *hosts, const char *setting,
			 const json_t *settled)
{
	json_t *value = json_object_get(json_object_get(group, "vars"), setting), *host;
	size_t i;

	json_array_foreach(hosts, i, host)
		if (value && address_of(host) && !json_object_get(settled, address_of(host)))
			json_object_set(host, setting, value);
}

/* A host's own wins over its groups', and theirs over that of "all". */
static void apply_group_setting(struct inventory *inventory, const char *setting)
{
	json_t *settled = json_object(), *group;
	const char *name;

	inherit(inventory, setting);
	note_settled(settled, inventory->hosts, setting);
	json_object_foreach(inventory->groups, name, group)
		if (strcmp(name, "all") != 0)
			give_setting(group, json_object_get(group, "hosts"), setting, settled);
	note_settled(settled, inventory->hosts, setting);
	give_setting(json_object_get(inventory->groups, "all"), inventory->hosts, setting, settled);
	json_decref(settled);
}

static bool is_kept(struct findings *findings, json_t *host, size_t line)
{
	const char *address = address_of(host), *name = name_of(host) ?: address;
	struct ip ip;

	if (json_object_del(host, "from_pattern") || !address)
		return true;
	if (!strcmp(address, "localhost") || (ip_parse(address, &ip) && ip_is_loopback(&ip)))
		report(findings, NOTICE, place_of(line, name),
		       "\"%s\" is skipped, as no other host can reach it at %s", name, address);
	else if (!is_address(address))
		report(findings, ERROR, place_of(line, name),
		       "\"%.64s\" is no IPv4 or IPv6 address, and names are not looked up; give "
		       "the host ansible_host=ADDRESS, or take it out",
		       address);
	else
		return true;
	return false;
}

json_t *inventory_finish(struct inventory *inventory, struct lines *lines)
{
	struct findings *findings = inventory->findings;
	json_t *kept = json_array(), *host;
	size_t i;

	if (inventory->lines.count > MAX_HOST_ENTRIES) {
		report(findings, ERROR, place_of(inventory->line, "hosts"), TOO_MANY_HOSTS,
		       MAX_HOSTS);
		json_array_clear(inventory->hosts);
	}
	find_addresses(inventory);
	for (i = 0; i < GROUP_SETTINGS; i++)
		apply_group_setting(inventory, settings[i]);
	json_array_foreach(inventory->hosts, i, host) {
		if (!is_kept(findings, host, inventory->lines.at[i]))
			continue;
		json_array_append(kept, host);
		if (lines)
			*PUSH(*lines) = inventory->lines.at[i];
	}
	json_decref(inventory->hosts);
	json_decref(inventory->groups);
	free(inventory->lines.at);
	if (!findings->count[ERROR])
		return json_pack("{so}", "hosts", kept);
	json_decref(kept);
	return NULL;
}
