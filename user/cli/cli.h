/* The commands, and the arguments that they are given. */
#ifndef CLI_CLI_H
#define CLI_CLI_H

#include <jansson.h>

#include "dataplane/image.h"
#include "plan/plan.h"
#include "router/lock.h"
#include "router/names.h"
#include "router/source.h"
#include "router/survey.h"
#include "tables/impose.h"
#include "util/log.h"

enum { EXIT_DONE, EXIT_FAILED, EXIT_USAGE };

#define NOT_GIVEN (-1)

/* Numbers that have no default are NOT_GIVEN. */
struct arguments {
	char **words; /* what is not an option */
	int word_count;
	bool json, dot, svg, watch, agents, protection, dry_run, all, export;
	const char *node, *from, *to, *datapath, *local, *cost_key, *metrics, *name, *group,
		*topology;
	long domain, subdomain, entropy, count, port, ttl, oam_port, size;
	double interval, timeout;
	struct cpu_list cpus;
};

/* Each returns the exit status. */
int command_up(const struct arguments *args);
int command_down(const struct arguments *args);
int command_status(const struct arguments *args);
int command_groups(const struct arguments *args);
int command_check(const struct arguments *args);
int command_tables(const struct arguments *args);
int command_path(const struct arguments *args);
int command_apply(const struct arguments *args);
int command_run(const struct arguments *args);
int command_detach(const struct arguments *args);
int command_show(const struct arguments *args);
int command_stats(const struct arguments *args);
int command_monitor(const struct arguments *args);
int command_doctor(const struct arguments *args);
int command_lab_up(const struct arguments *args);
int command_lab_exec(const struct arguments *args);
int command_lab_down(const struct arguments *args);
int command_send(const struct arguments *args);
int command_ping(const struct arguments *args);
int command_trace(const struct arguments *args);
int command_decode(const struct arguments *args);
int command_demo(const struct arguments *args);

#define usage_error(...) (log_error(__VA_ARGS__), EXIT_USAGE)

/* Of --domain, or all. Returns how many things it removed, or -1. */
int detach_domains(const struct arguments *args);
/* The command line of `bier run` with this file, and with those of these options that it takes. */
const char **run_arguments(struct arena *arena, const char *file, const struct arguments *args);

/* What `doctor` finds. `topology` may be NULL. Returns -1 after an error. */
int examine_machine(const struct arguments *args, const struct topology *topology, uint32_t node,
		    struct problems *problems, bool *applied);

/* The file that the first word names. */
struct source source_of(const struct arguments *args);
/* The same, for a command that fits it to this machine. */
struct source router_source(const struct arguments *args);
/* Past LOCAL_AUTO if the option is wrong. */
enum local local_of(const struct arguments *args);
enum datapath datapath_of(const struct arguments *args);
/* This namespace's router, surveyed; `live` is NULL if nothing is applied. NULL after an error. */
struct router *router_of(const struct arguments *args);
#define NOT_RUNNING "bier is not running here; start it with `bier up FILE`"
#define NOTHING_APPLIED "nothing is applied here; start with `bier apply FILE`"

/* Takes `json`. */
void print_json(json_t *json);
/* "?" if the text is not UTF-8, as the name of an interface need not be. */
json_t *any_text_json(const char *text);
/* The gravest first. */
json_t *problems_json(const struct problems *problems);
const char *text_in(const json_t *object, const char *key);
json_int_t number_in(const json_t *object, const char *key);
bool flag_in(const json_t *object, const char *key);
/* `order` is given pointers to two `json_t *`. */
void sort_json(json_t *list, int (*order)(const void *a, const void *b));
void put_json_ids(FILE *out, const json_t *ids);
/* Nothing at all for an empty list. */
void print_names(const json_t *names, const char *before, const char *after);
json_t *ids_json(const uint32_t *ids, size_t count);
const char *tunnel_name(enum tunnel tunnel); /* NULL for none */

/* Breaks one line at its spaces to fit 80 columns. Returns how many it takes; `out` may be NULL. */
size_t print_wrapped(FILE *out, const char *text);

struct short_text {
	char s[32];
};

/* As in "40 s" or "3 h". */
struct short_text duration_text(int64_t seconds);

/* From then on, SIGINT and SIGTERM only make this true. */
void catch_interrupts(void);
bool interrupted(void);

/* Calls `take` for each item of a comma-separated list, or for the whole if `is_one` says so. */
int each_listed(const char *list, bool (*is_one)(void *context, const char *text),
		int (*take)(void *context, const char *text), void *context);

/* Rows of text in aligned columns, on stdout. */
struct grid {
	struct arena arena;
	VECTOR(const char *) cells;
	size_t columns;
};

/* Tabs in the format part the cells; tabs in the arguments do not. The first row is the heading. */
void grid_row(struct grid *grid, const char *format, ...) PRINTF(2);
void grid_print(struct grid *grid);

/* The groups of `bier tables` and `bier show`. */
void print_groups_json(const struct tables *tables);
void print_rmt_and_ibmt(const struct tables *tables);
/* At most `limit` members in each. */
void print_some_rmt_and_ibmt(const struct tables *tables, size_t limit);
#define MORE_ROWS "  and %zu more; --all lists them\n"
void print_bift(const struct tables *tables);
void put_json_text(const char *text);

/* The BFERs of the live router, by name. */
struct receivers {
	struct router *router;
	struct notes notes;
	const json_t *subdomain;
	struct bfer_names names;
	VECTOR(uint32_t) ids; /* ascending */
};

/* Reads --to, which may be a group, or with `all_if_none` takes every other BFER. Returns an exit
 * status. */
int receivers_open(struct receivers *receivers, const struct arguments *args, const char *list,
		   bool all_if_none);
/* NULL if no router has the id. */
const char *receiver_name(const struct receivers *receivers, uint32_t id);
void receivers_close(struct receivers *receivers);

#endif
