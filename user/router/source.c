#include "router/source.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "util/log.h"

#define MAX_WARNINGS 10

const char *source_name(const char *path)
{
	return strcmp(path, "-") ? path : "standard input";
}

char *source_read(const char *path, size_t *size)
{
	FILE *in = strcmp(path, "-") ? fopen(path, "rbe") : stdin;
	/* Pages that nothing is read into cost nothing. */
	char *bytes = in ? xcalloc(MAX_FILE_SIZE + 1, 1) : NULL;
	struct stat status;

	if (in && !fstat(fileno(in), &status) && status.st_size > MAX_FILE_SIZE)
		*size = MAX_FILE_SIZE + 1;
	else if (in)
		*size = fread(bytes, 1, MAX_FILE_SIZE + 1, in);
	if (!in || ferror(in)) {
		fail_errno(errno, "cannot read %s", source_name(path));
		free(bytes);
		bytes = NULL;
	}
	if (in && in != stdin)
		fclose(in);
	return bytes;
}

void finding_print(FILE *out, const char *path, const struct finding *finding)
{
	const char *parts[] = { source_name(path), finding->place, severity_name(finding->severity),
				finding->message };

	for (size_t i = 0; i < ARRAY_SIZE(parts); i++) {
		put_text(out, parts[i]);
		fputs(i + 1 < ARRAY_SIZE(parts) ? ": " : "\n", out);
	}
}

struct topology *source_parse(const struct source *source, const char *bytes, size_t size)
{
	struct findings findings = { 0 };
	struct topology *topology = topology_read(bytes, size, &source->options, &findings);
	size_t warnings = 0;

	EACH(finding, findings.list)
		if (finding->severity != WARNING || warnings++ < MAX_WARNINGS)
			finding_print(stderr, source->path, finding);
	if (warnings > MAX_WARNINGS)
		log_info("%zu more warnings; `bier check` lists them",
			 findings.count[WARNING] - MAX_WARNINGS);
	findings_free(&findings);
	return topology;
}

struct topology *source_load(const struct source *source)
{
	size_t size = 0;
	char *bytes = source_read(source->path, &size);
	struct topology *topology = bytes ? source_parse(source, bytes, size) : NULL;

	free(bytes);
	return topology;
}

uint32_t source_node(const struct topology *topology, const char *name, const char *option)
{
	char host[256] = "";
	uint32_t node;

	if (!name) {
		gethostname(host, sizeof(host) - 1);
		if (node_find(topology, host) == NONE)
			host[strcspn(host, ".")] = 0;
	}
	node = node_find(topology, name ? name : host);
	if (node == AMBIGUOUS)
		log_error("%s: several nodes are named \"%s\"; use an id", option,
			  name ? name : host);
	else if (node == NONE && name)
		log_error("%s: \"%s\" is no node's id or name; the first node is \"%s\"", option,
			  name, topology->nodes.at->id);
	else if (node == NONE)
		log_error("the host name \"%s\" is no node's id or name; say which node this is "
			  "with %s",
			  host, option);
	return node == AMBIGUOUS ? NONE : node;
}
