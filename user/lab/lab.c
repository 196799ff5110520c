/*
 * Brings a lab up, enters it and takes it down. The list of its namespaces, the record, is saved
 * before any is made, so that `lab down` can clean up even after a crash.
 */
#include "lab/lab.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/pidfd.h>
#include <sys/stat.h>
#include <unistd.h>

#include "lab/address.h"
#include "lab/names.h"
#include "lab/namespace.h"
#include "lab/reflector.h"
#include "lab/start.h"
#include "lab/wire.h"
#include "protocols/protocols.h"
#include "router/lock.h"
#include "util/log.h"

#define STOP_TIME_MS 5000

/* A pattern names no one interface, so the lab makes none for it. */
static struct names named_access(struct lab *lab, const struct node *node)
{
	struct names names = { NEW(&lab->arena, const char *, node->access.count), 0 };

	EACH(entry, node->access)
		if (!access_is_pattern(*entry))
			names.at[names.count++] = *entry;
	return names;
}

/* Of a node's namespace, or with `access` of the host behind that interface. */
static json_t *record_entry(const struct lab *lab, const struct node *node, const char *namespace,
			    const char *access)
{
	struct address_text address = ip_text(&node->prefix);

	return json_pack("{ss ss ss* ss* ss*}", "namespace", namespace, "node", node->id, "name",
			 node->name, "address", lab->topology->cluster ? address.s : NULL, "access",
			 access);
}

static json_t *make_record(struct lab *lab)
{
	const struct topology *topology = lab->topology;
	json_t *entries = json_array();
	bool lans = false;

	lab->access = NEW(&lab->arena, struct names, topology->nodes.count);
	lab->namespaces = NEW(&lab->arena, const char *, topology->nodes.count);
	for (uint32_t i = 0; i < topology->nodes.count; i++) {
		const struct node *node = &topology->nodes.at[i];

		lab->namespaces[i] = router_namespace(lab, i);
		lab->access[i] = named_access(lab, node);
		json_array_append_new(entries, record_entry(lab, node, lab->namespaces[i], NULL));
		for (size_t access = 0; access < lab->access[i].count; access++)
			json_array_append_new(entries, record_entry(lab, node,
								    host_namespace(lab, i, access),
								    lab->access[i].at[access]));
	}
	EACH(link, topology->links)
		lans |= link_on_lan(link);
	if (lans || topology->cluster) {
		lab->network_namespace = arena_printf(&lab->arena, "%s+%s", lab->options->name,
						      lans ? "lans" : "net");
		json_array_append_new(entries,
				      json_pack("{ss}", "namespace", lab->network_namespace));
	}
	return json_pack("{ss si so}", "lab", lab->options->name, "domain", topology->domain,
			 "namespaces", entries);
}

static const char *text_at(const json_t *object, const char *key)
{
	const char *text = json_string_value(json_object_get(object, key));

	return text ? text : "";
}

static int write_new(const char *path, const char *bytes, size_t size)
{
	int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0644);
	int error = fd < 0 || write(fd, bytes, size) != (ssize_t)size ? -errno : 0;

	if (fd >= 0)
		close(fd);
	return error == -EACCES || error == -ENOENT ? -EPERM : error;
}

static int save_record(struct lab *lab, const json_t *record)
{
	const char *name = lab->options->name, *path = lab_file(&lab->arena, name, "json");
	char *text = json_dumps(record, JSON_COMPACT);
	const char *taken = NULL;
	const json_t *entry;
	int error = -EEXIST;
	size_t i;

	json_array_foreach(json_object_get(record, "namespaces"), i, entry)
		if (namespace_exists(text_at(entry, "namespace")))
			taken = text_at(entry, "namespace");
	mkdir(RUN_DIRECTORY, 0755);
	if (!taken)
		error = write_new(path, text, strlen(text));
	free(text);
	if (error == -EEXIST && !access(path, F_OK))
		return fail("the lab \"%s\" is already up; run `bier lab down --name %s`, or pick "
			    "another --name",
			    name, name);
	if (taken)
		return fail("the namespace %s exists and is not a lab's; pick another --name",
			    taken);
	return error ? fail_errno(error, "cannot write %s", path) : 0;
}

/* The agents reread the user's own file on SIGHUP, if it is one that can be read twice. */
static int keep_file(struct lab *lab, const char *bytes, size_t size)
{
	char *path = strcmp(lab->options->source.path, "-") ?
			     realpath(lab->options->source.path, NULL) :
			     NULL;
	struct stat status;
	int error = 0;

	if (path && !stat(path, &status) && S_ISREG(status.st_mode)) {
		lab->file = arena_text(&lab->arena, path);
	} else {
		lab->file = lab_file(&lab->arena, lab->options->name, "topology");
		error = write_new(lab->file, bytes, size);
	}
	free(path);
	return error ? fail_errno(error, "cannot write %s", lab->file) : 0;
}

json_t *lab_up(const struct lab_options *options, const char *bytes, size_t size)
{
	struct lab lab = { .options = options,
			   .topology = source_parse(&options->source, bytes, size) };
	json_t *record = NULL;
	int error = -1;

	if (lab.topology && lab.topology->nodes.count > MAX_LAB_NODES)
		log_error("%zu nodes are more than a lab's limit of %d", lab.topology->nodes.count,
			  MAX_LAB_NODES);
	else if (lab.topology && !reflector_check(lab.topology))
		record = make_record(&lab);
	lab_catch_interrupts();
	if (record && !save_record(&lab, record)) {
		lab.mtu = lab.topology->mtu ? lab.topology->mtu : 1500;
		error = (lab_has_agents(&lab) && keep_file(&lab, bytes, size)) || lab_wire(&lab) ||
			lab_address(&lab) || reflector_start(&lab) || lab_start_routers(&lab) ||
			lab_interrupted();
		namespace_leave();
		if (lab_interrupted())
			log_error("interrupted; taking the lab down");
		if (error)
			lab_down(options->name);
	}
	topology_free(lab.topology);
	arena_free(&lab.arena);
	if (!error)
		return record;
	json_decref(record);
	return NULL;
}

static json_t *read_record(const char *name)
{
	struct arena arena = { 0 };
	json_t *record = json_load_file(lab_file(&arena, name, "json"), 0, NULL);

	arena_free(&arena);
	return record;
}

/*
 * Stops this namespace's agent. The lock is checked again after the pidfd is opened, so that a
 * process that has merely been given the same pid is never signalled.
 */
static void stop_agent(unsigned int domain)
{
	int pid, again, fd = agent_running(domain, &pid) && pid > 0 ? pidfd_open(pid, 0) : -1;
	struct pollfd ended = { fd, POLLIN, 0 };

	if (fd >= 0 && agent_running(domain, &again) && again == pid &&
	    !pidfd_send_signal(fd, SIGTERM, NULL, 0) && !poll(&ended, 1, STOP_TIME_MS)) {
		pidfd_send_signal(fd, SIGKILL, NULL, 0);
		poll(&ended, 1, STOP_TIME_MS);
	}
	if (fd >= 0)
		close(fd);
	locks_remove_stale(domain);
	protocols_remove(domain);
}

int lab_down(const char *name)
{
	const char *endings[] = { "topology", "log", "json" };
	json_t *record = read_record(name), *entry;
	struct arena arena = { 0 };
	int removed = 0;
	size_t i;

	if (record && geteuid()) {
		json_decref(record);
		return fail_errno(EPERM, "cannot take the lab down");
	}
	json_array_foreach(json_object_get(record, "namespaces"), i, entry) {
		const char *namespace = text_at(entry, "namespace");

		if (!namespace_exists(namespace))
			continue;
		if (!namespace_enter(namespace)) {
			stop_agent(json_integer_value(json_object_get(record, "domain")));
			reflector_stop(name);
		}
		namespace_leave();
		namespace_delete(namespace);
		removed++;
	}
	reflector_remove_files(name);
	for (i = 0; i < ARRAY_SIZE(endings); i++)
		unlink(lab_file(&arena, name, endings[i]));
	arena_free(&arena);
	json_decref(record);
	return removed;
}

static bool names(const json_t *entry, const char *key, const char *target)
{
	const char *node = text_at(entry, key), *access = text_at(entry, "access");
	size_t length = strlen(node);

	return length && !strncmp(target, node, length) &&
	       (*access ? target[length] == '@' && !strcmp(target + length + 1, access) :
			  !target[length]);
}

char *lab_enter(const char *name, const char *target)
{
	static const char *const keys[] = { "node", "name", "address" };
	json_t *record = read_record(name), *entry, *found = NULL;
	struct address_text address = { "" };
	struct ip ip;
	size_t i, matches = 0;
	char *id = NULL;

	/* The record has each address in its usual spelling. */
	if (ip_parse(target, &ip))
		address = ip_text(&ip);
	for (size_t key = 0; key < ARRAY_SIZE(keys) && !matches; key++) {
		json_array_foreach(json_object_get(record, "namespaces"), i, entry) {
			if (names(entry, keys[key], target) ||
			    (key == 2 && names(entry, keys[key], address.s))) {
				found = entry;
				matches++;
			}
		}
	}
	if (!record)
		log_error("there is no lab \"%s\"; start one with `bier lab up FILE`", name);
	else if (matches != 1)
		log_error(
			matches ?
				"several nodes are named \"%s\"; use an id" :
				"the lab has no node \"%s\"; give an id, a name or NODE@INTERFACE",
			target);
	else if (!namespace_enter(text_at(found, "namespace")))
		id = strdup(json_object_get(found, "access") ? target : text_at(found, "node"));
	json_decref(record);
	return id;
}
