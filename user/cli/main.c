/* One table drives dispatch, option parsing and help. */
#include <ctype.h>
#include <errno.h>
#include <getopt.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/cli.h"
#include "cni/plugin.h"
#include "service.h"

enum kind { FLAG, TEXT, INTEGER, SECONDS, CPUS };

struct option_spec {
	const char *name, *value;
	enum kind kind;
	size_t offset;
	long min, max;
	const char *help;
};

#define AT(field) offsetof(struct arguments, field)

static const struct option_spec options[] = {
	{ "node", "N", TEXT, AT(node), 0, 0,
	  "this router's id or name (default: by host name or address)" },
	{ "from", "N", TEXT, AT(from), 0, 0, "the ingress router" },
	{ "to", "N,N", TEXT, AT(to), 0, 0, "the receivers, or \"all\"" },
	{ "datapath", "PATH", TEXT, AT(datapath), 0, 0, "auto (default), xdp or tc" },
	{ "local", "WHERE", TEXT, AT(local), 0, 0,
	  "where programs send and join: bier0, nic or auto (up's default)" },
	{ "cpus", "LIST", CPUS, AT(cpus), 0, 0,
	  "spread BIER frames over these CPUs, such as 0-3,8" },
	{ "cost-key", "KEY", TEXT, AT(cost_key), 0, 0, "take the links' costs from this key" },
	{ "dry-run", NULL, FLAG, AT(dry_run), 0, 0, "print what would change, and change nothing" },
	{ "all", NULL, FLAG, AT(all), 0, 0, "list everything, however long" },
	{ "export", NULL, FLAG, AT(export), 0, 0, "print the learnt network as a topology file" },
	{ "size", "BYTES", INTEGER, AT(size), 1, MAX_BIER_MTU,
	  "as long as an IP packet of this size" },
	{ "protection", NULL, FLAG, AT(protection), 0, 0,
	  "find the unprotected links of a large file too" },
	{ "subdomain", "SD", INTEGER, AT(subdomain), 0, 255,
	  "the sub-domain (default: the first that fits)" },
	{ "entropy", "N", INTEGER, AT(entropy), 0, BIER_ENTROPY_MASK,
	  "the entropy, which picks among equal paths" },
	{ "dot", NULL, FLAG, AT(dot), 0, 0, "print the network and the tree for Graphviz" },
	{ "svg", NULL, FLAG, AT(svg), 0, 0, "the same, drawn by Graphviz" },
	{ "metrics", "[ADDR:]PORT", TEXT, AT(metrics), 0, 0,
	  "serve Prometheus metrics (ADDR: 127.0.0.1)" },
	{ "oam-port", "PORT", INTEGER, AT(oam_port), 1, UINT16_MAX,
	  "also answer echo requests by UDP, to this port" },
	{ "domain", "N", INTEGER, AT(domain), 0, MAX_DOMAIN,
	  "which domain, on a router that is in several" },
	{ "watch", NULL, FLAG, AT(watch), 0, 0, "keep showing rates, until q or Ctrl-C" },
	{ "name", "LAB", TEXT, AT(name), 0, 0, "the lab's name (default: bier)" },
	{ "agents", NULL, FLAG, AT(agents), 0, 0, "run `bier run` on every router" },
	{ "group", "GROUP", TEXT, AT(group), 0, 0,
	  "the group that receivers join (default: 239.1.1.1)" },
	{ "port", "PORT", INTEGER, AT(port), 1, UINT16_MAX, "the UDP port (default: 5000)" },
	{ "ttl", "N", INTEGER, AT(ttl), 1, 255, "the BIER TTL; for trace, the most hops" },
	{ "count", "N", INTEGER, AT(count), 1, INT32_MAX, "stop after this many" },
	{ "interval", "SECONDS", SECONDS, AT(interval), 0, 3600, "the time between two" },
	{ "timeout", "SECONDS", SECONDS, AT(timeout), 0, 3600,
	  "how long to wait for replies (default: 1)" },
	{ "topology", "FILE", TEXT, AT(topology), 0, 0,
	  "know this file's labels, locators and names" },
	{ "json", NULL, FLAG, AT(json), 0, 0, "print JSON" },
};

struct command {
	const char *name, *words;
	int min_words, max_words;
	const char *options; /* each between spaces */
	int (*run)(const struct arguments *args);
	const char *help;
};

#define RUN_OPTIONS " node local datapath cpus cost-key metrics oam-port "

static const struct command commands[] = {
	{ "up", "FILE", 1, 1, RUN_OPTIONS "json ", command_up,
	  "start the agent in the background, as a service if there is systemd" },
	{ "down", "", 0, 0, " domain json ", command_down,
	  "stop the agent, and remove all that bier added" },
	{ "status", "", 0, 0, " domain all json ", command_status,
	  "show this host, the others, and what is wrong" },
	{ "groups", "[GROUP]", 0, 1, " domain all watch interval count json ", command_groups,
	  "list the flows here, with their programs, rates and losses" },
	{ "check", "FILE", 1, 1, " cost-key protection json ", command_check,
	  "validate a topology file" },
	{ "tables", "FILE", 1, 1, " node cost-key json ", command_tables,
	  "print a router's BIRT, BIFT, RMT and IBMT" },
	{ "path", "FILE --from N --to N,N", 1, 1,
	  " from to subdomain entropy dot svg cost-key json ", command_path,
	  "print the tree that a packet would take" },
	{ "apply", "FILE", 1, 1, " node local datapath cpus cost-key dry-run json ", command_apply,
	  "attach, or update atomically; forwarding goes on" },
	{ "run", "FILE", 1, 1, RUN_OPTIONS, command_run,
	  "apply, then follow links, routes and joins" },
	{ "show", "", 0, 0, " domain all export json ", command_show,
	  "print the live tables, and each interface's path" },
	{ "doctor", "[FILE]", 0, 1, " node local datapath cpus cost-key domain json ",
	  command_doctor, "find what on this machine loses traffic" },
	{ "stats", "", 0, 0, " domain watch interval count json ", command_stats,
	  "print the counters" },
	{ "monitor", "", 0, 0, " domain count json ", command_monitor, "log drops as they happen" },
	{ "detach", "", 0, 0, " domain json ", command_detach, "remove all that apply added" },
	{ "send", "--to N,N [MESSAGE]", 0, 1,
	  " to group port subdomain entropy ttl count interval domain json ", command_send,
	  "send a datagram to chosen receivers" },
	{ "ping", "[GROUP | N,N]", 0, 1,
	  " to subdomain entropy size count interval timeout domain json ", command_ping,
	  "measure the round trip to hosts, or to a group's listeners" },
	{ "trace", "[GROUP | N,N]", 0, 1, " to subdomain entropy size ttl timeout domain json ",
	  command_trace, "follow the tree hop by hop" },
	{ "decode", "PCAP", 0, 1, " topology count json ", command_decode,
	  "explain captured BIER, BI6 and U-BIER frames" },
	{ "lab up", "FILE", 1, 1, " name local datapath agents cost-key json ", command_lab_up,
	  "build a topology from namespaces and veths" },
	{ "lab exec", "NODE[@INTERFACE] COMMAND...", 1, INT32_MAX, " name ", command_lab_exec,
	  "run a command on a lab's router or host" },
	{ "lab down", "", 0, 1, " name json ", command_lab_down, "remove a lab" },
	{ "demo", "", 0, 0, " local datapath json ", command_demo,
	  "stream through a cluster, and RFC 8279's figure 1, in labs" },
};

static bool takes(const struct command *command, const struct option_spec *option)
{
	char word[32];

	snprintf(word, sizeof(word), " %s ", option->name);
	return strstr(command->options, word);
}

/* NULL if it was not given. */
static const char *value_of(struct arena *arena, const struct option_spec *option,
			    const struct arguments *args)
{
	const void *field = (const char *)args + option->offset;
	const char *list = NULL;

	if (option->kind == TEXT)
		return *(const char *const *)field;
	if (option->kind == INTEGER)
		return *(const long *)field > 0 ? arena_printf(arena, "%ld", *(const long *)field) :
						  NULL;
	for (uint32_t i = 0; i < args->cpus.count; i++)
		list = arena_printf(arena, "%s%s%u", list ?: "", list ? "," : "",
				    args->cpus.cpu[i]);
	return list;
}

const char **run_arguments(struct arena *arena, const char *file, const struct arguments *args)
{
	const char **argv = NEW(arena, const char *, ARRAY_SIZE(options) + 5), **next = argv;

	*next++ = "bier";
	*next++ = "run";
	*next++ = file;
	for (size_t i = 0; i < ARRAY_SIZE(options); i++) {
		const char *value =
			takes(&(struct command){ .options = RUN_OPTIONS }, options + i) ?
				value_of(arena, options + i, args) :
				NULL;

		if (value)
			*next++ = arena_printf(arena, "--%s=%s", options[i].name, value);
	}
	*next = verbose ? "--verbose" : NULL;
	return argv;
}

static void print_commands(FILE *out)
{
	fputs("Usage: bier COMMAND [OPTION]...\nA BIER (RFC 8279) multicast router.\n\n"
	      "To give hosts multicast, list their addresses in a file, allow UDP port "
	      "6635\nbetween them, and run on each:\n\n"
	      "    sudo bier up hosts.txt\n    sudo bier status\n\nThe commands:\n",
	      out);
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		fprintf(out, "  %-9s %s\n", commands[i].name, commands[i].help);
	fputs("\n`bier COMMAND --help` lists a command's options. FILE may be - for standard "
	      "input.\n",
	      out);
}

static void print_options(const struct command *command)
{
	printf("Usage: bier %s [OPTION]... %s\nTo %s.\n\n", command->name, command->words,
	       command->help);
	for (const struct option_spec *option = options; option < options + ARRAY_SIZE(options);
	     option++)
		if (takes(command, option))
			printf("  --%s %-*s %s\n", option->name, 20 - (int)strlen(option->name),
			       option->value ? option->value : "", option->help);
	puts("  -v, --verbose           say more, such as the verifier's log");
}

static bool read_cpu(const char **text, long *cpu)
{
	char *end;

	if (!isdigit((unsigned char)**text))
		return false;
	*cpu = strtol(*text, &end, 10);
	*text = end;
	return true;
}

/* As the kernel and taskset write them. */
static int read_cpus(const char *text, struct cpu_list *list)
{
	long cpus = sysconf(_SC_NPROCESSORS_CONF), first = 0, last, before = -1;
	const char *at = text;

	*list = (struct cpu_list){ 0 };
	while (read_cpu(&at, &first)) {
		last = first;
		if (*at == '-' && (at++, !read_cpu(&at, &last)))
			break;
		if (last >= cpus)
			return usage_error("--cpus: this machine's CPUs are 0 to %ld", cpus - 1);
		if (first <= before || last < first ||
		    list->count + last - first >= MAX_SPREAD_CPUS)
			break;
		for (before = last; first <= last; first++)
			list->cpu[list->count++] = first;
		if (!*at)
			return EXIT_DONE;
		if (*at++ != ',')
			break;
	}
	return usage_error(
		"--cpus: expected up to %d CPUs in rising order, such as 0-3,8, not \"%s\"",
		MAX_SPREAD_CPUS, text);
}

static int set_option(const struct option_spec *option, const char *text, struct arguments *args)
{
	void *field = (char *)args + option->offset;
	double number;
	char *end;

	if (option->kind == CPUS)
		return read_cpus(text, field);
	if (option->kind == FLAG)
		*(bool *)field = true;
	if (option->kind == TEXT)
		*(const char **)field = text;
	if (option->kind == FLAG || option->kind == TEXT)
		return EXIT_DONE;
	number = strtod(text, &end);
	if (!*text || *end || !(number >= (double)option->min && number <= (double)option->max) ||
	    (option->kind == INTEGER && number != floor(number)))
		return usage_error("--%s: expected a number from %ld to %ld, not \"%s\"",
				   option->name, option->min, option->max, text);
	if (option->kind == INTEGER)
		*(long *)field = (long)number;
	else
		*(double *)field = number;
	return EXIT_DONE;
}

#define FIRST_OPTION 256

static int run(const struct command *command, int argc, char **argv)
{
	struct option known[ARRAY_SIZE(options) + 3] = { { "help", 0, NULL, 'h' },
							 { "verbose", 0, NULL, 'v' } };
	struct arguments args = { .name = "bier",
				  .domain = NOT_GIVEN,
				  .subdomain = NOT_GIVEN,
				  .entropy = NOT_GIVEN,
				  .count = NOT_GIVEN,
				  .interval = NOT_GIVEN,
				  .timeout = 1 };
	size_t count = 2;
	int found;

	for (size_t i = 0; i < ARRAY_SIZE(options); i++)
		if (takes(command, &options[i]))
			known[count++] = (struct option){ options[i].name, options[i].value != NULL,
							  NULL, FIRST_OPTION + (int)i };
	/* What follows the node in `lab exec` is another command's. */
	while ((found = getopt_long(argc, argv, command->run == command_lab_exec ? "+:hv" : ":hv",
				    known, NULL)) != -1) {
		if (found == 'h') {
			print_options(command);
			return EXIT_DONE;
		}
		if (found == ':' || found == '?')
			return usage_error("%s %s; see `bier %s --help`", argv[optind - 1],
					   found == ':' ? "needs a value" : "is no option here",
					   command->name);
		verbose |= found == 'v';
		if (found >= FIRST_OPTION &&
		    set_option(&options[found - FIRST_OPTION], optarg, &args))
			return EXIT_USAGE;
	}
	args.words = argv + optind;
	args.word_count = argc - optind;
	if (args.word_count < command->min_words || args.word_count > command->max_words)
		return usage_error("usage: bier %s [OPTION]... %s", command->name, command->words);
	if (datapath_of(&args) > DATAPATH_TC)
		return usage_error("--datapath: expected auto, xdp or tc, not \"%s\"",
				   args.datapath);
	if (local_of(&args) > LOCAL_AUTO)
		return usage_error("--local: expected bier0, nic or auto, not \"%s\"", args.local);
	if (args.cpus.count && datapath_of(&args) == DATAPATH_TC)
		return usage_error("--cpus needs XDP; leave out --datapath tc");
	return command->run(&args);
}

static bool is_any(const char *word, const char *a, const char *b, const char *c)
{
	return !strcmp(word, a) || !strcmp(word, b) || !strcmp(word, c);
}

static int dispatch(int argc, char **argv)
{
	bool lab;
	char name[32];

	for (; argc > 1 && (!strcmp(argv[1], "-v") || !strcmp(argv[1], "--verbose"));
	     argc--, argv++)
		verbose = true;
	if (argc < 2 && getenv(CNI_COMMAND))
		return cni_run(getenv(CNI_COMMAND));
	if (argc < 2) {
		print_commands(stderr);
		return EXIT_USAGE;
	}
	if (is_any(argv[1], "--version", "-V", "version")) {
		puts("bier " BIER_VERSION);
		return EXIT_DONE;
	}
	lab = !strcmp(argv[1], "lab") && argc > 2;
	if (is_any(argv[1 + lab], "--help", "-h", "help")) {
		print_commands(stdout);
		return EXIT_DONE;
	}
	snprintf(name, sizeof(name), "%s%s", lab ? "lab " : "", argv[1 + lab]);
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		if (!strcmp(name, commands[i].name))
			return run(&commands[i], argc - 1 - lab, argv + 1 + lab);
	if (!strcmp(argv[1], "lab"))
		return usage_error("usage: bier lab up|exec|down");
	return usage_error("there is no command \"%s\"; see `bier --help`", argv[1]);
}

int main(int argc, char **argv)
{
	int status;

	/* Whole lines, so that those of several routers in one log do not mix. */
	setvbuf(stderr, NULL, _IOLBF, 0);
	status = dispatch(argc, argv);
	if (fflush(stdout) || ferror(stdout)) {
		fail_errno(errno, "cannot write the output");
		return EXIT_FAILED;
	}
	return status;
}
