/* Matches words loosely, and finds the known key that an unknown one resembles. */
#include "topology/spelling.h"

#include <ctype.h>
#include <stdint.h>
#include <string.h>

#include "util/memory.h"

/* Keys of exported files that are close to one of ours and mean something else. */
static const char *const foreign_keys[] = { "dist",  "pos",	     "key",    "type",	  "kind",
					    "index", "host",	     "port",   "ipv4",	  "ipv6",
					    "ids",   "igp",	     "uid",    "ip",	  "fqdn",
					    "peer",  "node_default", "labels", "endpoint" };

/* Keys that belong in one place. `shared` ones mean other things in other tools' files. */
static const struct {
	const char *home, *keys[11], *shared[3];
} homes[] = {
	{ "at the top level",
	  { "subdomains", "flows", "overlay", "igmp", "tunnel_next_header", "strict_df",
	    "traffic_class", "access_mode", "fanout", "bgp", "isis" },
	  { "mtu", "domain", "directed" } },
	{ "in an entry of \"subdomains\"",
	  { "encap", "bsl", "ecmp", "underlay", "mismatch", "fallback_bsl", "adjacencies", "bi6" },
	  { "ttl" } },
	{ "in a sub-domain's \"bi6\"",
	  { "locators", "bitstring", "function_bits", "argument_bits" },
	  { "reduced" } },
	{ "in an entry of \"nodes\"",
	  { "bier", "ubier", "bift_ids", "interop" },
	  { "prefix", "sid" } },
	{ "in an entry of \"nodes\" or \"hosts\"", { "bfr_id", "boundary" }, { "access" } },
	{ "in an entry of \"links\"",
	  { "source_if", "target_if", "source_mac", "target_mac", "source_ip", "target_ip" },
	  { "cost" } },
	{ "in an entry of \"flows\"", { "receivers", "ingress" }, { "payload", "via" } },
	{ "in \"igmp\"",
	  { "query_interval", "max_joins", "ingresses", "query_groups", "report_groups",
	    "extension_type" },
	  { NULL } },
};

static bool is_filler(char c)
{
	return c == '_' || c == '-' || c == ' ';
}

static const char *skip_filler(const char *text)
{
	while (is_filler(*text))
		text++;
	return text;
}

bool same_word(const char *a, const char *b)
{
	while (*a && *a == *b) {
		a++;
		b++;
	}
	for (;; a++, b++) {
		a = skip_filler(a);
		b = skip_filler(b);
		if (tolower((unsigned char)*a) != tolower((unsigned char)*b))
			return false;
		if (!*a)
			return true;
	}
}

char word_initial(const char *word)
{
	return (char)tolower((unsigned char)*skip_filler(word));
}

static size_t squeeze(const char *text, char *out)
{
	size_t length = 0;

	for (; *text && length < LONGEST_KEY; text++)
		if (!is_filler(*text))
			out[length++] = (char)tolower((unsigned char)*text);
	return length;
}

/* Edit distance, in which swapping two neighbours is one edit. */
static size_t distance(const char *a, size_t m, const char *b, size_t n)
{
	size_t d[LONGEST_KEY + 1][LONGEST_KEY + 1];

	for (size_t i = 0; i <= m; i++) {
		for (size_t j = 0; j <= n; j++) {
			if (!i || !j) {
				d[i][j] = i + j;
				continue;
			}
			d[i][j] = MIN(MIN(d[i - 1][j], d[i][j - 1]) + 1,
				      d[i - 1][j - 1] + (a[i - 1] != b[j - 1]));
			if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
				d[i][j] = MIN(d[i][j], d[i - 2][j - 2] + 1);
		}
	}
	return d[m][n];
}

const char *resembled_key(const char *name, const char *const *known, size_t count)
{
	char typed[LONGEST_KEY], key[LONGEST_KEY];
	size_t typed_length = squeeze(name, typed), best = SIZE_MAX;
	const char *closest = NULL;

	for (size_t i = 0; i < ARRAY_SIZE(foreign_keys); i++)
		if (same_word(name, foreign_keys[i]))
			return NULL;
	for (size_t i = 0; i < count; i++) {
		size_t length = squeeze(known[i], key);
		size_t edits = distance(typed, typed_length, key, length);
		/* "encapsulation", "source_interface": the key written out in full. */
		size_t stem = length >= 8 && key[length - 1] == 'f' ? length - 1 : length;

		if (stem >= 5 && typed_length > stem + 2 && !memcmp(typed, key, stem) &&
		    (stem < length || !strcmp(known[i], "encap")))
			edits = 1;
		if (length > 2 && edits <= (length >= 7 ? 2U : 1U) && edits < best) {
			best = edits;
			closest = known[i];
		}
	}
	return closest;
}

static bool is_among(const char *name, const char *const *keys, size_t room)
{
	for (size_t i = 0; i < room && keys[i]; i++)
		if (same_word(name, keys[i]))
			return true;
	return false;
}

const char *home_of_key(const char *name, bool foreign)
{
	for (size_t i = 0; i < ARRAY_SIZE(homes); i++)
		if (is_among(name, homes[i].keys, ARRAY_SIZE(homes[i].keys)) ||
		    (!foreign && is_among(name, homes[i].shared, ARRAY_SIZE(homes[i].shared))))
			return homes[i].home;
	return NULL;
}
