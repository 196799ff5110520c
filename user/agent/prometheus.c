#include "agent/prometheus.h"

#include <string.h>

#include "router/stats.h"

void prometheus_family(FILE *out, const char *name, const char *type, const char *help)
{
	fprintf(out, "# HELP bier_%s %s\n# TYPE bier_%s %s\n", name, help, name, type);
}

static void put_escaped(FILE *out, const char *text)
{
	for (; text && *text; text++) {
		if (strchr("\\\"\n", *text))
			fputc('\\', out);
		fputc(*text == '\n' ? 'n' : *text, out);
	}
}

static void put_label(FILE *out, const char *name, const json_t *value)
{
	fprintf(out, "%s=\"", name);
	if (json_is_integer(value))
		fprintf(out, "%lld", json_integer_value(value));
	if (json_is_boolean(value))
		fputs(json_is_true(value) ? "true" : "false", out);
	put_escaped(out, json_string_value(value));
	fputc('"', out);
}

char *prometheus_labels(const char *const *labels)
{
	char *text = NULL;
	size_t size;
	FILE *out = open_memstream(&text, &size);

	for (size_t i = 0; out && labels[i]; i += 2) {
		fprintf(out, "%s%s=\"", i ? "," : "", labels[i]);
		put_escaped(out, labels[i + 1]);
		fputc('"', out);
	}
	if (out)
		fclose(out);
	return text ?: xcalloc(1, 1);
}

static json_int_t number(const json_t *entry, const char *key)
{
	return json_integer_value(json_object_get(entry, key));
}

static void sample(FILE *out, const char *name, const json_t *entry, const char *const *labels,
		   const char *path, json_int_t value)
{
	fprintf(out, "bier_%s{", name);
	for (size_t i = 0; labels[i]; i++) {
		fputs(i ? "," : "", out);
		put_label(out, labels[i], json_object_get(entry, labels[i]));
	}
	if (path)
		fprintf(out, ",path=\"%s\"", path);
	fprintf(out, "} %lld\n", value);
}

static void write_traffic(FILE *out, const json_t *list, const char *packets, const char *bytes,
			  const char *help, const char *const *labels)
{
	const json_t *entry;
	size_t i;

	prometheus_family(out, packets, "counter", help);
	json_array_foreach(list, i, entry) {
		sample(out, packets, entry, labels, "xdp", number(entry, "xdp_packets"));
		sample(out, packets, entry, labels, "tc", number(entry, "tc_packets"));
	}
	prometheus_family(out, bytes, "counter", help);
	json_array_foreach(list, i, entry)
		sample(out, bytes, entry, labels, NULL, number(entry, "bytes"));
}

static void write_plain(FILE *out, const char *name, const char *type, const char *help,
			const json_t *value)
{
	if (!value)
		return;
	prometheus_family(out, name, type, help);
	fprintf(out, "bier_%s %lld\n", name, json_is_true(value) ? 1 : json_integer_value(value));
}

static void write_liveness(FILE *out, const json_t *list)
{
	const char *const labels[] = { "neighbor", "interface", NULL };
	const json_t *entry;
	size_t i, doubted = 0;

	prometheus_family(out, "neighbor_up", "gauge",
			  "1 if a neighbour that has ever answered probes still does");
	json_array_foreach(list, i, entry)
		sample(out, "neighbor_up", entry, labels, NULL,
		       strcmp(json_string_value(json_object_get(entry, "state")), "down") != 0);
	prometheus_family(out, "neighbors_doubted", "gauge",
			  "Hosts that are served directly, as they lost packets through relays");
	json_array_foreach(list, i, entry)
		doubted += json_is_true(json_object_get(entry, "doubted"));
	fprintf(out, "bier_neighbors_doubted %zu\n", doubted);
	prometheus_family(out, "neighbor_since_seconds", "gauge",
			  "When that last changed, in seconds since 1970");
	json_array_foreach(list, i, entry)
		sample(out, "neighbor_since_seconds", entry, labels, NULL, number(entry, "since"));
}

void prometheus_write(FILE *out, const json_t *stats)
{
	write_liveness(out, json_object_get(stats, "liveness"));
	write_plain(out, "applied", "gauge", "1 if tables are applied",
		    json_object_get(stats, "applied"));
	write_plain(out, "generation", "gauge", "The live tables' generation",
		    json_object_get(stats, "generation"));
	write_plain(out, "joins", "gauge", "Joins held, local and remote",
		    json_object_get(stats, "joins"));
	write_plain(out, "updates_total", "counter", "Table updates by this agent",
		    json_object_get(stats, "updates"));
	write_plain(out, "failed_updates_total", "counter", "Updates that failed",
		    json_object_get(stats, "failed_updates"));
	write_plain(out, "failed_reloads_total", "counter", "Files that were refused",
		    json_object_get(stats, "failed_reloads"));
	write_plain(out, "file_refused", "gauge",
		    "1 while the last good file stands in for a bad one",
		    json_object_get(stats, "file_refused"));
	for (const struct counter_name *event = event_names; event->name; event++) {
		char name[64];

		snprintf(name, sizeof(name), "%s_total", event->name);
		write_plain(out, name, "counter", event->help,
			    json_object_get(json_object_get(stats, "counters"), event->name));
	}
	prometheus_family(out, "drops_total", "counter", "Packets and copies dropped");
	for (const struct counter_name *drop = drop_names; drop->name; drop++)
		fprintf(out, "bier_drops_total{reason=\"%s\"} %lld\n", drop->name,
			json_integer_value(
				json_object_get(json_object_get(stats, "drops"), drop->name)));
	write_traffic(out, json_object_get(stats, "groups"), "group_packets_total",
		      "group_bytes_total", "Received in a group",
		      (const char *const[]){ "subdomain", "bsl", "si", "ubier", NULL });
	write_traffic(out, json_object_get(stats, "neighbors"), "neighbor_packets_total",
		      "neighbor_bytes_total", "Sent to a neighbour",
		      (const char *const[]){ "neighbor", "interface", NULL });
}
