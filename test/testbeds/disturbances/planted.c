// Plants one kind of disturbance on one CPU, of a known length and period: insmod planted.ko kind=nmi length_us=2000
// The kinds that need a device take QEMU's "edu", which raises an interrupt when it is told to.
#include <asm/apic.h>
#include <asm/nmi.h>
#include <linux/cpuidle.h>
#include <linux/delay.h>
#include <linux/interrupt.h>
#include <linux/irq_work.h>
#include <linux/kthread.h>
#include <linux/module.h>
#include <linux/pci.h>
#include <uapi/linux/sched/types.h>

static char *kind = "";
static uint length_us = 2000, period_us = 50300, cpu;
module_param(kind, charp, 0);
module_param(length_us, uint, 0);
module_param(period_us, uint, 0);
module_param(cpu, uint, 0);
static int second_cpu = -1; // Gets the kind "timer" at the same moments.
module_param(second_cpu, int, 0);

enum { EDU_VENDOR = 0x1234, EDU_DEVICE = 0x11e8, EDU_RAISE = 0x60, EDU_ACKNOWLEDGE = 0x64 };

static struct hrtimer timers[2];
static ktime_t first_due;
static struct task_struct *thread;
static struct pci_dev *edu;
static void __iomem *registers;
static bool is_nmi_due;

static bool is(const char *name) { return !strcmp(kind, name); }
static bool needs_device(void) { return is("device") || is("threaded-device") || is("softirq"); }
static bool needs_thread(void) { return is("task") || is("preemption-off") || is("interrupts-off"); }

static void spin(void) {
  u64 end = ktime_get_mono_fast_ns() + length_us * NSEC_PER_USEC;
  while (ktime_get_mono_fast_ns() < end) ndelay(500);
}

static void spin_in_tasklet(struct tasklet_struct *unused) { spin(); }
static void spin_in_irq_work(struct irq_work *unused) { spin(); }
static DECLARE_TASKLET(tasklet, spin_in_tasklet);
static struct irq_work work = IRQ_WORK_INIT_HARD(spin_in_irq_work);

static irqreturn_t on_interrupt(int irq, void *unused) {
  writel(1, registers + EDU_ACKNOWLEDGE);
  if (is("softirq")) tasklet_schedule(&tasklet);
  else spin();
  return IRQ_HANDLED;
}

static int on_nmi(unsigned int type, struct pt_regs *unused) {
  if (!xchg(&is_nmi_due, false)) return NMI_DONE;
  spin();
  return NMI_HANDLED;
}

static int run_thread(void *unused) {
  for (;;) {
    set_current_state(TASK_INTERRUPTIBLE);
    if (kthread_should_stop()) break;
    schedule();
    if (is("preemption-off")) preempt_disable();
    if (is("interrupts-off")) local_irq_disable();
    spin();
    if (is("interrupts-off")) local_irq_enable();
    if (is("preemption-off")) preempt_enable();
  }
  __set_current_state(TASK_RUNNING);
  return 0;
}

static enum hrtimer_restart on_timer(struct hrtimer *timer) {
  if (needs_thread()) wake_up_process(thread);
  if (needs_device()) writel(1, registers + EDU_RAISE);
  if (is("timer")) spin();
  if (is("ipi")) irq_work_queue(&work);
  if (is("nmi")) {
    is_nmi_due = true;
    __apic_send_IPI_mask(cpumask_of(cpu), NMI_VECTOR);
  }
  hrtimer_forward_now(timer, period_us * NSEC_PER_USEC);
  return HRTIMER_RESTART;
}

static bool is_interrupt_pending(void) {
  for (int word = 1; word < APIC_ISR_NR; word++)
    if (apic->read(APIC_IRR + 16 * word)) return true;
  return false;
}

// As MWAIT does, it wakes with the interrupt still pending. Once in a period it takes its time over that.
static int sleep_deeply(struct cpuidle_device *device, struct cpuidle_driver *driver, int index) {
  static u64 due;
  if (device->cpu != cpu || ktime_get_mono_fast_ns() < due) {
    raw_safe_halt();
    raw_local_irq_disable();
    return index;
  }
  while (!is_interrupt_pending() && !need_resched()) udelay(10);
  spin();
  due = ktime_get_mono_fast_ns() + period_us * NSEC_PER_USEC;
  return index;
}

static struct cpuidle_driver idle = {
    .name = "planted",
    .states = {{.name = "PLANTED", .desc = "slow to leave", .enter = sleep_deeply}},
    .state_count = 1,
};

static int take_device(void) {
  edu = pci_get_device(EDU_VENDOR, EDU_DEVICE, NULL);
  if (!edu || pci_enable_device(edu) || pci_alloc_irq_vectors(edu, 1, 1, PCI_IRQ_MSI) < 0) return -ENODEV;
  pci_set_master(edu);
  registers = pci_iomap(edu, 0, 0);
  int irq = pci_irq_vector(edu, 0);
  return request_irq(irq, on_interrupt, is("device") ? IRQF_NO_THREAD : 0, "planted-device", NULL)
             ?: irq_set_affinity(irq, cpumask_of(cpu));
}

static int make_thread(void) {
  struct sched_attr attributes = {.sched_policy = SCHED_FIFO, .sched_priority = is("task") ? 99 : 2};
  thread = kthread_create(run_thread, NULL, "planted-task");
  if (IS_ERR(thread)) return PTR_ERR(thread);
  kthread_bind(thread, cpu);
  wake_up_process(thread);
  return sched_setattr_nocheck(thread, &attributes);
}

static void start_timer(void *timer) { hrtimer_start(timer, first_due, HRTIMER_MODE_ABS_PINNED_HARD); }

static int __init load(void) {
  for (int at = 0; at < ARRAY_SIZE(timers); at++) {
    hrtimer_init(&timers[at], CLOCK_MONOTONIC, HRTIMER_MODE_ABS_PINNED_HARD);
    timers[at].function = on_timer;
  }
  if (is("idle")) {
    idle.states[0].exit_latency = length_us;
    return cpuidle_register(&idle, NULL);
  }
  int error = is("timer") || is("ipi") ? 0 : -EINVAL;
  if (needs_device()) error = take_device();
  if (needs_thread()) error = make_thread();
  if (is("nmi")) error = register_nmi_handler(NMI_LOCAL, on_nmi, 0, "planted");
  first_due = ktime_add_us(ktime_get(), period_us);
  if (!error && second_cpu >= 0) error = smp_call_function_single(second_cpu, start_timer, &timers[1], true);
  return error ?: smp_call_function_single(cpu, start_timer, &timers[0], true);
}

static void __exit unload(void) {
  for (int at = 0; at < ARRAY_SIZE(timers); at++) hrtimer_cancel(&timers[at]);
  irq_work_sync(&work);
  if (is("idle")) cpuidle_unregister(&idle);
  if (is("nmi")) unregister_nmi_handler(NMI_LOCAL, "planted");
  if (thread) kthread_stop(thread);
  if (!edu) return;
  free_irq(pci_irq_vector(edu, 0), NULL);
  tasklet_kill(&tasklet);
  pci_free_irq_vectors(edu);
  pci_iounmap(edu, registers);
  pci_disable_device(edu);
  pci_dev_put(edu);
}

module_init(load);
module_exit(unload);
MODULE_DESCRIPTION("Plants a disturbance, for a scan to name");
MODULE_LICENSE("GPL");
