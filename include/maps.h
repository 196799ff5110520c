/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * Map layouts. The table maps have two banks: one generation forwards while the next is written.
 * An array that ends a value is cut at load time to the size that `struct shape` gives.
 */
#ifndef BIER_MAPS_H
#define BIER_MAPS_H

#include "counters.h"
#include "wire.h"

#define LAYOUT_VERSION 1

#define MAX_PORTS 64 /* interfaces that XDP copies to; TC serves any more */

#define MAX_EDGES 64 /* edge 0 is the local device, the others are access interfaces */
#define MAX_SIDS 16
#define MAX_PREFIX_LENGTHS 8
#define PORT_HASH_BITS 10
#define MAX_BLOCK_PORTS 8
#define INDEX_PROBES 8

/* Slots of `portsets`: those of block_slot(), then the sets that the agent learns. */
#define BLOCK_SETS 1536
#define LEARNT_BUCKETS 256
#define LEARNT_WAYS 4
#define PORTSET_SLOTS (BLOCK_SETS + LEARNT_BUCKETS * LEARNT_WAYS)

enum feature {
	FEATURE_BI6 = 1 << 0,
	FEATURE_UBIER = 1 << 1,
	FEATURE_KEEP = 1 << 2, /* some member's copy mask is not its F-BM */
	FEATURE_TRANSLATE = 1 << 3,
	FEATURE_WALK = 1 << 4,
	FEATURE_TUNNEL = 1 << 5,
	FEATURE_EDGE = 1 << 6,
	FEATURE_LOCAL_FINISHED = 1 << 7, /* the local device has its offloads off */
};

#define SHAPE_SECTION ".rodata.shape"

/* Fixed when the programs are loaded: the verifier removes the code that it rules out. */
struct shape {
	__u32 version;
	__u32 build;
	__u32 domain;
	__u32 features;
	__u32 words;	      /* of the longest BitString */
	__u32 uniform_offset; /* if not 0, every BitString is `words` long and starts here */

	__u32 ids; /* a power of two above every BFR-id in `bift` */
	__u32 index_bits;
	__u32 first_label, labels; /* no MPLS label outside these concerns the router */
	/* Entries in one bank. */
	__u32 rmt, ibmt, bift, paths, notes;
	/* Entries in all. */
	__u32 flows, joins, traffic;
	__u32 local, pipe_a, pipe_b, relay_in, relay_out; /* ifindexes */
	__u32 ports, block_ports, port_multiplier;
	__u32 xdp;	  /* the XDP programs are loaded */
	__u64 local_port; /* the pipe's bit in a port set, or 0 */
	__u32 port_ifindex[MAX_PORTS];
	__u8 port_of[1 << PORT_HASH_BITS];
};

static inline __u32 port_hash(__u32 ifindex, __u32 multiplier)
{
	return (ifindex * multiplier) >> (32 - PORT_HASH_BITS);
}

/* The devmap of some ports of one block, with the relay if later blocks need `more` copies. */
static inline __u32 block_slot(__u32 block_ports, __u32 block, __u32 more, __u32 subset)
{
	return (2 * block + more) << block_ports | subset;
}

/* Changing `bank` is the atomic switch. */
struct control {
	__u8 bank;
	__u8 xdp;	 /* 0 while programs are being replaced: TC forwards meanwhile */
	__u8 spare_idle; /* no packet can still be using the other bank */
	__u8 pad;
	__u32 xdp_program; /* its id, for user space */
};

struct edge {
	__u32 ifindex;
	__u32 mtu;
	__u8 mac[6];
	__u8 pad[2];
	__be32 ipv4; /* sources for "too big" messages */
	__u8 ipv6[16];
};

struct config {
	__u32 generation;
	__u32 ecmp_seed;
	__u32 flow_epoch;
	__u32 mtu; /* the BIER-MTU */
	__u32 notes_length;
	__u16 bfr_id;
	__u8 tunnel_next_header;
	__u8 filter_listeners;
	__u64 access; /* edges that this router forwards for */
	__u64 prefix[2];
	__u64 sid[2];
	struct prefix_lengths {
		__u32 count;
		__u8 length[MAX_PREFIX_LENGTHS];
		__u32 pad;
		__u64 mask[MAX_PREFIX_LENGTHS][2];
	} locators, sources;
	struct edge edge[MAX_EDGES];
};

/* `index` is a hash table laid out by user space: an array lookup costs a tenth of a hash map's. */
enum index_kind {
	INDEX_EMPTY,
	INDEX_PORT,
	INDEX_ETHERNET,
	INDEX_MPLS,
	INDEX_IMPOSE,
	INDEX_LOCATOR = 0x100, /* plus the prefix length */
	INDEX_SOURCE = 0x200,
};

enum port_role { ROLE_OUTSIDE, ROLE_CORE, ROLE_CORE_VPP, ROLE_EDGE };

struct index_entry {
	__u64 key[2];
	__u16 kind;
	__u16 count; /* ECMP tables, or a port's edge */
	__u32 value; /* first row in `rmt`, or a port's role */
	__u64 mac;   /* a port's, in the first six bytes */
};

static inline __u32 index_hash(__u32 kind, __u64 high, __u64 low, __u32 bits)
{
	__u64 h = high * 0xD6E8FEB86659FD93ULL + low;

	return (__u32)((((h ^ (h >> 32)) + kind) * 0x9E3779B97F4A7C15ULL) >> (64 - bits));
}

#define UBIER_SET 256

/* Names the group that an ingress starts a packet in. `path` is 0, or a flow's set path. */
static inline __u64 impose_key(__u32 subdomain, __u32 set, __u32 path)
{
	return (__u64)path << 32 | subdomain << 16 | set;
}

enum __attribute__((packed)) encap { ENCAP_ETHERNET, ENCAP_MPLS, ENCAP_BI6_ADDRESS, ENCAP_BI6_SRH };

enum __attribute__((packed)) mode { MODE_BIER, MODE_UBIER, MODE_TE, MODE_NON_DETERMINISTIC };

enum __attribute__((packed)) member_kind {
	MEMBER_UNUSED,
	MEMBER_NEIGHBOR,
	MEMBER_LOCAL,
	MEMBER_NULL, /* the null next hop of RFC 8279 section 6.1 */
	MEMBER_MISMATCH,
	MEMBER_UNRESOLVED,
	MEMBER_COPY_MASK, /* no member: another entry's `keep` */
};

enum __attribute__((packed)) tunnel {
	TUNNEL_NONE,
	TUNNEL_UDP4,
	TUNNEL_UDP6,
	TUNNEL_BIERIN6,
	TUNNEL_SIDS
};

/* How BFR-ids lie in a packet. */
struct form {
	__u16 bsl;
	__u8 words;
	__u8 shift; /* bits below bit 1: BI6's FUNC and ARG */
};

typedef __u8 member_number;
typedef __u8 fbm_octet;
typedef __u8 flow_octet;

/* One group and ECMP table. Its members are ibmt[first_member] onwards. */
struct rmt_entry {
	__u32 generation;
	__u32 bift_id;
	__u8 subdomain;
	__u8 si;
	enum encap encap;
	enum mode mode;
	struct form form;
	__u16 table;
	__u16 members;
	__u32 first_member;
	__u32 bift; /* entry in `bift`, for U-BIER and non-deterministic ECMP */
	__u32 traffic;
	__u32 xdp_max_frame; /* 0: TC only */
	__u16 bfir_id;
	__u8 ttl;
	__u8 bsl_code;
	__u8 set_path; /* only flows with "via" start here */
	__u8 locator_length;
	__u8 pad[2];
	__u64 locator[2];
	member_number member_on_port[MAX_PORTS];
};

/* What XDP learns from the members that a packet needs. */
enum mark { MARK_PORT = 1, MARK_TC = 2, MARK_NULL = 4 };

struct ibmt_entry {
	char neighbor[16]; /* cut short; only for reading a dump */
	__u32 generation;
	enum member_kind kind;
	enum tunnel tunnel;
	__u8 ubier;
	__u8 vpp;
	__u32 ifindex;
	__u32 mtu;
	__u32 bift_id; /* of SI 0 if the member translates */
	__u32 path;
	struct form form;
	__u8 translates;
	__u8 min_ttl;
	__u8 pad[2];
	__u8 ether[ETHER_LEN];
	__u16 marks;
	__be32 word0, word1; /* the bits that are the same in every copy */
	__u32 traffic;
	__u32 keep; /* the entry whose mask a copy gets */
	__u64 port_bit;
	fbm_octet fbm[MAX_BYTES]; /* as on the wire: bit 1 is last */
};

/*
 * A row's F-BMs again, 256 bits at a time and in the order of the ports, so that XDP tests them
 * all in one pass over adjacent memory.
 */
#define STRIPE_WORDS 4

struct stripe {
	__u64 tc[STRIPE_WORDS], null[STRIPE_WORDS];
	struct port_mask {
		__u64 word[STRIPE_WORDS];
	} port[MAX_PORTS];
};

static inline __u32 stripes_in(__u32 words)
{
	return (words + STRIPE_WORDS - 1) / STRIPE_WORDS;
}

struct bift_row {
	__u16 member;
	__u8 port;
	__u8 marks;
};

#define NO_MEMBER 0xFFFF

struct bift_entry {
	struct bift_row row[MAX_BFR_ID + 1];
};

/* A tunnel's far end, or path SIDs in the order of an SRH: the last to be visited first. */
struct path_entry {
	__u32 count;
	__u32 reduced;
	__u64 address[MAX_SIDS][2];
};

/* IPv4 addresses are mapped (::ffff:0:0/96). Flows that are not IP have a made-up group. */
struct flow_key {
	__u32 version; /* the epoch, for part 0 */
	__u32 part;
	__u64 group[2];
	__u64 source[2];
};

/* One BIER packet of a flow. Replacing part 0 switches all parts at once. */
struct flow_entry {
	__u32 epoch;
	__u32 version;
	__u32 parts;
	__u32 proto;
	__u64 group;	   /* impose_key() */
	__u64 function[2]; /* BI6's FUNC and ARG, in place */
	flow_octet bits[MAX_BYTES];
};

struct learnt_bucket {
	__u64 set[LEARNT_WAYS];
};

/* Per CPU: the port set that most of a bucket's misses were for. */
struct miss {
	__u64 set;
	__u64 votes;
};

static inline __u32 portset_bucket(__u64 set)
{
	return (__u32)((set * 0x9E3779B97F4A7C15ULL) >> 56);
}

static inline __u32 learnt_set_slot(__u32 bucket, __u32 way)
{
	return BLOCK_SETS + bucket * LEARNT_WAYS + way;
}

/* Kept in the kernel for user space alone, so that they live and die with the router. */
enum join_kind { JOIN_REMOTE, JOIN_LOCAL, JOIN_STANDBY };

struct join {
	__u8 group[16];
	__u8 source[16];
	__u32 kind;
	__u32 who; /* a BFR-id, or an ifindex */
};

#define NOTES_PAGE 4096

_Static_assert(__builtin_offsetof(struct ibmt_entry, fbm) % 8 == 0, "F-BMs are read as words");
_Static_assert(__builtin_offsetof(struct rmt_entry, member_on_port) % 8 == 0, "no hidden padding");
_Static_assert(sizeof(struct index_entry) == 32, "two to a cache line");
_Static_assert(DROP_END <= MAX_DROP_REASONS && COUNT_END <= COUNT_IN_RELAY, "counters fit the map");

#endif
