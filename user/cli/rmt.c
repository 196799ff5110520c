/* Prints the RMT, IBMT and BIFT. The JSON is streamed, as it may list millions of BFR-ids. */
#include <stdlib.h>

#include "cli/cli.h"
#include "proto/frame.h"

static const char *const encap_names[] = { "ethernet", "mpls", "bi6", "bi6" };
static const char *const mode_names[] = { "bier", "u-bier", "te", "non-deterministic" };
static uint32_t ids[MAX_MEMBER_IDS];

/* Non-deterministic ECMP has one BIFT, with several neighbours in a row. */
static size_t tables_shown(const struct group *group)
{
	if (group->for_relays)
		return 0;
	return group->mode == MODE_NON_DETERMINISTIC ? 1 : group->tables.count;
}

struct listed {
	const struct member *member;
	uint32_t first_id;
};

static int by_first_id(const void *a, const void *b)
{
	const struct listed *x = a, *y = b;

	return x->first_id != y->first_id ? (int)x->first_id - (int)y->first_id :
					    (int)(x->member - y->member);
}

/* The members, to be freed. If `sorted`, by the lowest BFR-id that each serves. */
static struct listed *in_order(const struct group *group, const struct table *table, bool sorted)
{
	struct listed *members = xcalloc(table->members.count + 1, sizeof(*members));

	for (size_t i = 0; i < table->members.count; i++) {
		const struct member *member = &table->members.at[i];

		members[i] = (struct listed){
			member, sorted && member_ids(group, table, member, ids) ? ids[0] : 0
		};
	}
	qsort(members, table->members.count, sizeof(*members), by_first_id);
	return members;
}

static bool is_neighbor(const struct member *member)
{
	return member->kind == MEMBER_NEIGHBOR || member->kind == MEMBER_UNRESOLVED;
}

static void put_number(uint32_t number)
{
	if (number >= 10)
		put_number(number / 10);
	putchar_unlocked((int)('0' + number % 10));
}

static void print_member_json(const struct group *group, const struct table *table,
			      const struct member *member)
{
	size_t count = member_ids(group, table, member, ids);

	fputs("{\"neighbor\": ", stdout);
	put_json_text(member->neighbor);
	fputs(", \"interface\": ", stdout);
	put_json_text(member->interface);
	printf(", \"bift_id\": %u",
	       member->bift_id + (member->translates && !member->ubier &&
						  member->form.bsl == group->form.bsl ?
					  group->si :
					  0));
	if (member->tunnel)
		printf(", \"tunnel\": \"%s\"", tunnel_name(member->tunnel));
	if (member->translates)
		printf(", \"translated_to\": {\"mode\": \"%s\", \"bsl\": %u}",
		       mode_names[member->ubier], member->form.bsl);
	if (member->datapath)
		printf(", \"datapath\": \"%s\", \"mac\": \"%s\", \"resolved\": %s",
		       member->datapath, mac_text(&member->mac).s,
		       member->kind == MEMBER_NEIGHBOR ? "true" : "false");
	printf(", \"%s\": [", group->mode == MODE_TE ? "bfr_ids\": [], \"bits" : "bfr_ids");
	for (size_t i = 0; i < count; i++) {
		if (i)
			fputs_unlocked(", ", stdout);
		put_number(ids[i]);
	}
	fputs("]}", stdout);
}

void print_groups_json(const struct tables *tables)
{
	const char *between = "";

	fputs("\"groups\": [", stdout);
	EACH(group, tables->groups) {
		if (group->path || group->for_relays)
			continue;
		printf("%s\n{\"subdomain\": %u, \"bsl\": %u, \"si\": %u, \"bift_id\": %u, "
		       "\"encap\": \"%s\", \"mode\": \"%s\"",
		       between, group->subdomain, group->form.bsl, group->si, group->bift_id,
		       encap_names[group->encap], mode_names[group->mode]);
		if (group->encap >= ENCAP_BI6_ADDRESS)
			printf(", \"locator\": \"%s\"", prefix_text(&group->locator).s);
		fputs(", \"tables\": [", stdout);
		for (size_t t = 0; t < tables_shown(group); t++) {
			/* `show` has them in order; `tables` keeps the order of the maps. */
			struct listed *members =
				in_order(group, &group->tables.at[t], !tables->topology);

			fputs(t ? ", [" : "[", stdout);
			between = "";
			for (size_t i = 0; i < group->tables.at[t].members.count; i++) {
				const struct member *member = members[i].member;

				if (!is_neighbor(member))
					continue;
				fputs(between, stdout);
				print_member_json(group, &group->tables.at[t], member);
				between = ", ";
			}
			putchar(']');
			free(members);
		}
		fputs("]}", stdout);
		between = ",";
	}
	putchar(']');
}

static void print_heading(const struct group *group, size_t table)
{
	printf("  sub-domain %u, BSL %u, ", group->subdomain, group->form.bsl);
	if (group->mode != MODE_UBIER)
		printf("SI %u, ", group->si);
	if (group->mode != MODE_BIER)
		printf("%s, ", mode_names[group->mode]);
	if (group->encap >= ENCAP_BI6_ADDRESS)
		printf("locator %s", prefix_text(&group->locator).s);
	else
		printf("%s %u", group->encap == ENCAP_MPLS ? "label" : "BIFT-id", group->bift_id);
	if (tables_shown(group) > 1)
		printf(", ECMP table %zu of %zu", table + 1, tables_shown(group));
	puts(group->path ? ", a flow's set path" : "");
}

static void put_neighbor(const struct member *member)
{
	put_text(stdout, member->neighbor);
	fputs(" on ", stdout);
	put_text(stdout, member->interface ? member->interface : "(no interface given)");
}

static void put_mask(const struct group *group, const struct member *member)
{
	char text[BITS_TEXT];

	if (group->mode != MODE_UBIER)
		printf("F-BM %s, ", bits_text(member->fbm, &group->form, text));
}

static void put_served(const struct group *group, const struct table *table,
		       const struct member *member)
{
	fputs(group->mode == MODE_TE ? "bits " : "BFR-ids ", stdout);
	put_ids(stdout, ids, member_ids(group, table, member, ids));
}

/* Rows with the same F-BM and neighbour share a line. */
static void print_bift_row(const struct group *group, const struct table *table,
			   const struct member *member)
{
	put_served(group, table, member);
	fputs(": ", stdout);
	if (member->kind == MEMBER_LOCAL) {
		fputs("this router", stdout);
		return;
	}
	put_mask(group, member);
	fputs("BFR-NBR ", stdout);
	put_text(stdout, member->neighbor);
}

static void print_rmt_row(const struct group *group, const struct table *table,
			  const struct member *member)
{
	(void)table;
	if (member->kind == MEMBER_LOCAL) {
		fputs("this router", stdout);
		return;
	}
	put_neighbor(member);
	if (group->encap < ENCAP_BI6_ADDRESS)
		printf(", %s %u", group->encap == ENCAP_MPLS ? "label" : "BIFT-id",
		       member->bift_id);
	if (member->translates)
		printf("%s, as %s with BSL %u", member->ubier ? "" : " + SI",
		       mode_names[member->ubier], member->form.bsl);
	if (member->tunnel)
		printf(", by %s", tunnel_name(member->tunnel));
	if (member->kind != MEMBER_NEIGHBOR)
		fputs(member->kind == MEMBER_MISMATCH ? ", DROPPED: it does not take this BSL" :
							", DROPPED: no next hop",
		      stdout);
	else if (member->datapath)
		printf(", to %s by %s", mac_text(&member->mac).s, member->datapath);
}

static void print_ibmt_row(const struct group *group, const struct table *table,
			   const struct member *member)
{
	if (member->kind == MEMBER_LOCAL)
		fputs("this router", stdout);
	else
		put_neighbor(member);
	fputs(": ", stdout);
	put_mask(group, member);
	put_served(group, table, member);
}

static void print_section(const struct tables *tables, const char *title, size_t limit,
			  void (*print_row)(const struct group *, const struct table *,
					    const struct member *))
{
	size_t rows = 0;

	printf("\n%s\n", title);
	EACH(group, tables->groups) {
		for (size_t t = 0; t < tables_shown(group); t++) {
			struct listed *members =
				in_order(group, &group->tables.at[t], rows < limit);

			if (rows < limit)
				print_heading(group, t);
			for (size_t i = 0; i < group->tables.at[t].members.count; i++) {
				if (members[i].member->kind == MEMBER_NULL || rows++ >= limit)
					continue;
				fputs("    ", stdout);
				print_row(group, &group->tables.at[t], members[i].member);
				putchar('\n');
			}
			free(members);
		}
	}
	if (rows > limit)
		printf(MORE_ROWS, rows - limit);
}

void print_bift(const struct tables *tables)
{
	print_section(tables, "BIFT", SIZE_MAX, print_bift_row);
}

void print_some_rmt_and_ibmt(const struct tables *tables, size_t limit)
{
	print_section(tables, "RMT", limit, print_rmt_row);
	print_section(tables, "IBMT", limit, print_ibmt_row);
}

void print_rmt_and_ibmt(const struct tables *tables)
{
	print_some_rmt_and_ibmt(tables, SIZE_MAX);
}
