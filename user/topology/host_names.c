#include "topology/host_names.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

#include "topology/advertise.h"
#include "topology/model.h"

#define LONGEST_NAME 253
#define LONGEST_LABEL 63

const char *dns_name_in(const char *text)
{
	return text && !strncasecmp(text, DNS_MARK, strlen(DNS_MARK)) ? text + strlen(DNS_MARK) :
									NULL;
}

bool is_dns_name(const char *name)
{
	size_t length = strlen(name), label = 0;

	for (const char *c = name; *c; c++) {
		if (*c == '.' ? !label : !isalnum((unsigned char)*c) && !strchr("-_", *c))
			return false;
		label = *c == '.' ? 0 : label + 1;
		if (label > LONGEST_LABEL)
			return false;
	}
	return length && length - !label <= LONGEST_NAME && !ip_parse(name, &(struct ip){ 0 });
}

void host_names_begin(struct host_names *names)
{
	names->no_hosts = false;
	EACH_VALUE(struct host_name, name, &names->by_text)
		name->in_file = false;
}

struct host_name *host_name_want(struct host_names *names, const char *text)
{
	struct host_name *name = map_put(&names->by_text, text, strlen(text), sizeof(*name), NULL);

	name->in_file = true;
	return name;
}

bool host_names_all_asked(const struct host_names *names)
{
	EACH_VALUE(struct host_name, name, &names->by_text)
		if (!name->asked)
			return false;
	return true;
}

void host_names_settle(struct host_names *names, bool forget)
{
	names->starting = names->changed = false;
	EACH_VALUE(struct host_name, name, &names->by_text) {
		name->in_use = name->in_file;
		if (forget && !name->in_use) {
			map_free(&name->addresses);
			map_remove(&names->by_text, name);
		}
	}
}

void host_name_failed(struct host_names *names, const char *text, const char *why)
{
	struct host_name *name = map_get(&names->by_text, text, strlen(text));

	if (!name)
		return;
	name->asked = true;
	snprintf(name->failure, sizeof(name->failure), "%s", why);
	/* A server that has just come back may not know all the hosts yet. */
	EACH_VALUE(uint64_t, missing, &name->addresses)
		*missing = 0;
}

/* It stops just past the limit, which the reader then reports. */
static void add_address(struct host_names *names, struct host_name *name, const struct ip *ip)
{
	uint64_t *missing = map_get(&name->addresses, ip, sizeof(*ip));

	if (missing) {
		*missing = 0;
	} else if (map_count(&name->addresses) <= 2 * (size_t)MAX_HOSTS) {
		map_put(&name->addresses, ip, sizeof(*ip), sizeof(*missing), NULL);
		names->changed = true;
	}
}

void host_name_heard(struct host_names *names, const char *text, const struct ip *addresses,
		     size_t count, uint64_t now)
{
	struct host_name *name = map_get(&names->by_text, text, strlen(text));
	size_t usable = 0;

	for (size_t i = 0; i < count; i++)
		usable += can_be_bfr_prefix(&addresses[i]);
	if (!name || !usable) {
		host_name_failed(names, text,
				 count ? "none of its addresses can be routed to" :
					 "it has no address");
		return;
	}
	name->asked = true;
	*name->failure = 0;
	EACH_VALUE(uint64_t, missing, &name->addresses)
		*missing = *missing ?: now;
	for (size_t i = 0; i < count; i++)
		if (can_be_bfr_prefix(&addresses[i]))
			add_address(names, name, &addresses[i]);
	EACH_VALUE(uint64_t, missing, &name->addresses) {
		if (*missing && now - *missing >= HOST_LINGERS &&
		    !ip_equal(map_key(missing), &names->self)) {
			map_remove(&name->addresses, missing);
			names->changed = true;
		}
	}
}

json_t *host_names_json(const struct host_names *names)
{
	json_t *all = json_object();

	EACH_VALUE(struct host_name, name, &names->by_text) {
		json_t *list;

		if (!name->in_use || !map_count(&name->addresses))
			continue;
		json_object_set_new(all, map_key(name), list = json_array());
		EACH_VALUE(uint64_t, missing, &name->addresses)
			json_array_append_new(list, json_string(ip_text(map_key(missing)).s));
	}
	return all;
}

void host_names_recall(struct host_names *names, const json_t *kept)
{
	EACH_VALUE(struct host_name, name, &names->by_text) {
		json_t *list = name->asked ? NULL : json_object_get(kept, map_key(name)), *text;
		struct ip ip;
		size_t i;

		json_array_foreach(list, i, text)
			if (ip_parse(json_string_value(text) ?: "", &ip))
				add_address(names, name, &ip);
		name->asked |= map_count(&name->addresses) != 0;
	}
}

void host_names_free(struct host_names *names)
{
	EACH_VALUE(struct host_name, name, &names->by_text)
		map_free(&name->addresses);
	map_free(&names->by_text);
}
