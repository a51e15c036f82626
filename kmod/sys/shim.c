// SPDX-License-Identifier: MIT OR Apache-2.0
/*
 * Macros, inline functions and structure fields for which the kernel crate
 * has no bindings. The safe wrappers beside this file are the only callers.
 */

#include <linux/etherdevice.h>
#include <linux/if_arp.h>
#include <linux/if_vlan.h>
#include <linux/kthread.h>
#include <linux/module.h>
#include <linux/netdevice.h>
#include <linux/nsproxy.h>
#include <linux/suspend.h>
#include <linux/uio.h>
#include <linux/vmalloc.h>
#include <linux/wait.h>
#include <uapi/linux/sched/types.h>

/* Declares what it defines, as the callers are not written in C. */
#define SHIM(signature) signature; signature

static_assert(NETDEV_REGISTER == 5 && NETDEV_UNREGISTER == 6);
static_assert(NETDEV_CHANGEADDR == 8 && NETDEV_CHANGENAME == 11);
static_assert(RX_HANDLER_CONSUMED == 0 && RX_HANDLER_PASS == 3);
static_assert(PM_HIBERNATION_PREPARE == 1 && PM_SUSPEND_PREPARE == 3);

static char interfaces[256];
module_param_string(interfaces, interfaces, sizeof(interfaces), 0444);
MODULE_PARM_DESC(interfaces, "Comma-separated interfaces that may be claimed without CAP_NET_ADMIN");

SHIM(const char *taktio_granted_interfaces(void))
{
	return interfaces;
}

SHIM(void *taktio_vmalloc_user(size_t size))
{
	return vmalloc_user(size);
}

SHIM(unsigned long taktio_iter_user_address(struct iov_iter *iter, size_t len))
{
	if (!user_backed_iter(iter) || iov_iter_single_seg_count(iter) < len)
		return 0;
	return (unsigned long)iter_iov_addr(iter);
}

SHIM(bool taktio_cpu_active(unsigned int cpu))
{
	return cpu < nr_cpu_ids && cpu_active(cpu);
}

SHIM(int taktio_set_fifo(struct task_struct *task, u32 priority))
{
	struct sched_attr attr = { .sched_policy = SCHED_FIFO, .sched_priority = priority };

	return sched_setattr_nocheck(task, &attr);
}

SHIM(unsigned int taktio_current_cpu(void))
{
	return raw_smp_processor_id();
}

SHIM(u64 taktio_current_run_time(void))
{
	return READ_ONCE(current->se.sum_exec_runtime);
}

SHIM(bool taktio_current_is_bound(void))
{
	return current->nr_cpus_allowed == 1;
}

SHIM(int taktio_bind_current(unsigned int cpu))
{
	return set_cpus_allowed_ptr(current, cpumask_of(cpu));
}

SHIM(int taktio_register_pm_notifier(struct notifier_block *block))
{
	return register_pm_notifier(block);
}

SHIM(int taktio_unregister_pm_notifier(struct notifier_block *block))
{
	return unregister_pm_notifier(block);
}

SHIM(int taktio_notifier_busy(void))
{
	return notifier_from_errno(-EBUSY);
}

SHIM(void taktio_set_current_idle(void))
{
	set_current_state(TASK_IDLE);
}

SHIM(void taktio_set_current_running(void))
{
	__set_current_state(TASK_RUNNING);
}

SHIM(void taktio_init_waitqueue(wait_queue_head_t *queue))
{
	init_waitqueue_head(queue);
}

SHIM(void taktio_wake_all(wait_queue_head_t *queue))
{
	if (wq_has_sleeper(queue))
		wake_up_all(queue);
}

SHIM(int taktio_wait(wait_queue_head_t *queue, bool (*holds)(const void *),
		     const void *context, s64 timeout_ns))
{
	return wait_event_interruptible_hrtimeout(*queue, holds(context), timeout_ns);
}

SHIM(u64 taktio_net_cookie(void))
{
	return current->nsproxy->net_ns->net_cookie;
}

SHIM(bool taktio_in_init_net(void))
{
	return net_eq(current->nsproxy->net_ns, &init_net);
}

SHIM(struct net *taktio_get_net(void))
{
	return get_net(current->nsproxy->net_ns);
}

SHIM(void taktio_put_net(struct net *net))
{
	put_net(net);
}

SHIM(struct net_device *taktio_notifier_device(void *info))
{
	return netdev_notifier_info_to_dev(info);
}

SHIM(bool taktio_device_is_named(struct net_device *dev, const char *name))
{
	return !strncmp(dev->name, name, IFNAMSIZ);
}

SHIM(bool taktio_device_is_ethernet(struct net_device *dev))
{
	return dev->type == ARPHRD_ETHER && dev->addr_len == ETH_ALEN;
}

SHIM(size_t taktio_device_longest_frame(struct net_device *dev))
{
	return READ_ONCE(dev->mtu) + ETH_HLEN;
}

SHIM(u64 taktio_device_address(struct net_device *dev))
{
	return ether_addr_to_u64(dev->dev_addr);
}

SHIM(void *taktio_rx_context(struct sk_buff *skb))
{
	return rcu_dereference(skb->dev->rx_handler_data);
}

SHIM(bool taktio_skb_is(struct sk_buff *skb, u16 ether_type))
{
	return skb->protocol == htons(ether_type) && !skb_vlan_tag_present(skb);
}

SHIM(size_t taktio_skb_copy_frame(struct sk_buff *skb, u8 *to, size_t room))
{
	int start = skb_mac_offset(skb);
	size_t len = min_t(size_t, room, skb->len - start);

	return skb_copy_bits(skb, start, to, len) ? 0 : len;
}

SHIM(struct sk_buff *taktio_skb_alloc(size_t size))
{
	return alloc_skb(LL_MAX_HEADER + size, GFP_ATOMIC | __GFP_NOWARN);
}

SHIM(void taktio_skb_fill(struct sk_buff *skb, struct net_device *dev,
			  const u8 *from, size_t len))
{
	skb_reserve(skb, LL_MAX_HEADER);
	skb_put_data(skb, from, len);
	skb_reset_mac_header(skb);
	skb_set_network_header(skb, ETH_HLEN);
	skb->protocol = eth_hdr(skb)->h_proto;
	skb->dev = dev;
}

SHIM(bool taktio_skb_send(struct sk_buff *skb))
{
	int ret;

	local_bh_disable();
	/* The direct path passes by packet taps; tcpdump should see our frames. */
	if (dev_nit_active_rcu(skb->dev))
		dev_queue_xmit_nit(skb, skb->dev);
	ret = dev_direct_xmit(skb, 0);
	local_bh_enable();
	return ret == NETDEV_TX_OK;
}
