// The tsc engine's loop: it reads the time-stamp counter, and after each long interval asks the kernel what happened
// meanwhile. It only gathers evidence, for tsc/causes.ts. Times are in nanoseconds, and `at` counts from the start.
#define _GNU_SOURCE
#include <fcntl.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/resource.h>

#include "sampling.h"
#include "schedule.h"

enum {
  NOTICE = US,                // An interval this long can contain a context switch.
  REARM_EVERY = MS,           // An interrupt too short to notice must not excuse a much later gap.
  YIELD_EVERY = 10 * MS,      // The longest that a real-time task of the sampler's own priority waits.
  LEAST_ALLOWANCE = 50 * US,  // The least time that a probe may take without counting as a gap.
  LEAST_DELAY = 10 * US,      // A probe with cold caches, or a change of priority, can take this long by itself.
  LONGEST_NAP = 50 * MS,
};

// The process's clocks and counters at one moment: `ran` is its CPU time, and `waited` its run delay.
struct probe {
  int64_t at, raw, ran, waited, preemptions, pauses, smis;
  unsigned cpu, is_after_switch;
  uint64_t tick;
};

// One run of the loop, in ticks. It ended with the interval from `from` to `to`. The probe after it took `probe_delay`
// longer than the fastest probe.
struct spin {
  uint64_t begin, from, to, quiet_intervals;
  int64_t probe_delay;
  int flags;
};

struct watcher {
  struct ring *ring;
  struct probe last;
  int schedstat, policy;
  int64_t least_probe_cost[2]; // By `is_after_switch`.
  int64_t last_probe_delay, yield_at;
};

static int64_t to_ns(struct watcher *w, int64_t ticks) { return (__int128)ticks * CONTROL(nsPerTick) >> 32; }
static int64_t to_ticks(struct watcher *w, int64_t ns) { return (__int128)ns * CONTROL(ticksPerNs) >> 32; }

// Returning from an interrupt zeroes a null selector in ES. Returning from an SMI restores it.
static inline void arm_marker(void) { __asm__ volatile("mov %0, %%es" : : "r"(1) : "memory"); }
static inline int marker_fired(void) {
  unsigned selector;
  __asm__ volatile("mov %%es, %0" : "=r"(selector) : : "memory");
  return (selector & 0xffff) != 1;
}

// Tests the marker with a page fault, which returns as an interrupt does. With FRED, neither clears the marker.
static int marker_works(void) {
  volatile char *page = (void *)sys(SYS_mmap, 0, PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1);
  if ((long)page < 0) return 0;
  int stays_armed = 0;
  for (int attempt = 0; attempt < 8 && !stays_armed; attempt++) {
    arm_marker();
    stays_armed = !marker_fired();
  }
  arm_marker();
  *page = 1;
  return stays_armed && marker_fired();
}

// The second figure in schedstat; 0 on kernels that do not keep it.
static int64_t run_delay(struct watcher *w) {
  char text[64];
  long length = sys(SYS_pread64, w->schedstat, text, sizeof text), at = 0;
  while (at < length && text[at++] != ' ') {}
  int64_t delay = 0;
  while (at < length && text[at] != ' ') delay = delay * 10 + text[at++] - '0';
  return delay;
}

static struct probe probe(struct watcher *w) {
  struct rusage usage;
  struct probe next = w->last;
  must(sys(SYS_getrusage, RUSAGE_THREAD, &usage));
  next.preemptions = usage.ru_nivcsw;
  next.pauses = usage.ru_nvcsw;
  // The run delay and the CPU change only with a context switch, and the run delay is the most expensive to read.
  next.is_after_switch = next.preemptions != w->last.preemptions || next.pauses != w->last.pauses;
  if (next.is_after_switch) {
    next.waited = run_delay(w);
    must(sys(SYS_getcpu, &next.cpu));
  }
  next.smis = smi_count(w->ring);
  next.ran = clock_ns(CLOCK_THREAD_CPUTIME_ID);
  next.raw = clock_ns(CLOCK_MONOTONIC_RAW);
  next.at = clock_ns(CLOCK_MONOTONIC) - CONTROL(startNs);
  next.tick = tick();
  return next;
}

static void set_policy(struct watcher *w, int policy) {
  struct sched_param priority = {.sched_priority = policy == SCHED_FIFO};
  if (policy == w->policy) return;
  long result = sys(SYS_sched_setscheduler, 0, policy, &priority);
  if (policy == SCHED_FIFO && result == 0) set(TOTAL(realTime), 1);
  if (policy == SCHED_OTHER && get(TOTAL(realTime))) must(result); // Or it would starve the CPU's other tasks.
  w->policy = policy;
}

// Past its real-time budget in each period the sampler goes on at normal priority, so the kernel never throttles it.
// Gives the time at which to choose again.
static int64_t choose_priority(struct watcher *w) {
  int64_t base = w->last.at - w->last.at % CONTROL(rtPeriodNs), spent_at = base + CONTROL(rtBudgetNs);
  set_policy(w, w->last.at < spent_at ? SCHED_FIFO : SCHED_OTHER);
  return w->last.at < spent_at ? spent_at : base + CONTROL(rtPeriodNs);
}

// A probe's time is not watched. A probe that takes longer than this was itself delayed, and counts as a gap.
static int64_t allowance(struct watcher *w) { return most(LEAST_ALLOWANCE, 8 * w->least_probe_cost[0]); }

// How much longer a probe took than the fastest so far. Only that part can have been a wait or a stall.
static int64_t delay_of(struct watcher *w, struct probe probed, int64_t cost) {
  int64_t *least_cost = &w->least_probe_cost[probed.is_after_switch];
  if (cost > 0) *least_cost = least(*least_cost, cost);
  return most(0, cost - *least_cost);
}

static int64_t notice_ns(struct watcher *w) { return least(CONTROL(notableNs), NOTICE); }

// The loop itself. It ends at the first interval that is long enough to notice, or at `until`.
static struct spin spin(struct watcher *w, int64_t until) {
  const uint64_t end = w->last.tick + to_ticks(w, until - w->last.at) + 1, slice = to_ticks(w, REARM_EVERY);
  const uint64_t notice = to_ticks(w, notice_ns(w));
  const uint64_t latest_begin = w->last.tick + to_ticks(w, allowance(w));
  arm_marker();
  uint64_t begin = tick(), now = begin, previous, intervals = 0, rearmed_after = 0;
  if (begin > latest_begin) return (struct spin){w->last.tick, w->last.tick, begin, .flags = IN_KERNEL};
  for (;;) {
    uint64_t rearm = now + slice < end ? now + slice : end;
    do {
      previous = now;
      now = tick();
      intervals++;
    } while (now - previous <= notice && now < rearm);
    if (now - previous > notice || now >= end) break;
    if (!marker_fired()) continue;
    arm_marker();
    rearmed_after = now;
  }
  // The mark that was wiped last may be that of an interrupt in the very interval in which it was wiped.
  int flags = marker_fired() || previous == rearmed_after ? MARKED : 0;
  add(TOTAL(intervals), intervals - 1);
  add(TOTAL(quietNs), to_ns(w, previous - begin));
  return (struct spin){begin, previous, now, intervals - 1, .flags = flags};
}

// Repeats the probe until one is not delayed, and adds the delayed ones to the spin's last interval.
static struct spin probe_after(struct watcher *w, struct spin spun, struct probe *next) {
  for (int attempt = 0; attempt < 4; attempt++) {
    *next = probe(w);
    int64_t cost = to_ns(w, next->tick - spun.to);
    if (cost <= allowance(w)) {
      spun.probe_delay = delay_of(w, *next, cost);
      break;
    }
    spun.to = next->tick;
    spun.flags |= IN_KERNEL;
  }
  if (next->preemptions != w->last.preemptions) spun.flags |= PREEMPTED;
  if (next->pauses != w->last.pauses || next->cpu != CONTROL(cpu)) spun.flags |= PAUSED;
  return spun;
}

static struct gap gap_of(struct watcher *w, struct spin spun, struct probe next) {
  struct probe last = w->last;
  return (struct gap){
      .atNs = last.at + to_ns(w, spun.from - last.tick),
      .durationNs = to_ns(w, spun.to - spun.from) + 1, // Rounded up.
      .waitedNs = next.waited - last.waited,
      .absentNs = next.raw - last.raw - (next.ran - last.ran),
      .slackNs = w->last_probe_delay + to_ns(w, spun.begin - last.tick) + spun.probe_delay,
      .smis = smis_between(last.smis, next.smis),
      .flags = spun.flags,
  };
}

// An SMI may hide in a slow probe, or in another task's time. It counts as timed if that time is within the limit.
static int is_timed(struct watcher *w, struct gap gap) {
  int64_t unseen = gap.slackNs + (gap.flags & (PREEMPTED | PAUSED) ? gap.durationNs : 0);
  return unseen <= CONTROL(maxLatencyNs);
}

static void count(struct watcher *w, struct spin spun, struct gap gap, struct probe next) {
  int64_t away = gap.flags & (PREEMPTED | PAUSED) ? most(gap.absentNs, gap.waitedNs) : 0;
  add(TOTAL(observedNs), most(0, to_ns(w, spun.to - spun.begin) - away));
  add(TOTAL(byTscNs), to_ns(w, next.tick - w->last.tick));
  add(TOTAL(byClockNs), next.raw - w->last.raw);
  add(TOTAL(backwards), spun.to < spun.from);
  add(TOTAL(marks), (gap.flags & ~PREEMPTED) == MARKED);
  if (gap.smis <= 0) return;
  // Node reads these two totals in the opposite order, so a timed SMI never looks untimed.
  if (is_timed(w, gap)) add(TOTAL(smisTimed), gap.smis);
  add(TOTAL(smis), gap.smis);
}

// Other tasks get in during the sampler's own system calls, so for `noise` even a short delay there counts.
static void count_own_delay(struct watcher *w, struct gap gap, int64_t at, int64_t length) {
  int has_waited = gap.flags & PREEMPTED && most(gap.waitedNs, gap.absentNs) > gap.durationNs;
  if (length <= (has_waited ? NOTICE : most(LEAST_DELAY, w->least_probe_cost[1]))) return;
  gap.atNs = at;
  gap.durationNs = length;
  gap.slackNs = 0;
  gap.flags |= IN_KERNEL | OWN_DELAY;
  tally(w->ring, length, 1);
  if (length > CONTROL(notableNs)) record(w->ring, gap);
}

// Every interval is a sample, as for oslat. Intervals too short to notice all count as `notice_ns`.
static void count_noise(struct watcher *w, struct spin spun, struct gap gap) {
  int64_t before = to_ns(w, spun.begin - w->last.tick);
  tally(w->ring, notice_ns(w), spun.quiet_intervals);
  if (spun.to < spun.from) return;
  if (gap.flags & PAUSED) return raise_to(TOTAL(pausedMaxNs), most(gap.durationNs, most(before, spun.probe_delay)));
  tally(w->ring, most(gap.durationNs, notice_ns(w)), 1);
  count_own_delay(w, gap, w->last.at, before);
  count_own_delay(w, gap, gap.atNs + gap.durationNs, spun.probe_delay);
}

// Tasks of one real-time priority never preempt each other, and priority 1 is in use by others too.
static void yield_if_due(struct watcher *w, struct spin spun) {
  int64_t at = w->last.at + to_ns(w, spun.to - w->last.tick);
  if (at < w->yield_at) return;
  if (w->policy == SCHED_FIFO && get(TOTAL(realTime))) sys(SYS_sched_yield);
  w->yield_at = at + YIELD_EVERY;
}

// Watches up to the next interval that is long enough for a context switch, and gathers evidence for it alone. If
// counters were read only after gaps, many short preemptions would add up and excuse a stall.
static void watch(struct watcher *w, int64_t until) {
  struct probe next;
  struct spin spun = spin(w, least(least(until, w->yield_at), choose_priority(w)));
  yield_if_due(w, spun);
  spun = probe_after(w, spun, &next);
  struct gap gap = gap_of(w, spun, next);
  if (gap.durationNs > CONTROL(notableNs)) record(w->ring, gap);
  if (CONTROL(countsNoise)) count_noise(w, spun, gap);
  if (next.cpu == CONTROL(cpu)) count(w, spun, gap, next);
  w->last_probe_delay = spun.probe_delay;
  w->last = next;
}

static struct stretch stretch_of(struct watcher *w, int64_t at) {
  return stretch_at((struct schedule){CONTROL(durationNs), CONTROL(widthNs), CONTROL(windowNs), CONTROL(seed)}, at);
}

// Sleeps, then moves back to its CPU: hotplug or a changed cpuset may have moved the process. The sampler waits at
// real-time priority, because the kernel would take the CPU from a poller to run a starved ordinary task.
static void rest(struct watcher *w, int64_t until) {
  struct probe last = w->last;
  set_policy(w, SCHED_FIFO);
  nap(least(until - (clock_ns(CLOCK_MONOTONIC) - CONTROL(startNs)), LONGEST_NAP));
  take_cpu(w->ring);
  w->last = probe(w);
  w->yield_at = w->last.at + YIELD_EVERY;
  if (last.at >= 0 && w->last.cpu == CONTROL(cpu)) add(TOTAL(smis), most(0, smis_between(last.smis, w->last.smis)));
  // Another task may be running on the CPU when the width begins.
  int64_t waited = w->last.waited - last.waited, since = most(0, w->last.at - waited);
  int cost_a_width = stretch_of(w, since).is_watched || waited > CONTROL(windowNs) - CONTROL(widthNs);
  if (waited <= most(CONTROL(notableNs), MS) || !cost_a_width || w->last.at < 0) return;
  int flags = w->last.cpu == CONTROL(cpu) ? PREEMPTED : PREEMPTED | PAUSED;
  record(w->ring, (struct gap){.atNs = since, .durationNs = waited, .waitedNs = waited, .smis = -1, .flags = flags});
  if (CONTROL(countsNoise) && !(flags & PAUSED)) tally(w->ring, waited, 1);
}

// Moves to the CPU before the first probe, since reading its SMI counter from another CPU would interrupt it.
static void warm_up(struct watcher *w) {
  set_policy(w, SCHED_FIFO);
  take_cpu(w->ring);
  w->last = probe(w);
  for (int round = 0; round < 32; round++) {
    if (round % 2) w->last.pauses = -1; // As after a context switch.
    uint64_t before = tick();
    w->last = probe(w);
    delay_of(w, w->last, to_ns(w, w->last.tick - before));
  }
}

void watch_cpu(struct ring *ring, const char *schedstat_path) {
  static struct watcher watcher = {.policy = SCHED_OTHER, .least_probe_cost = {SECOND, SECOND}, .last.pauses = -1};
  struct watcher *w = &watcher;
  w->ring = ring;
  w->schedstat = sys(SYS_open, schedstat_path, O_RDONLY);
  set(TOTAL(markerWorks), marker_works());
  warm_up(w);
  while (!CONTROL(stop) && w->last.at < CONTROL(durationNs)) {
    set(TOTAL(aliveAtNs), w->last.at);
    struct stretch stretch = stretch_of(w, w->last.at);
    if (!stretch.is_watched) rest(w, stretch.until);
    else if (w->last.cpu == CONTROL(cpu)) watch(w, stretch.until);
    else {
      add(TOTAL(displaced), 1);
      rest(w, w->last.at + RETRY_CPU_AFTER);
    }
  }
}
