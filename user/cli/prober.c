#include "cli/prober.h"

#include <poll.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "lib/request.h"
#include "netlink/packet.h"
#include "router/shared_ids.h"
#include "util/clock.h"

static bool is_asked(const struct prober *prober, uint32_t bfr_id)
{
	EACH(id, prober->receivers.ids)
		if (*id == bfr_id)
			return true;
	return false;
}

static void find_sharing(struct prober *prober)
{
	const struct receivers *receivers = &prober->receivers;
	struct ip address;
	struct bfer bfer;

	for (size_t cursor = 0; notes_next_bfer(&receivers->notes, &cursor, &bfer);) {
		if (!shared_ids_has(&receivers->notes, bfer.name) || !ip_parse(bfer.name, &address))
			continue;
		if (bfer.bfr_id == number_in(receivers->subdomain, "bfr_id"))
			prober->sender = address;
		if (is_asked(prober, bfer.bfr_id))
			*(uint32_t *)map_put(&prober->sharing, &address, sizeof(address),
					     sizeof(uint32_t), NULL) = bfer.bfr_id;
	}
}

int prober_open(struct prober *prober, const struct arguments *args)
{
	int status = receivers_open(&prober->receivers, args,
				    args->word_count ? args->words[0] : args->to, true);

	prober->fd = -1;
	prober->handle = mix32(now_ns()) ^ getpid();
	prober->entropy = MAX(args->entropy, 0);
	if (status)
		return status;
	if (!json_is_true(json_object_get(prober->receivers.subdomain, "oam"))) {
		log_error("BIER ping is not defined for BI6 or BIER-TE; use `bier send` and `bier "
			  "stats`, or another --subdomain");
		return EXIT_FAILED;
	}
	find_sharing(prober);
	prober->size = args->size;
	if (prober->size > prober->receivers.router->live->config.mtu) {
		log_error("--size: the BIER-MTU here is %u; longer IP packets are fragmented first",
			  prober->receivers.router->live->config.mtu);
		return EXIT_FAILED;
	}
	prober->fd = listen_on(prober->receivers.router->live->params.service_a, ETHERTYPE_PUNT);
	catch_interrupts();
	return prober->fd < 0 ? EXIT_FAILED : EXIT_DONE;
}

bool prober_relays(const struct prober *prober)
{
	return prober->receivers.router->live->params.features & FEATURE_RELAYS;
}

void prober_close(struct prober *prober)
{
	if (prober->fd >= 0)
		close(prober->fd);
	map_free(&prober->sharing);
	receivers_close(&prober->receivers);
}

static void send_set(struct prober *prober, const uint32_t *ids, size_t count, uint32_t sequence,
		     unsigned int ttl, const bool *done)
{
	const struct dataplane *dp = prober->receivers.router->live;
	unsigned int bsl = number_in(prober->receivers.subdomain, "bsl");
	struct si_bitstring original = { (ids[0] - 1) / bsl,
					 number_in(prober->receivers.subdomain, "id"),
					 bsl,
					 { 0 } },
			    target = original;
	struct bier_request request = {
		original.subdomain, PROTO_OAM, ttl, REQUEST_BITSTRING | REQUEST_OWN,
		prober->entropy,    0,	       0
	};
	struct echo_writer writer;
	static uint16_t listed[MAX_BFR_ID];
	bool wanted = false;

	for (size_t i = 0; i < count; i++) {
		listed[i] = ids[i];
		si_bitstring_add(&original, ids[i]);
		si_bitstring_add(&target, done && done[ids[i]] ? 0 : ids[i]);
		wanted |= !done || !done[ids[i]];
	}
	echo_start_request(&writer, prober->handle, sequence, &original);
	writer.limit = dp->config.mtu;
	/* A host that gets its copy under a shared id would not find itself among the targets. */
	if (done && !prober_relays(prober) && !map_count(&prober->sharing))
		echo_add_bits(&writer, TLV_TARGET, &target);
	if (ip_is_set(&prober->sender))
		echo_add_address(&writer, TLV_SENDER, &prober->sender);
	echo_pad(&writer, prober->size);
	if (wanted)
		request_impose(prober->fd, dp->params.service_b, request, listed, count,
			       (struct iovec[]){ { writer.message, writer.size }, { 0 } });
}

void prober_send(struct prober *prober, uint32_t sequence, unsigned int ttl, const bool *done)
{
	const uint32_t *ids = prober->receivers.ids.at;
	uint32_t bsl = number_in(prober->receivers.subdomain, "bsl");

	for (size_t first = 0, end = 0; first < prober->receivers.ids.count; first = end) {
		while (end < prober->receivers.ids.count &&
		       (prober_relays(prober) || (ids[end] - 1) / bsl == (ids[first] - 1) / bsl))
			end++;
		send_set(prober, ids + first, end - first, sequence, ttl, done);
	}
}

void tlv_text(const struct tlv *tlv, char out[MAX_NAME + 1])
{
	json_t *valid;

	snprintf(out, MAX_NAME + 1, "%.*s", (int)MIN(tlv->size, MAX_NAME),
		 (const char *)tlv->value);
	valid = json_string(out);
	if (!valid)
		snprintf(out, MAX_NAME + 1, "?");
	json_decref(valid);
}

static uint64_t ntp_value(const uint8_t *time)
{
	return (uint64_t)get32(time) << 32 | get32(time + 4);
}

/* Under a shared id, a host has got a copy for itself alone. */
static void undo_shared_id(const struct prober *prober, struct reply *reply)
{
	struct ip prefix = echo_address(reply->tlvs, TLV_INGRESS);
	const uint32_t *id = map_get(&prober->sharing, &prefix, sizeof(prefix));
	struct si_bitstring *got = &reply->incoming;

	if (!id || !reply->bfr_id || reply->bfr_id == *id || !got->bsl)
		return;
	reply->bfr_id = *id;
	*got = (struct si_bitstring){ (*id - 1) / got->bsl, got->subdomain, got->bsl, { 0 } };
	si_bitstring_add(got, *id);
}

static bool read_reply(const struct prober *prober, const uint8_t *message, size_t size,
		       struct reply *out)
{
	uint8_t now[8];
	struct tlvs tlvs;
	struct tlv tlv;
	bool sound;

	*out = (struct reply){ 0 };
	if (!echo_parse(message, size, &out->echo, &tlvs, &sound) || !sound ||
	    out->echo.type != ECHO_REPLY || out->echo.handle != prober->handle)
		return false;
	ntp_now(now);
	out->rtt_ms = (double)(int64_t)(ntp_value(now) - ntp_value(out->echo.sent)) / 0x1p32 * 1000;
	out->tlvs = tlvs;
	while (next_tlv(&tlvs, &tlv)) {
		if (tlv.type == TLV_INCOMING) {
			read_si_bitstring(&tlv, &out->incoming);
		} else if (tlv.type == TLV_BFER && tlv.size == 4) {
			out->bfr_id = get16(tlv.value + 2);
		} else if (tlv.type == TLV_NODE) {
			tlv_text(&tlv, out->node);
		} else if (tlv.type == TLV_BFR && tlv.size > 4 && !*out->node) {
			struct ip prefix = ip_from(tlv.value + 4, tlv.size - 4);

			snprintf(out->node, sizeof(out->node), "%s", ip_text(&prefix).s);
		}
	}
	undo_shared_id(prober, out);
	if (!*out->node && receiver_name(&prober->receivers, out->bfr_id))
		snprintf(out->node, sizeof(out->node), "%s",
			 receiver_name(&prober->receivers, out->bfr_id));
	return true;
}

bool prober_receive(struct prober *prober, uint64_t deadline, struct reply *out)
{
	const size_t before = ETHER_LEN + sizeof(struct bier_punt);

	for (uint64_t now = now_ns(); now < deadline && !interrupted(); now = now_ns()) {
		ssize_t size = recv(prober->fd, prober->frame, sizeof(prober->frame), 0);

		if (size > (ssize_t)before &&
		    read_reply(prober, prober->frame + before, size - before, out))
			return true;
		if (size < 0)
			poll(&(struct pollfd){ prober->fd, POLLIN, 0 }, 1,
			     (int)((deadline - now) / MILLISECOND + 1));
	}
	return false;
}
