/* The stages of topology_read(), in their order. */
#ifndef TOPOLOGY_STAGES_H
#define TOPOLOGY_STAGES_H

#include "topology/topology.h"
#include "topology/value.h"

void read_subdomains(struct value list);
void read_all_nodes(struct value list);
void read_links(struct value list, const char *cost_key, bool netjson);
void connect_nodes(struct topology *topology);
void invent_for_lab(struct topology *topology);
void index_subdomains(struct topology *topology, struct findings *findings);
void read_adjacencies(struct value subdomains);
void read_overlay(struct value kind, struct value settings);
void read_flows(struct value list);
void validate_interfaces(struct topology *topology, struct findings *findings);
void validate_domain(struct topology *topology, struct findings *findings);
void validate_flows(struct topology *topology, struct findings *findings);

#endif
