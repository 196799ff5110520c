/* Reads "overlay" and "igmp", which say whether and how receivers may join groups. */
#include "topology/overlay.h"

#include "topology/value.h"

static void read_overlay_groups(struct value list, struct ip groups[2])
{
	for (size_t i = 0; i < item_count(&list); i++) {
		struct ip group;

		if (read_group(item(&list, i), &group))
			groups[!ip_is_v4(&group)] = group;
	}
}

void read_overlay(struct value kind, struct value settings)
{
	struct topology *topology = kind.reader->topology;
	struct overlay *overlay = &topology->overlay;
	struct object igmp;

	*overlay = (struct overlay){ .igmp = kind.json ? CHOICE(kind, "static", "igmp") :
							 topology->cluster || topology->protocol,
				     .query_interval = 5,
				     .max_joins = 65536,
				     .extension_type = 65534 };
	ip_parse("239.255.177.1", &overlay->queries[0]);
	ip_parse("239.255.177.2", &overlay->reports[0]);
	ip_parse("ff15::b1e7:1", &overlay->queries[1]);
	ip_parse("ff15::b1e7:2", &overlay->reports[1]);
	if (settings.json && object_open(&igmp, &settings)) {
		overlay->subdomain = read_subdomain_id(field(&igmp, "subdomain"));
		overlay->query_interval =
			integer_or(field(&igmp, "query_interval"), 1, 127, overlay->query_interval);
		overlay->max_joins =
			integer_or(field(&igmp, "max_joins"), 1, 1000000, overlay->max_joins);
		overlay->extension_type = integer_or(field(&igmp, "extension_type"), 1, 65535,
						     overlay->extension_type);
		overlay->ingresses = read_nodes(field(&igmp, "ingresses"));
		read_overlay_groups(field(&igmp, "query_groups"), overlay->queries);
		read_overlay_groups(field(&igmp, "report_groups"), overlay->reports);
		object_close(&igmp);
	}
	EACH(sd, topology->subdomains)
		if (!overlay->subdomain && !sd->te)
			overlay->subdomain = sd;
	if (overlay->igmp && (!overlay->subdomain || overlay->subdomain->te))
		(void)complain(kind, "joins need a sub-domain that is not BIER-TE; add one");
}
