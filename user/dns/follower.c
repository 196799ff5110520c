/* The state is why the last list from DNS could not be applied, until one can. */
#include "dns/follower.h"

#include <stdlib.h>
#include <string.h>

#include "dns/resolver.h"
#include "router/troubles.h"
#include "util/log.h"

#define RETRY (30 * SECOND)
#define REASON_SIZE 512

struct dns_follower {
	const struct context *context;
	struct host_names *names;
	struct dns_owner owner;
	struct resolver *resolver;
	char refusal[REASON_SIZE];
	uint64_t retry_at;
};

static void take_hosts(struct dns_follower *follower)
{
	size_t before = follower->context->topology->nodes.count, after;

	follower->names->changed = false;
	follower->retry_at = now_ns() + RETRY;
	*follower->refusal = 0;
	errors_forget();
	if (!follower->owner.take_hosts(follower->owner.context))
		snprintf(follower->refusal, REASON_SIZE, "the hosts in DNS cannot be used: %.400s",
			 first_error());
	after = follower->context->topology->nodes.count;
	if (after != before)
		log_info("DNS has changed: %zu host%s, from %zu", after, after == 1 ? "" : "s",
			 before);
}

/* Leaves `reason` empty if all is well. */
static void find_trouble(const struct dns_follower *follower, char reason[REASON_SIZE])
{
	const struct host_names *names = follower->names;

	memcpy(reason, follower->refusal, REASON_SIZE);
	EACH_VALUE(struct host_name, name, &names->by_text) {
		const uint64_t *missing =
			map_get(&name->addresses, &names->self, sizeof(names->self));

		if (*reason || !name->in_use)
			continue;
		if (*name->failure)
			snprintf(reason, REASON_SIZE, DNS_MARK "%s gives no hosts, as %s",
				 (const char *)map_key(name), name->failure);
		else if (missing && *missing)
			snprintf(reason, REASON_SIZE, DNS_MARK "%s no longer has this host's %s",
				 (const char *)map_key(name), ip_text(&names->self).s);
	}
}

/* Returns whether it is another than before. */
static bool note_trouble(const struct dns_follower *follower)
{
	json_t *troubles = follower->owner.troubles;
	const char *before = trouble_reason(troubles, DNS_TROUBLE);
	char reason[REASON_SIZE];

	find_trouble(follower, reason);
	if (!strcmp(reason, before ?: ""))
		return false;
	if (!*reason) {
		json_object_del(troubles, DNS_TROUBLE);
		log_info("the hosts follow DNS again");
		return true;
	}
	log_warning("%s; the hosts stay", reason);
	errors_forget();
	error_note("%s", reason);
	trouble_note(troubles, DNS_TROUBLE, NULL);
	return true;
}

static void answered(void *context)
{
	struct dns_follower *follower = context;
	bool is_due =
		follower->names->changed || (*follower->refusal && now_ns() > follower->retry_at);

	if (is_due)
		take_hosts(follower);
	if (note_trouble(follower) || is_due)
		follower->owner.publish(follower->owner.context);
}

struct dns_follower *dns_follower_new(const struct context *context, struct host_names *names,
				      struct dns_owner owner)
{
	struct dns_follower *follower = xcalloc(1, sizeof(*follower));

	*follower = (struct dns_follower){ .context = context, .names = names, .owner = owner };
	follower->resolver =
		resolver_new(context->events, names, (struct callback){ answered, follower });
	dns_file_adopted(follower);
	return follower;
}

void dns_file_adopted(struct dns_follower *follower)
{
	const struct context *context = follower->context;

	/* A refused file may only be waiting for one of its names. */
	host_names_settle(follower->names,
			  !json_object_get(follower->owner.troubles, REFUSED_FILE));
	follower->names->self = context->topology->nodes.at[context->node].prefix;
	*follower->refusal = 0;
	note_trouble(follower);
}

void dns_follower_free(struct dns_follower *follower)
{
	resolver_free(follower->resolver);
	free(follower);
}
