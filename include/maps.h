/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * The layouts of the BPF maps, for the programs and user space alike.
 *
 * A table map has two halves, its banks: one forwards while the next tables are written to the
 * other. An array that ends a value is cut at load time to the size that `struct load_params`
 * gives. A struct only ever grows at its end, so that a router applied by an earlier release can be
 * read.
 */
#ifndef BIER_MAPS_H
#define BIER_MAPS_H

#include "counters.h"
#include "maps/config.h"
#include "maps/counts.h"
#include "maps/edges.h"
#include "maps/flows.h"
#include "maps/index.h"
#include "maps/params.h"
#include "maps/portsets.h"
#include "maps/relays.h"
#include "maps/tables.h"
#include "maps/usual.h"

#endif
