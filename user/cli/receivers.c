/* Turns the names in --to into BFR-ids, from what the live router knows. */
#include <stdlib.h>
#include <string.h>

#include "cli/cli.h"
#include "dataplane/flow_receivers.h"

static bool next_bfer(const struct receivers *receivers, size_t *cursor, struct bfer *bfer)
{
	while (notes_next_bfer(&receivers->notes, cursor, bfer))
		if (bfer->subdomain == number_in(receivers->subdomain, "id"))
			return true;
	return false;
}

const char *receiver_name(const struct receivers *receivers, uint32_t id)
{
	return name_if_any(&receivers->names, id);
}

/* 0 if there is none, AMBIGUOUS if there are several. */
static uint32_t id_named(const struct receivers *receivers, const char *text)
{
	uint32_t found = 0;
	struct bfer bfer;
	struct ip ip;
	struct address_text address =
		ip_parse(text, &ip) ? ip_text(&ip) : (struct address_text){ "" };

	for (size_t cursor = 0; *text && next_bfer(receivers, &cursor, &bfer);) {
		if (!strcmp(bfer.id, text))
			return bfer.bfr_id;
		if (!strcmp(bfer.name, text) || (*address.s && !strcmp(bfer.name, address.s)))
			found = found ? AMBIGUOUS : bfer.bfr_id;
	}
	return found;
}

static bool is_name(void *context, const char *text)
{
	return id_named(context, text);
}

/* A node's id or name comes first; "#7" is always BFR-id 7. */
static int add_named(void *context, const char *text)
{
	struct receivers *receivers = context;
	const char *digits = text + (*text == '#');
	uint32_t id = id_named(receivers, text);

	if (!id && *digits && !digits[strspn(digits, "0123456789")] && strlen(digits) <= 5)
		id = strtoul(digits, NULL, 10);
	if (id == AMBIGUOUS)
		return fail("--to: several nodes are named \"%s\"; use an id", text);
	if (!id || id > MAX_BFR_ID)
		return fail("--to: \"%s\" is neither a BFER of sub-domain %lld nor a BFR-id from 1 "
			    "to %d",
			    text, number_in(receivers->subdomain, "id"), MAX_BFR_ID);
	*PUSH(receivers->ids) = id;
	return 0;
}

static void add_id(void *receivers, uint32_t id)
{
	*PUSH(((struct receivers *)receivers)->ids) = id;
}

static bool may_start_in(const json_t *sd, const struct arguments *args)
{
	return number_in(sd, "bfr_id") &&
	       (args->subdomain == NOT_GIVEN || args->subdomain == number_in(sd, "id"));
}

/* Also moves to the first sub-domain in which the group has any. */
static int add_listeners(struct receivers *receivers, const struct arguments *args,
			 const struct ip *group)
{
	const json_t *sd;
	size_t i;

	json_array_foreach(json_object_get(receivers->notes.json, "subdomains"), i, sd) {
		if (may_start_in(sd, args) && flag_in(sd, "oam"))
			group_receivers_each(receivers->router->live,
					     &(struct flow_query){ .group = *group,
								   .subdomain = number_in(sd, "id"),
								   .bsl = number_in(sd, "bsl"),
								   .take = add_id,
								   .context = receivers });
		if (receivers->ids.count) {
			receivers->subdomain = sd;
			return 0;
		}
	}
	if (!flag_in(receivers->subdomain, "oam"))
		return fail("a group's listeners cannot be looked up in BI6 or BIER-TE; name them");
	return fail(
		"this host knows of no listener to %s; `bier groups` on a listener's host shows "
		"whether it has joined, and `bier status` here whether that host is heard",
		ip_text(group).s);
}

int receivers_open(struct receivers *receivers, const struct arguments *args, const char *list,
		   bool all_if_none)
{
	const json_t *sd;
	struct bfer bfer;
	struct ip group;
	size_t i;

	*receivers = (struct receivers){ 0 };
	if (!list && !all_if_none)
		return usage_error("say who is to get it, with --to");
	receivers->router = router_of(args);
	if (receivers->router && !receivers->router->live)
		log_error(NOTHING_APPLIED);
	if (!receivers->router || !receivers->router->live ||
	    notes_read(receivers->router->live, &receivers->notes))
		return EXIT_FAILED;
	json_array_foreach(json_object_get(receivers->notes.json, "subdomains"), i, sd)
		if (!receivers->subdomain && may_start_in(sd, args))
			receivers->subdomain = sd;
	if (!receivers->subdomain) {
		log_error("this router has no BFR-id%s, so it cannot start a packet; give it one",
			  args->subdomain == NOT_GIVEN ? "" : " in that sub-domain");
		return EXIT_FAILED;
	}
	if (list && ip_parse(list, &group) && ip_is_multicast(&group) &&
	    !is_name(receivers, list)) {
		if (add_listeners(receivers, args, &group))
			return EXIT_FAILED;
	} else if (list && (strcmp(list, "all") != 0 || is_name(receivers, list))) {
		if (each_listed(list, is_name, add_named, receivers))
			return EXIT_FAILED;
	} else {
		for (size_t cursor = 0; next_bfer(receivers, &cursor, &bfer);)
			if (bfer.bfr_id != number_in(receivers->subdomain, "bfr_id"))
				*PUSH(receivers->ids) = bfer.bfr_id;
	}
	names_index(&receivers->names, &receivers->notes, number_in(receivers->subdomain, "id"));
	sort_ids(receivers->ids.at, &receivers->ids.count);
	if (!receivers->ids.count)
		log_error("the sub-domain has no other BFER");
	return receivers->ids.count ? EXIT_DONE : EXIT_FAILED;
}

void receivers_close(struct receivers *receivers)
{
	names_free(&receivers->names);
	notes_free(&receivers->notes);
	router_close(receivers->router);
	free(receivers->ids.at);
}
