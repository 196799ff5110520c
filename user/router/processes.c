#include "router/processes.h"

#include <dirent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static void read_name(struct process *process)
{
	char path[32];
	FILE *file;

	snprintf(path, sizeof(path), "/proc/%d/comm", process->pid);
	file = fopen(path, "re");
	if (file && fgets(process->name, sizeof(process->name), file))
		process->name[strcspn(process->name, "\n")] = 0;
	if (file)
		fclose(file);
}

static void claim_sockets(struct map *known, int pid)
{
	char path[32], target[32];
	DIR *folder;

	snprintf(path, sizeof(path), "/proc/%d/fd", pid);
	folder = opendir(path);
	for (struct dirent *entry; folder && (entry = readdir(folder));) {
		ssize_t size = readlinkat(dirfd(folder), entry->d_name, target, sizeof(target) - 1);
		struct process *process;
		uint32_t inode;

		target[MAX(size, 0)] = 0;
		if (strncmp(target, "socket:[", strlen("socket:[")) != 0)
			continue;
		inode = strtoul(target + strlen("socket:["), NULL, 10);
		process = map_get(known, &inode, sizeof(inode));
		if (process && !process->pid) {
			process->pid = pid;
			read_name(process);
		}
	}
	if (folder)
		closedir(folder);
}

const struct process *endpoint_process(struct map *known, const struct endpoints *endpoints,
				       const struct endpoint *endpoint)
{
	const uint32_t *inode = &endpoint->socket.inode;
	DIR *folder;

	if (map_get(known, inode, sizeof(*inode)))
		return map_get(known, inode, sizeof(*inode));
	map_free(known);
	EACH(each, endpoints->all)
		map_put(known, &each->socket.inode, sizeof(*inode), sizeof(struct process), NULL);
	folder = opendir("/proc");
	for (struct dirent *entry; folder && (entry = readdir(folder));)
		if (strtol(entry->d_name, NULL, 10) > 0)
			claim_sockets(known, (int)strtol(entry->d_name, NULL, 10));
	if (folder)
		closedir(folder);
	return map_get(known, inode, sizeof(*inode));
}

const char *endpoint_text(struct arena *arena, const struct endpoint *endpoint,
			  const struct process *process)
{
	const char *container = endpoint->place->container;

	return arena_printf(
		arena, "%s%s%s",
		process->pid ? arena_printf(arena, "%s[%d]", process->name, process->pid) :
			       arena_printf(arena, "a program on port %u", endpoint->socket.port),
		container ? " in " : "", container ?: "");
}
