/*
 * The model: what a topology file says, once read and checked. Nodes and links refer to each other
 * by their position in `nodes` and `links`.
 */
#ifndef TOPOLOGY_MODEL_H
#define TOPOLOGY_MODEL_H

#include "maps.h"
#include "util/address.h"
#include "util/map.h"
#include "util/memory.h"

#define FORMAT_VERSION 1
#define MAX_FILE_SIZE (64 << 20)
#define MAX_NESTING 64
#define MAX_VALUES 4000000
#define MAX_NODES 100000
#define MAX_HOSTS 16384
#define MAX_HOST_ENTRIES 100000 /* a host may be listed more than once */
#define TOO_MANY_HOSTS "more than %d hosts, which is the limit; split them into several clusters"
#define MAX_FILE_LINKS 400000
#define MAX_FLOWS 100000	/* a flow with several ingresses counts once for each */
#define MAX_RECEIVERS 4000000	/* in all flows; a list that ingresses share counts once */
#define MAX_FLOW_PAIRS 40000000 /* of an ingress and a receiver, in all flows */
#define MAX_GROUP_LENGTHS 8	/* different values of `group_length` below 128 */
#define MAX_NAME 255
#define MAX_COST 1e12
#define MAX_NEIGHBORS 4096

#define NONE UINT32_MAX
#define DEFAULT_BSL 256

/* A link's or path's cost. It is an integer so that all routers agree on ties; see cost_of(). */
typedef unsigned __int128 cost_t;

#define LIST(type) \
	struct { \
		type *at; \
		size_t count; \
	}

struct node_list {
	uint32_t *at;
	size_t count;
};

/* The BitStringLengths that a router accepts. It sends its own packets with the first. */
struct bsls {
	uint16_t at[7];
	uint16_t count;
};

struct membership {
	uint16_t subdomain;
	uint16_t bfr_id;
	struct bsls bsls; /* empty: the sub-domain's */

	/* Only for a router that was learnt. */
	uint32_t through; /* the node that is its BIER nexthop; 0: itself */
	bool passed_by;	  /* it is no BFR in this sub-domain, but tunnels cross it */
	uint16_t reach;	  /* the highest BFR-id that its labels cover; 0 if they are unknown */
};

struct bift_range {
	uint16_t subdomain, bsl;
	bool ubier;
	uint32_t base;
};

enum ubier { UBIER_NO, UBIER_ALSO, UBIER_ONLY };
enum interop { INTEROP_RFC, INTEROP_VPP, INTEROP_FREERTR };

/* A link as seen from one end. */
struct arc {
	uint32_t link, to;
	bool out, in;
};

/* Groups and sources, with no bits set past their lengths. Length 0 is any, of either family. */
struct range {
	struct prefix group, source;
};

#define MAX_RANGES 256 /* in one list */

/* What may cross at a router or an access interface. Both arrays are by direction. */
struct boundary {
	bool restricts[2];
	LIST(struct range) allowed[2];
};

struct node {
	const char *id, *name;
	struct ip prefix, sid;
	bool bier;
	bool has_end_sid; /* `sid` was given, and is not just the prefix */
	enum ubier ubier;
	enum interop interop;
	struct membership everywhere; /* applies in every sub-domain, unless `lists_subdomains` */
	bool lists_subdomains;
	LIST(struct membership) subdomains;
	LIST(struct bift_range) bift_ids;
	LIST(const char *) access; /* names, or patterns such as "veth*"; see node_has_access() */
	const struct boundary *boundary;	   /* may be NULL */
	const struct boundary **access_boundaries; /* beside `access`; any may be NULL */
	const char **access_networks;		   /* likewise */
	LIST(struct arc) arcs;
	LIST(const char *) core; /* with a protocol: the interfaces that face routers */

	/* Only for the hosts of a cluster. */
	unsigned int zone;     /* 0: none; else 1 to `zone_count`, in the order of the file */
	const char *zone_name; /* NULL: none */
	const char *place;     /* where the file first lists it, such as "line 7" */
	uint16_t shared_id;    /* if not 0, `bfr_id` is a spare for this; see host_ids.h */
	bool has_given_id;
	struct ip behind_nat; /* if set, the address that it has, where the others see `prefix` */
};

struct link_end {
	uint32_t node;
	bool lan; /* the interface leads to several neighbours */
	const char *interface;
	struct mac mac;
	struct ip ip;
};

struct link_cost {
	uint16_t subdomain;
	cost_t cost;
};

struct link {
	struct link_end end[2]; /* source, target */
	cost_t cost[2];		/* from each end */
	bool lists_subdomains;
	LIST(struct link_cost) subdomains;
};

enum te_type { TE_CONNECTED, TE_ROUTED, TE_DECAP };

/* RFC 9262 section 4.2. The members of an ECMP adjacency follow each other. */
struct te_adjacency {
	uint32_t node, bit; /* bit counts from 1 across all sets */
	enum te_type type;
	uint32_t to, link;
	bool dnc;
	uint16_t choice, choices;
	uint32_t seed;
	uint32_t position; /* in the file */
};

enum ecmp { ECMP_DETERMINISTIC, ECMP_NON_DETERMINISTIC, ECMP_OFF };
enum mismatch { MISMATCH_DROP, MISMATCH_REENCAPSULATE, MISMATCH_TUNNEL };

struct subdomain {
	uint16_t id;
	struct bsls bsls;
	enum encap encap;
	enum ecmp ecmp;
	enum mismatch mismatch;
	bool kernel_underlay, te;
	uint16_t fallback_bsl;
	uint8_t ttl;
	struct {
		LIST(struct prefix) locators, sources;
		unsigned int function_bits, argument_bits;
		bool reduced;
	} bi6;
	LIST(struct te_adjacency) adjacencies; /* sorted by node */

	/* Derived from the nodes. A BFR-id that two nodes claim maps to NONE. */
	uint32_t max_bfr_id;
	uint32_t *node_of;	       /* by BFR-id */
	uint8_t common_bsls, any_bsls; /* taken by all BFRs, by any; bit n is BSL code n */
};

/* An entry of "flows" with several ingresses becomes one of these for each. */
struct flow {
	enum bier_proto proto;
	struct ip group, source;   /* for other payloads, see made_up_group() */
	unsigned int group_length; /* as in struct prefix: 128 is one group, less is a range */
	uint32_t position;	   /* of its entry in the file */
	uint32_t network;	   /* the file's are all in the default one, 0 */
	uint32_t ingress;
	struct node_list receivers, via; /* other flows may share these arrays */
	uint32_t path;			 /* the same for flows with the same `via`; 0 without */
	const struct subdomain *subdomain;
	uint64_t function, argument;
	struct node_list tree; /* BIER-TE: pairs of nodes */
	struct node_list bits; /* BIER-TE: bit positions, as given or as derived */
};

struct overlay {
	bool igmp;
	const struct subdomain *subdomain;
	unsigned int query_interval, max_joins, extension_type;
	struct ip queries[2], reports[2]; /* groups for IPv4 and IPv6 */
	struct node_list ingresses;	  /* empty: every router with a BFR-id */
};

/* Where a machine's programs send and join. LOCAL_AUTO is the NIC in a cluster, if there is one. */
enum local { LOCAL_UNSAID, LOCAL_BIER0, LOCAL_NIC, LOCAL_AUTO };

struct topology {
	struct arena arena;
	unsigned int domain, mtu, tunnel_next_header;
	bool directed, strict_df;
	enum local local;
	bool native;	     /* with LOCAL_NIC, the plain packet leaves on the NIC too */
	bool bridged_access; /* "access_mode": access links are not routed to, but part of one link
			      */
	uint8_t traffic_class[DSCP_VALUES];
	/* A list of hosts: there are no links, and every node reaches every other by a tunnel. */
	bool cluster;
	unsigned int zone_count;
	/* Whether a cluster's hosts can pass packets on for each other; see relays.h in tables/. */
	bool relaying;
	unsigned int fanout;
	unsigned int long_bsl; /* for the blocks of receivers that the usual BSL cannot hold */
	LIST(struct subdomain) subdomains;
	LIST(struct node) nodes;
	LIST(struct link) links;
	const char *links_key; /* where the file has them, such as "edges" */
	LIST(struct flow) flows;
	struct overlay overlay;
	const char *protocol;	  /* the key of the one that tells of the other routers, or NULL */
	struct bgp_settings *bgp; /* NULL without the key */
	struct isis_settings *isis; /* likewise */
	bool tunnels_by_links; /* this router has no routes, so its tunnels take the model's paths
				*/
	/* With a protocol: the file, to be read again with what has been learnt. */
	const char *text;
	size_t size;
	bool in_lab;
	bool learnt; /* the nodes are this router and what it has learnt; see learnt.h */
	uint8_t payloads_from_others; /* bits by Proto, as `flows` then has only those that enter
					 here */
	struct map by_id, by_name;
	struct map by_address; /* of a cluster's hosts */
	/*
	 * By BFR-id, or NULL if no hosts share one: the host that a shared id still stands for, or
	 * NONE. That is the host that was given it, unless shared_ids_recall() knows an earlier
	 * one.
	 */
	uint32_t *holders;
};

#define AMBIGUOUS (NONE - 1)

/*
 * Looks among the ids first, then among names and aliases, then among the addresses of a cluster's
 * hosts. Returns the position of the node, NONE if there is no such node, or AMBIGUOUS if several
 * have that name.
 */
uint32_t node_find(const struct topology *topology, const char *text);
/* A hash that is the same on every machine, so that routers can agree on it. */
uint32_t hash_text(uint32_t hash, const char *text);
/* Makes `name` find the node, or AMBIGUOUS if another node has it too. */
void node_add_name(struct topology *topology, const char *name, uint32_t node);
const char *node_shown(const struct node *node);
const struct subdomain *subdomain_find(const struct topology *topology, unsigned int id);

/* Whether an entry of `access` is a shell pattern, with '*', '?' or '['. */
bool access_is_pattern(const char *entry);
bool access_matches(const char *entry, const char *interface);
/* Whether some entry of the node's `access` matches. An interface of one of its links never does.
 */
bool node_has_access(const struct topology *topology, uint32_t node, const char *interface);

/* NULL if the node is not in the sub-domain. A router without BIER may be. */
const struct membership *node_membership(const struct node *node, const struct subdomain *sd);
bool node_is_bfr(const struct node *node, const struct subdomain *sd);
/* 0 if the node has no BFR-id there, or another node claims the same one. */
unsigned int node_bfr_id(const struct topology *topology, uint32_t node,
			 const struct subdomain *sd);
const struct bsls *node_bsls(const struct node *node, const struct subdomain *sd);
bool boundary_allows(const struct boundary *boundary, enum direction direction,
		     const struct ip *group, const struct ip *source);
bool bsls_contain(const struct bsls *bsls, unsigned int bsl);
/* Whether every BFR of the sub-domain accepts this BSL (RFC 8279 section 6.10.1). */
bool bsl_compatible(const struct subdomain *sd, unsigned int bsl);
unsigned int imposed_bsl(const struct node *node, const struct subdomain *sd);
uint32_t bift_base(const struct node *node, const struct subdomain *sd, unsigned int bsl,
		   bool ubier);
unsigned int set_count(const struct subdomain *sd, unsigned int bsl);
struct form form_of(const struct subdomain *sd, unsigned int bsl);
bool is_bi6(const struct subdomain *sd);
/* How `from` gets a packet to a BFR that is not next to it; TUNNEL_NONE if it cannot. */
enum tunnel tunnel_between(const struct subdomain *sd, const struct node *from,
			   const struct node *to);

cost_t cost_of(double value);
/* The cost of crossing the link from the node `from`; 0 if the sub-domain does not use it. */
cost_t link_cost(const struct link *link, uint32_t from, const struct subdomain *sd);

static inline const struct link_end *near_end(const struct link *link, uint32_t node)
{
	return &link->end[link->end[0].node != node];
}

static inline const struct link_end *far_end(const struct link *link, uint32_t node)
{
	return &link->end[link->end[0].node == node];
}

/* Whether the overlay's groups carry the agents' messages: reports, or only the relays' checks. */
static inline bool agents_talk(const struct topology *topology)
{
	return topology->overlay.igmp || topology->relaying;
}

/* The address that the node's own machine has, and uses for its end of a tunnel. */
static inline const struct ip *node_own_address(const struct node *node)
{
	return ip_is_set(&node->behind_nat) ? &node->behind_nat : &node->prefix;
}

static inline bool flow_has_range(const struct flow *flow)
{
	return flow->group_length && flow->group_length < 128;
}

static inline bool link_on_lan(const struct link *link)
{
	return link->end[0].lan || link->end[1].lan;
}

void topology_free(struct topology *topology);

#endif
