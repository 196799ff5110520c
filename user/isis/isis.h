/*
 * One router's IS-IS at one level: its circuits, adjacencies and link-state database. They last as
 * long as the agent, which leaves a copy for the next. No I/O, and no clock but `now`.
 */
#ifndef ISIS_ISIS_H
#define ISIS_ISIS_H

#include "isis/keys.h"
#include "isis/prefixes.h"
#include "isis/settings.h"
#include "util/clock.h"

#define MAX_ADJACENCIES 128 /* on a LAN; a hello lists them all */
#define MAX_HELLO_ADDRESSES 8
#define REASON_SIZE 200
#define ZERO_AGE_LIFETIME (60 * SECOND)
#define TROUBLE_LINGERS (35 * SECOND) /* longer than any usual hello interval */

/* The values are RFC 5303's. One that is Down is not kept. */
enum adjacency_state { ADJACENCY_UP, ADJACENCY_INITIALIZING, ADJACENCY_DOWN };

struct adjacency {
	uint64_t system;
	struct mac mac;
	struct ip v4, v6; /* its addresses on the link; either may be unset */
	enum adjacency_state state;
	uint32_t circuit_id; /* its own, on a point-to-point link */
	unsigned int hold, priority;
	uint64_t lan_id, expires;
	time_t since;
	bool trusted; /* the probes have not counted it as dead, at some time since it came up */
};

/* What the machine says of a circuit's interface. It is compared as bytes. */
struct circuit_link {
	unsigned int index; /* 0: it cannot be used */
	unsigned int mtu;
	struct mac mac;
	uint16_t count;
	struct ip addresses[MAX_HELLO_ADDRESSES];
};

struct circuit {
	struct circuit_settings settings;
	struct circuit_link link;
	unsigned int number; /* that of its pseudonode */
	VECTOR(struct adjacency) adjacencies;
	bool elected;	 /* this router is the LAN's DIS */
	uint64_t lan_id; /* 0 until a DIS is known */
	uint64_t next_hello, next_csnp;

	/* By LSP id, in the order of marking. Their values: none, when it is due, struct lsp_entry.
	 */
	struct map to_send, unacknowledged, to_list;
	uint64_t next_burst;

	char why[REASON_SIZE];	   /* it has no adjacency, if that is known */
	char refusal[REASON_SIZE]; /* of the last PDU that was refused */
	uint64_t refused_until, refusal_told, refused;
};

struct lsp {
	struct lsp_entry
		entry;	  /* `lifetime` only says whether it is a purge; see lsp_entry_now() */
	uint64_t expires; /* for a purge, when it is forgotten */
	bool overtaken; /* it has our system id, and the network has a version that we did not issue
			 */
	uint8_t *at;
	size_t size;
};

struct isis {
	/* The owner's. `send` returns false if the PDU is too long for the link. */
	bool (*send)(void *context, const struct circuit *circuit, struct bytes pdu);
	void (*tell)(void *context, const char *news);
	void *context;
	uint64_t now;

	struct identity identity;
	struct isis_options options;
	struct keys keys;
	struct map circuits; /* by name, with its zero */

	/* What this router says of itself. Whoever changes it sets `must_originate`. */
	char hostname[MAX_NAME + 1];
	struct ip prefix;
	uint8_t sub_tlvs[MAX_SUB_TLVS];
	size_t sub_tlvs_size;
	VECTOR(struct lsp_prefix) subnets;
	bool must_originate;
	uint64_t originated_until; /* each new version adds to it; see origin.c */
	uint64_t next_refresh;
	unsigned int overtakings; /* since `overtaken_until` was last in the past */
	uint64_t overtaken_until;

	struct map lsps;	      /* by id */
	VECTOR(struct lsp *) ordered; /* empty while it is out of date */
	size_t load;		      /* against `max_lsps` */
	uint64_t full_until, next_ageing;

	uint64_t changes; /* counts all that can change a path */
};

/* isis.c */
/* Makes the circuits and settings those of a learnt topology, and keeps what still applies. */
void isis_configure(struct isis *isis, const struct isis_settings *settings);
struct circuit *isis_circuit(const struct isis *isis, const char *name);
struct circuit *isis_add_circuit(struct isis *isis, const char *name);
/* With an index of 0, `why` says why. */
void circuit_set_link(struct isis *isis, struct circuit *circuit, const struct circuit_link *link,
		      const char *why);
void isis_receive(struct isis *isis, struct circuit *circuit, const struct mac *from,
		  struct bytes bytes);
/* Does and sends what is due, also after any of the above. Returns when it is next needed. */
uint64_t isis_run(struct isis *isis);
/* Forgets all circuits and LSPs. */
void isis_clear(struct isis *isis);
void isis_tell(const struct isis *isis, const char *format, ...) PRINTF(2);
/* Notes why a PDU was of no use. */
void circuit_refuse(struct isis *isis, struct circuit *circuit, const char *format, ...) PRINTF(3);

/* adjacency.c */
/* Returns why it is refused, or NULL. */
const char *hello_take(struct isis *isis, struct circuit *circuit, const struct mac *from,
		       const struct pdu *pdu);
uint64_t adjacencies_run(struct isis *isis, struct circuit *circuit);
/* This moves the last adjacency into its place. */
void adjacency_drop(struct isis *isis, struct circuit *circuit, struct adjacency *adjacency,
		    const char *why);
/* Whether there is an adjacency that is up, and unless `mac` is NULL, one with that address. */
bool circuit_is_up(const struct circuit *circuit, const struct mac *mac);
void circuit_elect(struct isis *isis, struct circuit *circuit);
/* Areas and protocols, which hellos and LSPs both have. */
void put_areas_and_protocols(const struct isis *isis, struct pdu_writer *writer);

/* database.c */
struct lsp *lsp_find(const struct isis *isis, uint64_t id);
struct lsp_entry lsp_entry_now(const struct isis *isis, const struct lsp *lsp);
struct bytes lsp_tlvs(const struct lsp *lsp);
/* Whether the limit leaves room for an LSP of that id and size. If not, the router is overloaded.
 */
bool database_admits(struct isis *isis, uint64_t id, size_t size);
struct lsp *lsp_store(struct isis *isis, const struct pdu *pdu);
void lsp_start(const struct isis *isis, struct pdu_writer *writer, uint64_t id,
	       unsigned int lifetime);
/* Stores and floods an LSP that lsp_start() began. */
struct lsp *lsp_issue(struct isis *isis, struct pdu_writer *writer, uint32_t sequence);
struct lsp *lsp_purge(struct isis *isis, uint64_t id, uint32_t sequence);
/* Brings `ordered` up to date, and returns the position in it of the first LSP from `id` on. */
size_t database_order(struct isis *isis, uint64_t id);
uint64_t database_run(struct isis *isis);
void database_clear(struct isis *isis);

/* flooding.c */
void lsp_take(struct isis *isis, struct circuit *circuit, const struct pdu *pdu);
void snp_take(struct isis *isis, struct circuit *circuit, const struct pdu *pdu);
/* `except` may be NULL. */
void lsp_flood(struct isis *isis, uint64_t id, const struct circuit *except);
/* After an adjacency has come up or gone down. */
void flooding_restart(struct isis *isis, struct circuit *circuit);
uint64_t flooding_run(struct isis *isis, struct circuit *circuit);

/* origin.c */
/* The network has this version of one of our LSPs, so the next must be later. */
void origin_overtaken(struct isis *isis, struct lsp *lsp, uint32_t sequence);
bool origin_is_contested(const struct isis *isis);
uint64_t origin_run(struct isis *isis);

#endif
