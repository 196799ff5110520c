/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * Replays a datagram as it enters the local device, which spares it the veth and the queue behind
 * that. It does so only while nobody would miss the datagram there: no tcpdump, qdisc or filter.
 *
 * That takes a look at the kernel's own structures, which not every kernel allows. So this is an
 * object of its own, and the router does without it if it fails to load.
 */
#define IN_SHORTCUT true
#include "tc/replay.h"

#include <bpf/bpf_core_read.h>

/* Only the fields that are read. libbpf finds them by name in the running kernel. */
#define IN_KERNEL __attribute__((preserve_access_index))

struct list_head {
	struct list_head *next;
} IN_KERNEL;

struct net {
	struct list_head ptype_all;
	__u64 net_cookie;
} IN_KERNEL;

typedef struct {
	struct net *net;
} IN_KERNEL possible_net_t;

struct Qdisc {
	int (*enqueue)(void);
} IN_KERNEL;

struct bpf_mprog_bundle {
	__u32 count;
} IN_KERNEL;

struct bpf_mprog_entry {
	struct bpf_mprog_bundle *parent;
} IN_KERNEL;

struct netdev_queue;

struct net_device {
	possible_net_t nd_net;
	struct list_head ptype_all;
	struct Qdisc *qdisc;
	struct netdev_queue *ingress_queue; /* from the first time that it has filters */
	struct bpf_mprog_entry *tcx_egress;
} IN_KERNEL;

struct sk_buff {
	struct net_device *dev;
	__u8 ip_summed : 2;
	unsigned char *head;
	unsigned int end; /* from `head` to the skb_shared_info */
} IN_KERNEL;

struct skb_shared_info {
	__u8 tx_flags;
} IN_KERNEL;

extern void *bpf_cast_to_kern_ctx(void *ctx) __ksym;
extern void *bpf_rdonly_cast(const void *object, __u32 type) __ksym;

INLINE bool is_empty(const struct list_head *list)
{
	return list->next == list;
}

/* In another namespace, the recorded ifindexes would mean other devices. */
INLINE bool is_unwatched(const struct net_device *device)
{
	const struct net *net = device->nd_net.net;

	return net->net_cookie == params.namespace && is_empty(&net->ptype_all) &&
	       is_empty(&device->ptype_all) && !device->qdisc->enqueue && !device->ingress_queue &&
	       device->tcx_egress->parent->count == 1;
}

/* The device would finish a checksum, and give the sender a timestamp that it has asked for. */
INLINE bool needs_the_device(const struct sk_buff *buffer)
{
	const struct skb_shared_info *shared = bpf_rdonly_cast(
		buffer->head + buffer->end, bpf_core_type_id_kernel(struct skb_shared_info));

	/* NOLINTNEXTLINE(clang-analyzer-core.uninitialized.Assign): libbpf covers every size */
	return BPF_CORE_READ_BITFIELD(buffer, ip_summed) || shared->tx_flags;
}

SEC("tc")
int bier_shortcut(struct __sk_buff *skb)
{
	const struct sk_buff *buffer = bpf_cast_to_kern_ctx(skb);
	const struct control *live = at(&control, 0);
	const struct config *cfg = live ? at(&config, *(const volatile __u8 *)&live->bank) : NULL;
	struct recordings *all = at(&recordings, 0);
	struct datagram datagram;

	if (!cfg || !all || !is_unwatched(buffer->dev))
		return PASS;
	if (all->arrived == all->queued && !needs_the_device(buffer) &&
	    read_datagram(skb, &datagram)) {
		int verdict;

		skb->priority = 0; /* as the veth would */
		verdict = replay(skb, all, cfg, &datagram);
		if (verdict != NOT_RECORDED) {
			count(COUNT_SHORTCUT);
			return verdict;
		}
	}
	/* Nothing may overtake this packet, so it gets a number that note_arrival() reads. */
	all->queued = all->queued % 0x7FFF + 1;
	skb->tc_index = all->queued;
	return PASS;
}

char LICENSE[] SEC("license") = "Dual BSD/GPL";
