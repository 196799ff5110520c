#include "cni/plugin.h"

#include <errno.h>
#include <fcntl.h>
#include <jansson.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "router/survey.h"
#include "service.h"
#include "topology/networks.h"
#include "util/clock.h"
#include "util/log.h"

#define NEWEST_VERSION "1.1.0"
#define NAMESPACE_ARGUMENT "K8S_POD_NAMESPACE="
#define PATIENCE (10 * SECOND)
#define POLL_MICROSECONDS 20000

/* The CNI specification's codes; from 100 on they are a plugin's own. */
enum cni_error {
	CNI_OK,
	CNI_BAD_VERSION,
	CNI_BAD_ENVIRONMENT = 4,
	CNI_UNDECODABLE = 6,
	CNI_BAD_CONFIGURATION,
	CNI_TRY_LATER = 11,
	CNI_FAILED = 100,
};

#define refuse(code, ...) (log_error(__VA_ARGS__), code)

/* Chaining came with 0.3.0. */
static const char *const versions[] = { "0.3.0", "0.3.1", "0.4.0", "1.0.0", NEWEST_VERSION };

static const char *text_at(const json_t *config, const char *key)
{
	return json_string_value(json_object_get(config, key));
}

/* Writes the alias that the pod's interface is to have. */
static enum cni_error choose_alias(const json_t *config, char *alias, size_t size)
{
	const char *arguments = getenv("CNI_ARGS") ?: "", *name = text_at(config, "network");
	size_t length = name ? strlen(name) : 0;

	while (!json_object_get(config, "network") && *arguments) {
		size_t whole = strcspn(arguments, ";"), key = strlen(NAMESPACE_ARGUMENT);

		if (!strncmp(arguments, NAMESPACE_ARGUMENT, key)) {
			name = arguments + key;
			length = whole - key;
		}
		arguments += whole + (arguments[whole] == ';');
	}
	if (!name)
		return refuse(CNI_BAD_CONFIGURATION,
			      "the pod has no K8S_POD_NAMESPACE; give the plugin a \"network\"");
	snprintf(alias, size, NETWORK_ALIAS "%.*s", (int)MIN(length, MAX_NETWORK_NAME + 1), name);
	if (!is_network_name(alias + strlen(NETWORK_ALIAS)))
		return refuse(CNI_BAD_CONFIGURATION, "a network's name has " NETWORK_NAME_RULE);
	return CNI_OK;
}

static int read_in_namespace(const char *path, const char *name, struct interface *out)
{
	int home = open("/proc/self/ns/net", O_RDONLY | O_CLOEXEC),
	    there = open(path, O_RDONLY | O_CLOEXEC), error;
	struct netlink *nl;

	if (home < 0 || there < 0 || setns(there, CLONE_NEWNET)) {
		error = fail_errno(errno, "cannot enter the pod's namespace %s", path);
	} else {
		nl = netlink_open();
		error = !nl || !if_nametoindex(name) ||
					interface_get(nl, if_nametoindex(name), out) ?
				fail("the pod has no interface %s", name) :
				0;
		netlink_close(nl);
		if (setns(home, CLONE_NEWNET))
			error = fail_errno(errno, "cannot leave the pod's namespace");
	}
	if (home >= 0)
		close(home);
	if (there >= 0)
		close(there);
	return error;
}

static enum cni_error find_host_end(struct netlink *nl, struct interface *end)
{
	const char *path = getenv("CNI_NETNS"), *name = getenv("CNI_IFNAME");
	struct interface inside = { 0 }, master;

	if (!path || !name)
		return refuse(CNI_BAD_ENVIRONMENT, "CNI_NETNS or CNI_IFNAME is not set");
	if (read_in_namespace(path, name, &inside))
		return CNI_FAILED;
	if (!interface_is(&inside, "veth") || inside.lower_namespace < 0 ||
	    interface_get(nl, inside.lower, end) || !is_veth_pair(end, &inside) ||
	    end->lower_namespace < 0)
		return refuse(CNI_BAD_CONFIGURATION,
			      "the pod's %s is not a veth to this host; chain bier after a plugin "
			      "that makes one",
			      name);
	if (end->master && !interface_get(nl, end->master, &master) &&
	    !interface_is(&master, "vrf"))
		return refuse(CNI_BAD_CONFIGURATION,
			      "the pods on %s hear each other without bier, so it cannot keep them "
			      "apart; use a plugin that routes, or give the whole bridge a "
			      "\"network\" in bier's file",
			      master.name);
	return CNI_OK;
}

/* The agent may have served the interface already. The pod must not start while that lasts. */
static enum cni_error await_network(struct router *router, const struct interface *end,
				    const char *name)
{
	for (uint64_t deadline = now_ns() + PATIENCE; now_ns() < deadline;) {
		const struct edge *edge;

		if (router_survey(router))
			return CNI_FAILED;
		if (router->live && router->live->map[MAP_EDGES] < 0)
			return refuse(
				CNI_TRY_LATER,
				"this host's bier is of a release without networks; upgrade it");
		edge = router->live ? edge_on(&router->live->edges, end->index) : NULL;
		if (!edge || !strcmp(edge->network_name, name))
			return CNI_OK;
		/* Unless it is the network of the alias before, the alias does not count. */
		if (edge->network &&
		    (strncmp(end->alias, NETWORK_ALIAS, strlen(NETWORK_ALIAS)) != 0 ||
		     !strcmp(end->alias + strlen(NETWORK_ALIAS), name)))
			return refuse(CNI_BAD_CONFIGURATION,
				      "bier's file puts %s in the network \"%s\"; take \"network\" "
				      "out of that entry",
				      end->name, edge->network_name);
		usleep(POLL_MICROSECONDS);
	}
	return refuse(CNI_TRY_LATER, "bier has not moved %s to the network \"%s\"; start its agent",
		      end->name, name);
}

static enum cni_error place(struct router *router, const char *alias, bool only_check)
{
	struct interface end = { 0 };
	enum cni_error refusal = find_host_end(router->nl, &end);
	int error;

	if (refusal)
		return refusal;
	if (only_check && strcmp(end.alias, alias) != 0)
		return refuse(CNI_FAILED, "%s does not have the alias %s", end.name, alias);
	error = only_check ? 0 :
			     interface_change(router->nl, end.index,
					      (struct interface_change){ .alias = alias });
	if (error)
		return refuse(CNI_FAILED, "cannot set the alias of %s: %s", end.name,
			      netlink_reason(router->nl, error));
	return await_network(router, &end, alias + strlen(NETWORK_ALIAS));
}

static enum cni_error add_or_check(const json_t *config, bool only_check)
{
	const json_t *domain = json_object_get(config, "domain");
	char alias[sizeof(((struct interface *)NULL)->alias)];
	enum cni_error refusal;
	struct router *router;

	if (!json_is_object(json_object_get(config, "prevResult")))
		return refuse(CNI_BAD_CONFIGURATION,
			      "bier makes no interface; list it after the plugin that does");
	if (domain &&
	    (!json_is_integer(domain) || (uint64_t)json_integer_value(domain) > MAX_DOMAIN))
		return refuse(CNI_BAD_CONFIGURATION, "\"domain\" is a number from 0 to %d",
			      MAX_DOMAIN);
	refusal = choose_alias(config, alias, sizeof(alias));
	if (refusal)
		return refusal;
	router = router_open(json_integer_value(domain));
	refusal = router ? place(router, alias, only_check) : CNI_FAILED;
	router_close(router);
	return refusal;
}

/* `*result` stays NULL for a command that has none. */
static enum cni_error obey(const char *command, const json_t *config, json_t **result)
{
	const char *version = text_at(config, "cniVersion") ?: "";
	enum cni_error refusal;
	bool known = false;

	if (!strcmp(command, "VERSION")) {
		*result = json_pack("{ss s[]}", "cniVersion", *version ? version : NEWEST_VERSION,
				    "supportedVersions");
		for (size_t i = 0; i < ARRAY_SIZE(versions); i++)
			json_array_append_new(json_object_get(*result, "supportedVersions"),
					      json_string(versions[i]));
		return CNI_OK;
	}
	if (!strcmp(command, "DEL") || !strcmp(command, "GC") || !strcmp(command, "STATUS"))
		return CNI_OK;
	if (strcmp(command, "ADD") != 0 && strcmp(command, "CHECK") != 0)
		return refuse(CNI_BAD_ENVIRONMENT, CNI_COMMAND " is not one that bier knows");
	if (!json_is_object(config))
		return refuse(CNI_UNDECODABLE, "the configuration is not a JSON object");
	for (size_t i = 0; i < ARRAY_SIZE(versions); i++)
		known |= !strcmp(version, versions[i]);
	if (!known)
		return refuse(CNI_BAD_VERSION, "\"cniVersion\" must be from %s to " NEWEST_VERSION,
			      versions[0]);
	refusal = add_or_check(config, strcmp(command, "ADD") != 0);
	if (!refusal && !strcmp(command, "ADD")) {
		*result = json_deep_copy(json_object_get(config, "prevResult"));
		json_object_set_new(*result, "cniVersion", json_string(version));
	}
	return refusal;
}

int cni_run(const char *command)
{
	json_t *config = json_loadf(stdin, 0, NULL), *result = NULL;
	enum cni_error refusal = obey(command, config, &result);

	if (refusal)
		result = json_pack(
			"{ss si so}", "cniVersion", text_at(config, "cniVersion") ?: NEWEST_VERSION,
			"code", refusal, "msg",
			json_sprintf("bier: %s", first_error()) ?: json_string("bier failed"));
	if (result) {
		json_dumpf(result, stdout, JSON_COMPACT);
		putchar('\n');
	}
	json_decref(result);
	json_decref(config);
	return refusal ? EXIT_FAILURE : EXIT_SUCCESS;
}
