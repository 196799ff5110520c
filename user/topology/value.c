/* Converts single JSON values to numbers, words, addresses and nodes, or says why it cannot. */
#include "topology/value.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <net/if.h>
#include <stdlib.h>
#include <string.h>

#include "util/bits.h"

struct short_text {
	char s[72];
};

/* The value as a message shows it: a string in quotes, a number, "a list" and so on. */
static struct short_text quoted(struct value value)
{
	struct short_text text = { "" };

	if (json_is_string(value.json))
		snprintf(text.s, sizeof(text.s), "\"%.64s\"", json_string_value(value.json));
	else if (json_is_number(value.json))
		snprintf(text.s, sizeof(text.s), "%.15g", json_number_value(value.json));
	else
		snprintf(text.s, sizeof(text.s), "%s",
			 json_is_array(value.json)  ? "a list" :
			 json_is_object(value.json) ? "an object" :
			 json_is_null(value.json)   ? "null" :
			 json_is_true(value.json)   ? "true" :
						      "false");
	return text;
}

/* A string without the spaces around it; empty if the value is anything else, or too long. */
static struct short_text trimmed(struct value value)
{
	const char *start = json_is_string(value.json) ? json_string_value(value.json) : "";
	struct short_text text = { "" };
	size_t length;

	start += strspn(start, " \t");
	length = strlen(start);
	while (length && isspace((unsigned char)start[length - 1]))
		length--;
	if (length < sizeof(text.s))
		memcpy(text.s, start, length);
	return text;
}

static bool as_number(struct value value, double *out)
{
	struct short_text text;
	char *end;

	if (json_is_number(value.json)) {
		*out = json_number_value(value.json);
		return true;
	}
	text = trimmed(value);
	*out = strtod(text.s, &end);
	return *text.s && !*end && isfinite(*out);
}

bool read_number(struct value value, double *out)
{
	if (!value.json)
		return false;
	return as_number(value, out) ||
	       complain(value, "expected a number, not %s", quoted(value).s);
}

static bool as_integer(struct value value, uint64_t *out)
{
	struct short_text text;
	double number;
	char *end;

	if (json_is_integer(value.json)) {
		*out = json_integer_value(value.json);
		return json_integer_value(value.json) >= 0;
	}
	text = trimmed(value);
	errno = 0;
	*out = strtoull(text.s, &end, tolower((unsigned char)text.s[1]) == 'x' ? 16 : 10);
	if (isdigit((unsigned char)*text.s) && !*end && !errno)
		return true;
	if (!as_number(value, &number) || number < 0 || number > 0x1p53 || number != floor(number))
		return false;
	*out = (uint64_t)number;
	return true;
}

bool read_integer(struct value value, uint64_t min, uint64_t max, uint64_t *out)
{
	uint64_t number;

	if (!value.json)
		return false;
	if (!as_integer(value, &number) || number < min || number > max)
		return complain(value,
				"expected a whole number from %" PRIu64 " to %" PRIu64 ", not %s",
				min, max, quoted(value).s);
	*out = number;
	return true;
}

uint32_t integer_or(struct value value, uint32_t min, uint32_t max, uint32_t fallback)
{
	uint64_t number = fallback;

	read_integer(value, min, max, &number);
	return number;
}

bool boolean_or(struct value value, bool fallback)
{
	struct short_text text;
	uint64_t number;

	if (!value.json || json_is_boolean(value.json))
		return value.json ? json_is_true(value.json) : fallback;
	text = trimmed(value);
	if (same_word(text.s, "true") || same_word(text.s, "yes") || same_word(text.s, "on"))
		return true;
	if (same_word(text.s, "false") || same_word(text.s, "no") || same_word(text.s, "off"))
		return false;
	if (as_integer(value, &number) && number <= 1)
		return number;
	(void)complain(value, "expected true or false, not %s", quoted(value).s);
	return fallback;
}

int choice_of(struct value value, const char *const *words)
{
	struct short_text text;
	char list[128] = "";

	if (!value.json)
		return 0;
	text = trimmed(value);
	for (int i = 0; words[i]; i++) {
		size_t used = strlen(list);

		if (same_word(text.s, words[i]))
			return i;
		snprintf(list + used, sizeof(list) - used, "%s\"%s\"",
			 !i	      ? "" :
			 words[i + 1] ? ", " :
					" or ",
			 words[i]);
	}
	return complain(value, "expected %s, not %s", list, quoted(value).s);
}

const char *text_of(struct value value, char buffer[32])
{
	double number = json_number_value(value.json);

	if (json_is_integer(value.json))
		snprintf(buffer, 32, "%" JSON_INTEGER_FORMAT, json_integer_value(value.json));
	else if (json_is_real(value.json) && number == floor(number) && fabs(number) <= 0x1p53)
		snprintf(buffer, 32, "%.0f", number);
	else
		return json_string_value(value.json);
	return buffer;
}

const char *read_interface(struct value value)
{
	char buffer[32];
	const char *name = text_of(value, buffer);

	if (!value.json)
		return NULL;
	/* The kernel's rule for names, and no '%', which it would replace with a number. */
	if (!name || !*name || strlen(name) >= IFNAMSIZ || name[strcspn(name, "/:% \t\n\r\v\f")] ||
	    !strcmp(name, ".") || !strcmp(name, "..")) {
		(void)complain(value,
			       "%s is no Linux interface name: use 1 to 15 characters, without "
			       "'/', ':', '%%' or spaces",
			       quoted(value).s);
		return NULL;
	}
	return arena_text(&value.reader->topology->arena, name);
}

bool read_prefix(struct value value, struct prefix *out)
{
	if (!value.json)
		return false;
	return prefix_parse(trimmed(value).s, out) ||
	       complain(value, "expected an IPv4 or IPv6 address, not %s", quoted(value).s);
}

bool read_unicast(struct value value, bool any_length, struct ip *out)
{
	struct prefix prefix;

	if (!read_prefix(value, &prefix))
		return false;
	if (prefix.length != 128 && !any_length)
		return complain(value, "%s is a network; give one address (/32 or /128)",
				quoted(value).s);
	if (ip_is_multicast(&prefix.ip) || !bits_any(ip_bytes(&prefix.ip), ip_size(&prefix.ip)))
		return complain(value, "expected a unicast address, not %s", quoted(value).s);
	*out = prefix.ip;
	return true;
}

bool read_group(struct value value, struct ip *out)
{
	struct prefix prefix;

	if (!read_prefix(value, &prefix))
		return false;
	if (prefix.length != 128 || !ip_is_multicast(&prefix.ip))
		return complain(
			value, "expected one multicast group, such as 239.1.1.1 or ff3e::1, not %s",
			quoted(value).s);
	*out = prefix.ip;
	return true;
}

bool read_mac(struct value value, struct mac *out)
{
	struct mac mac;

	if (!value.json)
		return false;
	if (!mac_parse(trimmed(value).s, &mac) || !mac_is_set(&mac))
		return complain(value, "expected a MAC address such as 02:00:00:00:00:0d, not %s",
				quoted(value).s);
	*out = mac;
	return true;
}

void read_bsls(struct value value, bool multiple_of_128, struct bsls *out)
{
	struct bsls bsls = { 0 };

	if (value.json && !item_count(&value))
		(void)complain(value, "the list is empty; give at least one BitStringLength");
	for (size_t i = 0; i < item_count(&value); i++) {
		struct value one = item(&value, i);
		uint64_t bsl;

		if (!as_integer(one, &bsl) || !bsl || bsl > MAX_BSL ||
		    (multiple_of_128 ? bsl % 128 != 0 : !bsl_code(bsl)))
			(void)complain(one, "expected %s, not %s",
				       multiple_of_128 ? "a multiple of 128 up to 4096" :
							 "64, 128, 256, 512, 1024, 2048 or 4096",
				       quoted(one).s);
		else if (bsls_contain(&bsls, bsl))
			(void)complain(one, "%s is listed twice; keep one", quoted(one).s);
		else if (bsls.count < ARRAY_SIZE(bsls.at))
			bsls.at[bsls.count++] = bsl;
	}
	if (bsls.count)
		*out = bsls;
}

uint32_t read_node(struct value value)
{
	char buffer[32];
	const char *text = text_of(value, buffer);
	uint32_t node = text ? node_find(value.reader->topology, text) : NONE;

	/* With a protocol, a router may not have been learnt yet, and the file need not list it. */
	if (node == NONE && text && value.reader->topology->protocol &&
	    (value.reader->topology->learnt || ip_parse(text, &(struct ip){ 0 })))
		return NONE;
	if (node == AMBIGUOUS)
		(void)complain(value, "several nodes are named %s; use an id", quoted(value).s);
	else if (node == NONE && value.json)
		(void)complain(value, "%s is no node's id or name; add it to \"nodes\"",
			       quoted(value).s);
	return node == AMBIGUOUS ? NONE : node;
}

struct node_list read_nodes(struct value list)
{
	struct node_list nodes = { NEW(&list.reader->topology->arena, uint32_t, item_count(&list)),
				   0 };

	for (size_t i = 0; i < item_count(&list); i++) {
		uint32_t node = read_node(item(&list, i));

		if (node != NONE)
			nodes.at[nodes.count++] = node;
	}
	return nodes;
}

const struct subdomain *read_subdomain_id(struct value value)
{
	const struct subdomain *sd;
	uint64_t id;

	if (!read_integer(value, 0, 255, &id))
		return NULL;
	sd = subdomain_find(value.reader->topology, id);
	if (!sd)
		(void)complain(value,
			       "there is no sub-domain %" PRIu64 "; add it to \"subdomains\"", id);
	return sd;
}
