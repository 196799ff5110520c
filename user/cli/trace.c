/* bier trace */
#include <stdlib.h>
#include <string.h>

#include "cli/prober.h"
#include "dataplane/hosts.h"
#include "service.h"
#include "util/clock.h"

#define DEFAULT_HOPS 64
#define LISTED_NAMES 6
#define SILENT_HOPS 3 /* routers without an agent forward, and say nothing */

/* The last that was heard of one BFR-id. */
struct fate {
	unsigned int ttl;
	const char *node, *next; /* `next` is NULL where there was no entry */
	const char *tunnel;	 /* that leads to `next`, or NULL */
};

struct trace {
	struct prober prober;
	struct arena arena;
	bool done[MAX_BFR_ID + 1], reached[MAX_BFR_ID + 1];
	struct fate fate[MAX_BFR_ID + 1];
	struct fate direct[MAX_BFR_ID + 1]; /* by our own tables */
	json_t *hops;
};

static json_t *set_json(const struct trace *trace, const struct si_bitstring *set)
{
	json_t *list = json_array();

	EACH(id, trace->prober.receivers.ids)
		if (si_bitstring_has(set, *id))
			json_array_append_new(list, json_integer(*id));
	return list;
}

/* Notes where each of these BFR-ids is now. The fate's texts are copied. */
static void advance(struct trace *trace, const json_t *ids, struct fate fate)
{
	const json_t *entry;
	size_t i;

	fate.node = arena_text(&trace->arena, fate.node);
	fate.next = fate.next ? arena_text(&trace->arena, fate.next) : NULL;
	fate.tunnel = fate.tunnel ? arena_text(&trace->arena, fate.tunnel) : NULL;
	json_array_foreach(ids, i, entry) {
		json_int_t id = json_integer_value(entry);

		if (!trace->reached[id] && trace->fate[id].ttl <= fate.ttl)
			trace->fate[id] = fate;
	}
}

static json_t *follow_mapping(struct trace *trace, const struct reply *reply,
			      const struct tlv *mapping, struct tlvs after)
{
	char name[MAX_NAME + 1], tunnel[MAX_NAME + 1] = "";
	struct si_bitstring share = { 0 };
	struct tlvs subs;
	struct ip prefix;
	struct tlv tlv;
	json_t *ids;

	if (!read_ddmap(mapping, &prefix, &subs))
		return NULL;
	while (next_tlv(&subs, &tlv))
		if (tlv.type == SUB_TLV_EGRESS)
			read_si_bitstring(&tlv, &share);
	snprintf(name, sizeof(name), "%s", ip_text(&prefix).s);
	if (next_tlv(&after, &tlv) && tlv.type == TLV_NEIGHBOR)
		tlv_text(&tlv, name);
	if (next_tlv(&after, &tlv) && tlv.type == TLV_TUNNEL)
		tlv_text(&tlv, tunnel);
	ids = set_json(trace, &share);
	advance(trace, ids,
		(struct fate){ reply->echo.sequence, reply->node, name, *tunnel ? tunnel : NULL });
	return json_pack("{ss so}", "neighbor", name, "bfr_ids", ids);
}

/* Every host has a tunnel of the same kind to a relay, so our own tells which. */
static json_t *follow_block(struct trace *trace, const struct reply *reply, const struct tlv *block,
			    json_t *received)
{
	const struct fate *direct = block->size >= 2 ? &trace->direct[get16(block->value)] : NULL;
	json_t *ids;

	if (!direct || !direct->next)
		return NULL;
	ids = json_array();
	for (size_t at = 2; at + 2 <= block->size; at += 2)
		json_array_append_new(ids, json_integer(get16(block->value + at)));
	json_array_extend(received, ids);
	advance(trace, ids,
		(struct fate){ reply->echo.sequence, reply->node, direct->next, direct->tunnel });
	return json_pack("{ss so}", "neighbor", direct->next, "bfr_ids", ids);
}

/* Returns where the router sent copies, and leaves in `received` the BFR-ids that it got. */
static json_t *follow_copies(struct trace *trace, const struct reply *reply, json_t *received)
{
	struct tlvs tlvs = reply->tlvs;
	json_t *list = json_array();
	struct tlv tlv;

	advance(trace, received, (struct fate){ .ttl = reply->echo.sequence, .node = reply->node });
	if (prober_relays(&trace->prober) && reply->bfr_id) {
		json_array_clear(received);
		json_array_append_new(received, json_integer(reply->bfr_id));
	}
	while (next_tlv(&tlvs, &tlv)) {
		if (tlv.type == TLV_DDMAP)
			json_array_append_new(list, follow_mapping(trace, reply, &tlv, tlvs));
		else if (tlv.type == TLV_BLOCK)
			json_array_append_new(list, follow_block(trace, reply, &tlv, received));
	}
	return list;
}

static void put_names(struct bfer_names *names, const json_t *ids)
{
	size_t count = json_array_size(ids),
	       shown = count > LISTED_NAMES ? LISTED_NAMES - 1 : count;

	for (size_t i = 0; i < shown; i++) {
		fputs(i ? ", " : " (for ", stdout);
		put_text(stdout, name_of_bfer(names, json_integer_value(json_array_get(ids, i))));
	}
	if (shown < count)
		printf(" and %zu more", count - shown);
	putchar(')');
}

static void print_hop(struct bfer_names *names, const json_t *hop)
{
	const json_t *next;
	size_t i;

	printf("%2lld  ", number_in(hop, "ttl"));
	put_text(stdout, text_in(hop, "node"));
	printf("  %.3f ms  %s", json_real_value(json_object_get(hop, "rtt_ms")),
	       text_in(hop, "result"));
	json_array_foreach(json_object_get(hop, "next"), i, next) {
		const json_t *ids = json_object_get(next, "bfr_ids");
		const char *first = name_of_bfer(names, json_integer_value(json_array_get(ids, 0)));

		fputs(i ? ", " : " to ", stdout);
		put_text(stdout, text_in(next, "neighbor"));
		if (json_array_size(ids) > (size_t)!strcmp(first, text_in(next, "neighbor")))
			put_names(names, ids);
	}
	putchar('\n');
	fflush(stdout);
}

static void take_reply(struct trace *trace, const struct reply *reply, bool print)
{
	unsigned int ttl = reply->echo.sequence;
	json_t *hop, *received, *next;

	/* A BFER on the way answers again for as long as there are receivers beyond it. */
	if (reply->bfr_id && trace->reached[reply->bfr_id])
		return;
	received = set_json(trace, &reply->incoming);
	next = follow_copies(trace, reply, received);
	trace->reached[reply->bfr_id] = trace->done[reply->bfr_id] = true;
	hop = json_pack("{si ss sf si ss so so}", "ttl", ttl, "node", reply->node, "rtt_ms",
			reply->rtt_ms, "code", reply->echo.code, "result",
			return_code_text(reply->echo.code), "bfr_ids", received, "next", next);
	EACH(id, trace->prober.receivers.ids)
		trace->done[*id] |= trace->fate[*id].node && !trace->fate[*id].next;
	if (print)
		print_hop(&trace->prober.receivers.names, hop);
	json_array_append_new(trace->hops, hop);
}

/* How many BFR-ids are still under way, and were last heard of before hop `ttl`. */
static size_t awaited(const struct trace *trace, unsigned int ttl)
{
	size_t count = 0;

	EACH(id, trace->prober.receivers.ids)
		count += !trace->done[*id] && trace->fate[*id].ttl < ttl;
	return count;
}

/* A long request is sent in several, each with its own tree. */
static void start_tree(struct trace *trace)
{
	const struct receivers *receivers = &trace->prober.receivers;

	for (size_t first = 0; first < receivers->ids.count; first += REQUEST_MAX_IDS) {
		struct blocks blocks = { 0 };
		struct receiver *split =
			hosts_split(receivers->router->live, receivers->ids.at + first,
				    MIN(receivers->ids.count - first, REQUEST_MAX_IDS),
				    trace->prober.entropy, &blocks);

		EACH(block, blocks)
			EACH(receiver, *block)
				trace->fate[receiver->id] = trace->direct[block->relay];
		free(blocks.at);
		free(split);
	}
}

/* The first hop is in this router's own tables. */
static void start_here(struct trace *trace)
{
	const struct receivers *receivers = &trace->prober.receivers;
	const struct dataplane *dp = receivers->router->live;
	struct tables *tables = image_read(dp, &receivers->notes);
	const char *self = text_in(receivers->notes.json, "node");

	for (size_t i = 0; tables && i < tables->groups.count; i++) {
		const struct group *group = &tables->groups.at[i];
		const struct table *table = &group->tables.at[ecmp_table(
			trace->prober.entropy, dp->config.ecmp_seed, group->tables.count)];

		if (group->subdomain != number_in(receivers->subdomain, "id") ||
		    group->form.bsl != number_in(receivers->subdomain, "bsl"))
			continue;
		EACH(member, table->members)
			EACH(id, receivers->ids)
				if ((member->kind == MEMBER_NEIGHBOR ||
				     member->kind == MEMBER_LOCAL) &&
				    member_serves(group, table, member, *id))
					trace->direct[*id] = trace->fate[*id] = (struct fate){
						0, self,
						member->neighbor ? arena_text(&trace->arena,
									      member->neighbor) :
								   self,
						describe_tunnel(&trace->arena, member,
								dp->config.tunnel_next_header)
					};
	}
	if (prober_relays(&trace->prober))
		start_tree(trace);
	EACH(id, receivers->ids) {
		trace->done[*id] = !trace->fate[*id].next;
		trace->fate[*id].node = self;
	}
	tables_free(tables);
}

static json_t *list_lost(const struct trace *trace, bool print)
{
	json_t *list = json_array();

	EACH(id, trace->prober.receivers.ids) {
		const char *name = receiver_name(&trace->prober.receivers, *id);
		const struct fate *fate = &trace->fate[*id];

		if (trace->reached[*id])
			continue;
		json_array_append_new(list, json_pack("{si ss? ss ss? ss*}", "bfr_id", *id, "node",
						      name, "last_seen", fate->node, "sent_to",
						      fate->next, "tunnel", fate->tunnel));
		if (print && fate->tunnel)
			print_line("BFR-id %u (%s) is lost after %s: it was sent to %s through %s, "
				   "and nothing beyond answered; check that firewalls and security "
				   "groups on the way let that through, and `bier doctor` there",
				   *id, name ? name : "nobody", fate->node, fate->next,
				   fate->tunnel);
		else if (print && fate->next)
			print_line("BFR-id %u (%s) is lost after %s: it was sent to %s, and "
				   "nothing beyond answered; check that link, and `bier stats` and "
				   "`bier run` there",
				   *id, name ? name : "nobody", fate->node, fate->next);
		else if (print)
			print_line("BFR-id %u (%s) is lost at %s, which has no neighbour for it; "
				   "see `bier show` there",
				   *id, name ? name : "nobody", fate->node);
	}
	return list;
}

static int run_trace(struct trace *trace, const struct arguments *args)
{
	unsigned int silent = 0, hops = args->ttl ? args->ttl : DEFAULT_HOPS;
	struct reply reply;
	json_t *lost;
	int status;

	start_here(trace);
	for (unsigned int ttl = 1;
	     ttl <= hops && awaited(trace, ttl) && silent < SILENT_HOPS && !interrupted(); ttl++) {
		uint64_t deadline = now_ns() + (uint64_t)(args->timeout * SECOND);
		size_t before = json_array_size(trace->hops);

		prober_send(&trace->prober, ttl, ttl, trace->done);
		while (awaited(trace, ttl) && prober_receive(&trace->prober, deadline, &reply))
			take_reply(trace, &reply, !args->json);
		silent = json_array_size(trace->hops) > before ? 0 : silent + 1;
		if (silent && !args->json)
			printf("%2u  *\n", ttl);
	}
	lost = list_lost(trace, !args->json);
	status = json_array_size(lost) ? EXIT_FAILED : EXIT_DONE;
	if (args->json)
		print_json(json_pack("{sO sO}", "hops", trace->hops, "lost", lost));
	json_decref(lost);
	return status;
}

int command_trace(const struct arguments *args)
{
	struct trace *trace = xcalloc(1, sizeof(*trace));
	int status = prober_open(&trace->prober, args);

	trace->hops = json_array();
	if (!status)
		status = run_trace(trace, args);
	json_decref(trace->hops);
	prober_close(&trace->prober);
	arena_free(&trace->arena);
	free(trace);
	return status;
}
