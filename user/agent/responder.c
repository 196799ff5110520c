/* Answers BIER echo requests, from the tables that the kernel is forwarding by. */
#include <netinet/in.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "agent/state.h"
#include "proto/echo.h"

#define REPLY_COST (5 * MILLISECOND) /* 200 a second */
#define BURST (100 * REPLY_COST)

struct responder {
	unsigned int ifindex;
	int fd;
	struct tables *tables; /* read when first needed */
	uint64_t paid_until;
};

struct request {
	struct bier_punt punt;
	const uint8_t *message;
	size_t size;
	const struct group *group;
	const struct table *table;
	struct echo_context context;
};

static const struct tables *live_tables(struct agent *agent)
{
	struct notes notes;

	if (!agent->responder->tables) {
		if (!notes_read(agent->router->live, &notes))
			agent->responder->tables = image_read(agent->router->live, &notes);
		notes_free(&notes);
	}
	return agent->responder->tables;
}

static bool find_table(struct agent *agent, struct request *request)
{
	const struct tables *tables = live_tables(agent);
	const struct bier_punt *punt = &request->punt;

	for (size_t i = 0; tables && i < tables->groups.count; i++) {
		const struct group *group = &tables->groups.at[i];

		if (group->subdomain == punt->subdomain && group->form.bsl == punt->bsl &&
		    group->si == punt->si && (group->mode == MODE_UBIER) == punt->ubier &&
		    group->mode != MODE_TE) {
			request->group = group;
			request->table = &group->tables.at[ecmp_table(
				punt->entropy, agent->router->live->config.ecmp_seed,
				group->tables.count)];
			return true;
		}
	}
	return false;
}

/* A U-BIER list that was made from a request's BitString has ids of that one set. */
static void read_incoming(struct request *request)
{
	struct si_bitstring *incoming = &request->context.incoming;
	const struct bier_punt *punt = &request->punt;

	*incoming = (struct si_bitstring){ punt->si, punt->subdomain, punt->bsl, { 0 } };
	if (!punt->ubier) {
		memcpy(incoming->bits, punt->bits, punt->bsl / 8);
		return;
	}
	request->context.translated = true;
	for (size_t slot = punt->bsl / 16; slot--;)
		if (get16(punt->bits + 2 * slot))
			incoming->si = (get16(punt->bits + 2 * slot) - 1) / punt->bsl;
	for (size_t slot = 0; slot < punt->bsl / 16U; slot++)
		si_bitstring_add(incoming, get16(punt->bits + 2 * slot));
}

/* The member's share of the packet; false if it has none. */
static bool share_of(const struct request *request, const struct member *member,
		     struct si_bitstring *out)
{
	const struct si_bitstring *incoming = &request->context.incoming;
	bool any = false;

	*out = (struct si_bitstring){ incoming->si, incoming->subdomain, incoming->bsl, { 0 } };
	for (uint32_t id = out->si * out->bsl + 1;
	     member->kind == MEMBER_NEIGHBOR && id <= (out->si + 1) * out->bsl; id++) {
		if (si_bitstring_has(incoming, id) &&
		    member_serves(request->group, request->table, member, id)) {
			si_bitstring_add(out, id);
			any = true;
		}
	}
	return any;
}

static void add_mappings(const struct agent *agent, const struct request *request,
			 struct echo_writer *writer)
{
	EACH(member, request->table->members) {
		const struct interface *interface =
			member->interface ?
				interface_named(&agent->router->interfaces, member->interface) :
				NULL;
		uint32_t node =
			member->neighbor ? node_find(agent->topology, member->neighbor) : NONE;
		struct si_bitstring share;

		if (interface && node < AMBIGUOUS && share_of(request, member, &share) &&
		    echo_add_ddmap(writer, interface->mtu, &agent->topology->nodes.at[node].prefix,
				   interface->index, &share))
			echo_add(writer, TLV_NEIGHBOR, member->neighbor, strlen(member->neighbor));
	}
}

static void write_reply(const struct agent *agent, const struct request *request, struct echo echo,
			size_t fault, struct echo_writer *writer)
{
	const struct node *self = &agent->topology->nodes.at[agent->node];
	uint8_t value[4 + 128];

	echo.type = ECHO_REPLY;
	echo.reply_format = TIME_NTP;
	ntp_now(echo.received);
	echo_start(writer, &echo, agent->router->live->config.mtu);
	echo_add_bits(writer, TLV_INCOMING, &request->context.incoming);
	put32(value, request->context.own_id);
	if (si_bitstring_has(&request->context.incoming, request->context.own_id))
		echo_add(writer, TLV_BFER, value, 4);
	else if (ip_is_set(&self->prefix))
		echo_add_address(writer, TLV_BFR, &self->prefix);
	echo_add_address(writer, TLV_INGRESS, &self->prefix);
	echo_add(writer, TLV_NODE, self->id, strlen(self->id));
	if (echo.code == CODE_MALFORMED || echo.code == CODE_UNSUPPORTED_TLV) {
		put32(value, fault);
		memcpy(value + 4, request->message, MIN(request->size, sizeof(value) - 4));
		echo_add(writer, TLV_ERRONEOUS, value, 4 + MIN(request->size, sizeof(value) - 4));
	} else {
		add_mappings(agent, request, writer);
	}
}

static void reply_by_udp(const struct agent *agent, const struct bier_punt *punt,
			 const struct echo_writer *writer)
{
	const struct subdomain *sd = subdomain_find(agent->topology, punt->subdomain);
	uint32_t node = sd && punt->bfir_id <= sd->max_bfr_id ? sd->node_of[punt->bfir_id] : NONE;
	struct sockaddr_in6 to = { .sin6_family = AF_INET6,
				   .sin6_port = htons(agent->options->oam_port) };
	int fd;

	if (!agent->options->oam_port || node == NONE ||
	    !ip_is_set(&agent->topology->nodes.at[node].prefix))
		return;
	memcpy(&to.sin6_addr, &agent->topology->nodes.at[node].prefix, sizeof(to.sin6_addr));
	fd = socket(AF_INET6, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	if (fd < 0)
		return;
	sendto(fd, writer->message, writer->size, MSG_DONTWAIT, (void *)&to, sizeof(to));
	close(fd);
}

static void answer(struct agent *agent, struct request *request)
{
	struct responder *responder = agent->responder;
	struct bier_request reply = { .subdomain = request->punt.subdomain,
				      .proto = PROTO_OAM,
				      .ttl = 255,
				      .flags = REQUEST_BITSTRING | REQUEST_ANONYMOUS,
				      .entropy = request->punt.entropy };
	struct si_bitstring share;
	struct echo_writer writer;
	struct tlvs tlvs;
	struct echo echo;
	size_t fault;
	bool sound;

	if (!echo_parse(request->message, request->size, &echo, &tlvs, &sound) ||
	    echo.type != ECHO_REQUEST || responder->paid_until > agent->now + BURST ||
	    !find_table(agent, request))
		return;
	responder->paid_until = MAX(responder->paid_until, agent->now) + REPLY_COST;
	read_incoming(request);
	request->context.own_id = request->group->bfir_id;
	EACH(member, request->table->members)
		request->context.has_entry |= share_of(request, member, &share);
	echo.code = echo_judge(request->message, request->size, &request->context, &fault);
	if (!echo.code || !request->punt.bfir_id)
		return;
	write_reply(agent, request, echo, fault, &writer);
	if (echo.reply_mode == REPLY_BIER)
		send_bier(agent, reply, &request->punt.bfir_id, 1, writer.message, writer.size);
	else if (echo.reply_mode == REPLY_UDP)
		reply_by_udp(agent, &request->punt, &writer);
}

static void on_punt(struct agent *agent, int fd, void *context)
{
	static uint8_t frame[UINT16_MAX];
	const size_t before = ETHER_LEN + sizeof(struct bier_punt);

	(void)context;
	for (int burst = 0; burst < 64; burst++) {
		ssize_t size = recv(fd, frame, sizeof(frame), 0);
		struct request request = { .message = frame + before, .size = size - before };

		if (size < (ssize_t)before)
			return;
		memcpy(&request.punt, frame + ETHER_LEN, sizeof(request.punt));
		answer(agent, &request);
	}
}

void responder_updated(struct agent *agent)
{
	struct responder *responder = agent->responder;

	if (!responder) {
		responder = agent->responder = xcalloc(1, sizeof(*responder));
		responder->fd = -1;
	}
	tables_free(responder->tables);
	responder->tables = NULL;
	if (responder->ifindex == agent->router->live->shape.pipe_a)
		return;
	if (responder->fd >= 0)
		close(responder->fd);
	responder->ifindex = agent->router->live->shape.pipe_a;
	responder->fd = listen_on(responder->ifindex, ETHERTYPE_PUNT);
}

void responder_waits(struct agent *agent, struct waits *waits)
{
	if (agent->router->live)
		wait_on(waits, agent->responder->fd, POLLIN, on_punt, NULL);
}

void responder_stop(struct agent *agent)
{
	if (!agent->responder)
		return;
	if (agent->responder->fd >= 0)
		close(agent->responder->fd);
	tables_free(agent->responder->tables);
	free(agent->responder);
}
