#include "doctor/checksums.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define LINE 512

/* Reads up to the first line that starts with `start`, and then `more` lines after it. */
static bool read_lines(const char *table, const char *start, char lines[][LINE], size_t more)
{
	char path[64];
	FILE *file;
	size_t count = 0;

	snprintf(path, sizeof(path), "/proc/thread-self/net/%s", table);
	file = fopen(path, "re");
	while (file && count <= more && fgets(lines[count], LINE, file))
		count += count || !strncmp(lines[0], start, strlen(start));
	if (file)
		fclose(file);
	return count > more;
}

/* A line of names, and then a line of values. */
static unsigned long ipv4_errors(void)
{
	char lines[2][LINE], *names = lines[0], *values = lines[1], *name;

	if (!read_lines("snmp", "Udp:", lines, 1))
		return 0;
	while ((name = strsep(&names, " \n")) && values && strcmp(name, "InCsumErrors") != 0)
		strsep(&values, " ");
	return name && values ? strtoul(values, NULL, 10) : 0;
}

/* A line for each name and its value. */
static unsigned long ipv6_errors(void)
{
	static const char name[] = "Udp6InCsumErrors";
	char line[LINE];

	return read_lines("snmp6", name, &line, 0) ? strtoul(line + strlen(name), NULL, 10) : 0;
}

/* The kernel does not say whose they were, or when. */
void examine_checksums(struct problems *problems)
{
	unsigned long count = ipv4_errors() + ipv6_errors();

	if (count)
		problem_add(
			problems, ADVICE, "checksums",
			"if that rises with a host's multicast, its NIC spoils tunnels' packets; "
			"run `ethtool -K NIC tx off` there, or use --local bier0",
			"the kernel has dropped %lu UDP datagrams for a wrong checksum", count);
}
