#include "cli/flow_view.h"

#include <stdlib.h>
#include <string.h>

#include "dataplane/flow_receivers.h"
#include "dataplane/io.h"
#include "netlink/groups.h"
#include "router/local.h"
#include "util/clock.h"

struct id_list {
	uint32_t *at;
	size_t count, room;
};

static int by_flow(const void *a, const void *b)
{
	struct flow_id x = flow_id_of(((const struct flow_row *)a)->flow),
		       y = flow_id_of(((const struct flow_row *)b)->flow);

	return memcmp(&x, &y, sizeof(x));
}

static int by_group(const void *a, const void *b)
{
	return memcmp(((const struct join *)a)->group, ((const struct join *)b)->group,
		      sizeof(struct ip));
}

static double rate(uint64_t now, uint64_t before, uint64_t time)
{
	return now > before ? (double)(now - before) * SECOND / (double)time : 0;
}

static void add_rates(struct flow_view *view, const struct flow_view *earlier)
{
	EACH(row, view->rows) {
		const struct flow_row *before =
			earlier->rows.count ? bsearch(row, earlier->rows.at, earlier->rows.count,
						      sizeof(*row), by_flow) :
					      NULL;
		uint64_t time = view->time - earlier->time;

		row->packet_rate =
			rate(row->flow->packets, before ? before->flow->packets : 0, time);
		row->bit_rate = 8 * rate(row->flow->bytes, before ? before->flow->bytes : 0, time);
	}
}

static void read_joins(struct flow_view *view, const struct dataplane *dp, const struct ip *wanted)
{
	size_t count;
	struct join *joins = hash_keys(dp, MAP_JOINS, sizeof(*joins), &count);

	qsort(joins, count, sizeof(*joins), by_group);
	for (size_t i = 0; i < count && dp->config.filter_listeners; i++) {
		struct ip group = ip_from(joins[i].group, sizeof(group));

		if (joins[i].kind == JOIN_LOCAL && (!ip_is_set(wanted) || ip_equal(wanted, &group)))
			*PUSH(view->joins) = joins[i];
	}
	free(joins);
}

static void add_receiver(void *context, uint32_t bfr_id)
{
	*PUSH(*(struct id_list *)context) = bfr_id;
}

/* Where no agents compare their counts, only the tables know the receivers. */
static void look_up_receivers(const struct flow_view *view, struct flow_count *flow)
{
	const json_t *sd = noted_subdomain(&view->flows.notes, usual_subdomain(&view->flows.notes));
	struct id_list ids = { 0 };

	if (flag_in(sd, "oam"))
		flow_receivers_each(view->router->live,
				    &(struct flow_query){ flow->group, flow->source, flow->network,
							  number_in(sd, "id"), number_in(sd, "bsl"),
							  add_receiver, &ids });
	sort_ids(ids.at, &ids.count);
	flow->receivers = xrealloc(flow->receivers, (ids.count + 1) * sizeof(*flow->receivers));
	EACH(id, ids)
		if (*id != view->flows.own_id)
			flow->receivers[flow->receiver_count++] =
				(struct flow_receiver){ .bfr_id = *id };
	free(ids.at);
}

static int read_live(struct flow_view *view, const struct router *router, const struct ip *group)
{
	int pid;

	view->applied = true;
	view->has_agent = agent_running(router->domain, &pid);
	view->local = local_name(router);
	if (flows_here_read(&view->flows, router->live))
		return -1;
	EACH(flow, view->flows)
		if (!ip_is_set(group) || ip_equal(group, &flow->group))
			*PUSH(view->rows) = (struct flow_row){ flow, -1, -1 };
	if (view->rows.count)
		qsort(view->rows.at, view->rows.count, sizeof(*view->rows.at), by_flow);
	view->time = now_ns();
	read_joins(view, router->live, group);
	return 0;
}

int flow_view_read(struct flow_view *view, const struct arguments *args, const struct ip *group,
		   const struct flow_view *earlier)
{
	int lock = lock_changes(), error;

	*view = (struct flow_view){ .router = lock < 0 ? NULL : router_of(args), .time = now_ns() };
	error = !view->router ? -1 : view->router->live ? read_live(view, view->router, group) : 0;
	unlock_changes(lock);
	if (!error && earlier)
		add_rates(view, earlier);
	return error;
}

void flow_view_find_ends(struct flow_view *view, struct map *processes)
{
	view->processes = processes;
	EACH(flow, view->flows)
		if (flow->sent_here && !flow->receiver_count)
			look_up_receivers(view, flow);
	if (view->rows.count || view->joins.count)
		endpoints_read(&view->endpoints, view->router, true);
}

void flow_view_free(struct flow_view *view)
{
	flows_here_free(&view->flows);
	endpoints_free(&view->endpoints);
	free(view->rows.at);
	free(view->joins.at);
	router_close(view->router);
}

static const char *edge_text(const struct flow_view *view, unsigned int ifindex)
{
	return edge_name(&view->endpoints, ifindex) ?: view->local.s;
}

static json_t *text_or_null(const char *text)
{
	return text && *text ? any_text_json(text) : json_null();
}

static json_t *count_or_null(uint64_t count, bool known)
{
	return known ? json_integer((json_int_t)count) : json_null();
}

/* All have the same keys. Where no socket is found, only the interface is known. */
static json_t *end_json(const struct flow_view *view, const struct endpoint *endpoint,
			unsigned int ifindex)
{
	const struct process *process =
		endpoint ? endpoint_process(view->processes, &view->endpoints, endpoint) :
			   &(struct process){ 0 };

	return json_pack("{so so so so so}", "program", text_or_null(process->name), "pid",
			 count_or_null(process->pid, process->pid), "container",
			 text_or_null(endpoint ? endpoint->place->container : NULL), "interface",
			 any_text_json(edge_text(view, ifindex)), "dropped",
			 count_or_null(endpoint ? endpoint->socket.drops : 0, endpoint));
}

static json_t *senders_json(const struct flow_view *view, const struct flow_count *flow)
{
	json_t *list = json_array();

	EACH(endpoint, view->endpoints.all)
		if (endpoint_sends(&view->endpoints, endpoint, flow))
			json_array_append_new(list, end_json(view, endpoint, flow->ifindex));
	if (flow->sent_here && !json_array_size(list))
		json_array_append_new(list, end_json(view, NULL, flow->ifindex));
	return list;
}

static const struct join *first_join(const struct flow_view *view, const struct ip *group)
{
	struct join key = { 0 };
	const struct join *join;

	memcpy(key.group, group, sizeof(key.group));
	join = view->joins.count ?
		       bsearch(&key, view->joins.at, view->joins.count, sizeof(key), by_group) :
		       NULL;
	while (join && join > view->joins.at && !by_group(join - 1, &key))
		join--;
	return join;
}

/* True the first time for each edge. */
static bool note_edge(const struct flow_view *view, struct map *edges, unsigned int ifindex)
{
	const char *name = edge_text(view, ifindex);
	bool added;

	map_put(edges, name, strlen(name), 0, &added);
	return added;
}

/* A container that has joined is named even if its socket is not found, as for an unknown port. */
static json_t *listeners_json(const struct flow_view *view, const struct flow_count *flow)
{
	const struct join *first = first_join(view, &flow->group);
	json_t *list = json_array();
	struct map edges = { 0 };

	EACH(endpoint, view->endpoints.all) {
		if (!endpoint_listens(endpoint, flow))
			continue;
		note_edge(view, &edges, endpoint->place->edge);
		json_array_append_new(list, end_json(view, endpoint, endpoint->place->edge));
	}
	EACH(each, view->endpoints.places) {
		const struct netns *place = *each;
		json_t *end;

		if (!place->container || !place_has_joined(place, flow) ||
		    !note_edge(view, &edges, place->edge))
			continue;
		end = end_json(view, NULL, place->edge);
		json_object_set_new(end, "container", any_text_json(place->container));
		json_array_append_new(list, end);
	}
	for (const struct join *join = first;
	     join && join < view->joins.at + view->joins.count && !by_group(join, first); join++) {
		struct ip source = ip_from(join->source, sizeof(source));

		if (join->network == flow->network &&
		    (!ip_is_set(&source) || !ip_is_set(&flow->source) ||
		     ip_equal(&source, &flow->source)) &&
		    note_edge(view, &edges, join->who))
			json_array_append_new(list, end_json(view, NULL, join->who));
	}
	map_free(&edges);
	return list;
}

static json_t *loss_json(struct flow_view *view, const struct flow_damage *damage)
{
	const struct flow_loss *loss = &damage->loss;
	bool any = loss->packets;

	return json_pack(
		"{so so ss? ss?}", "lost", count_or_null(loss->packets, loss->known || any),
		"last_lost",
		count_or_null(time(NULL) - (MAX(now_ns(), loss->last) - loss->last) / SECOND, any),
		"lost_where", any ? lossy_hop_text(&view->flows, damage->hop) : NULL, "relay",
		any && loss->relay ? name_of_bfer(&view->flows.names, loss->relay) : NULL);
}

static json_t *rate_json(double value)
{
	return count_or_null((uint64_t)(MAX(value, 0) + 0.5), value >= 0);
}

json_t *flow_json(struct flow_view *view, const struct flow_row *row)
{
	const struct flow_count *flow = row->flow;
	struct bfer_names *names = &view->flows.names;
	struct flow_damages damages = { 0 };
	json_t *receivers = json_array();
	json_t *json = json_pack(
		"{ss ss so ss? ss ss sI sI so so so so so}", "group", ip_text(&flow->group).s,
		"source", ip_text(&flow->source).s, "port", count_or_null(flow->port, flow->port),
		"network", flow_network(&view->flows, flow->network), "direction",
		flow->sent_here ? "sent" : "received", "host",
		name_of_bfer(names, flow->sent_here ? view->flows.own_id : flow->sender), "packets",
		(json_int_t)flow->packets, "bytes", (json_int_t)flow->bytes, "packets_per_second",
		rate_json(row->packet_rate), "bits_per_second", rate_json(row->bit_rate), "senders",
		senders_json(view, flow), "listeners", listeners_json(view, flow), "receivers",
		receivers);

	flow_damages(&view->flows, flow, &damages);
	EACH(damage, damages) {
		json_t *owner = json;

		if (flow->sent_here) {
			owner = json_pack("{ss}", "host", name_of_bfer(names, damage->receiver));
			json_array_append_new(receivers, owner);
		}
		json_object_update_new(owner, loss_json(view, damage));
	}
	free(damages.at);
	return json;
}

json_t *waiting_json(struct flow_view *view)
{
	json_t *list = json_array();
	struct map named = { 0 };

	EACH(row, view->rows) {
		struct flow_id id = { row->flow->group, .network = row->flow->network };

		map_put(&named, &id, sizeof(id), 0, NULL);
		id.source = row->flow->source;
		map_put(&named, &id, sizeof(id), 0, NULL);
	}
	EACH(join, view->joins) {
		struct flow_count flow = { .group = ip_from(join->group, sizeof(join->group)),
					   .source = ip_from(join->source, sizeof(join->source)),
					   .network = join->network };
		struct flow_id id = { flow.group, flow.source, flow.network, 0 };
		bool added;

		map_put(&named, &id, sizeof(id), 0, &added);
		if (added && !is_kernels_group(&flow.group))
			json_array_append_new(
				list,
				json_pack("{ss ss? ss? so}", "group", ip_text(&flow.group).s,
					  "source",
					  ip_is_set(&flow.source) ? ip_text(&flow.source).s : NULL,
					  "network", flow_network(&view->flows, flow.network),
					  "listeners", listeners_json(view, &flow)));
	}
	map_free(&named);
	return list;
}
