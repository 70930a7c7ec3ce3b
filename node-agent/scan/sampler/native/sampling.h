// What both loops do with the ring and their CPU. `w` is a loop's state, which has a `ring`.
#pragma once
#include "linux.h"
#include "ring.h"

enum { MAX_CPUS = 8192, MSR_SMI_COUNT = 0x34, RETRY_CPU_AFTER = 20 * MS };

#define CONTROL(name) get(&w->ring->control.name)
#define TOTAL(name) (&w->ring->totals.name)

static inline void raise_to(_Atomic int64_t *field, int64_t to) {
  if (to > get(field)) set(field, to);
}

static inline void take_cpu(struct ring *ring) {
  static uint64_t mask[MAX_CPUS / 64];
  int64_t cpu = get(&ring->control.cpu);
  mask[cpu / 64] = 1ull << cpu % 64;
  if (!get(&ring->control.stop) && sys(SYS_sched_setaffinity, 0, sizeof mask, mask) != 0)
    add(&ring->totals.displaced, 1);
}

// The counter's low 32 bits, or -1.
static inline int64_t smi_count(struct ring *ring) {
  int64_t count = 0, descriptor = get(&ring->control.smiDescriptor);
  if (descriptor < 0) return -1;
  long call = get(&ring->control.smiIsMsr) ? SYS_pread64 : SYS_read;
  return sys(call, descriptor, &count, sizeof count, MSR_SMI_COUNT) == sizeof count ? (int64_t)(uint32_t)count : -1;
}

static inline int64_t smis_between(int64_t last, int64_t next) {
  return last < 0 || next < 0 ? -1 : (int64_t)(uint32_t)(next - last);
}

// A tick or the like: so short that an interrupt or a context switch explains it, and with no SMI.
static inline int is_brief(struct gap gap) {
  int has_switched = (gap.flags & (PREEMPTED | PAUSED)) == PREEMPTED;
  return (gap.flags == MARKED || has_switched) && gap.smis == 0 && gap.durationNs <= INTERRUPT_BUDGET_NS;
}

// The ring's last quarter is kept for what a verdict may rest on, so that a flood cannot hide it: the longest gap so far
// with each kind of evidence, and other gaps over the limit, unless they are brief.
static inline int has_room(struct ring *ring, struct gap gap, int64_t used) {
  static int64_t longest[ALL_FLAGS + 1][2];
  int64_t *longest_alike = &longest[gap.flags][gap.smis > 0];
  if (gap.durationNs > *longest_alike && used < RING_GAPS) {
    *longest_alike = gap.durationNs;
    return 1;
  }
  int may_fail = gap.durationNs > get(&ring->control.maxLatencyNs) && !is_brief(gap);
  return used < (may_fail ? RING_GAPS * 15 / 16 : RING_GAPS * 3 / 4);
}

static inline void record(struct ring *ring, struct gap gap) {
  int64_t head = get(&ring->totals.head);
  if (has_room(ring, gap, head - get(&ring->control.tail))) {
    ring->gaps[head % RING_GAPS] = gap;
    set(&ring->totals.head, head + 1);
  } else if (!(gap.flags & OWN_DELAY) && gap.durationNs > get(&ring->control.thresholdNs)) {
    add(&ring->totals.dropped, 1);
    raise_to(is_brief(gap) ? &ring->totals.droppedBriefMaxNs : &ring->totals.droppedMaxNs, gap.durationNs);
  }
}

// Counts samples of `noise` or `wakeup`. Verdicts use these counts, which unlike the ring lose nothing in a flood.
static inline void tally(struct ring *ring, int64_t ns, int64_t count) {
  raise_to(&ring->totals.maxNs, ns);
  if (ns > get(&ring->control.lateNs)) add(&ring->totals.late, count);
  int64_t first = 0;
  for (; ns > BUCKET_TOP; ns = (ns + 9) / 10) first += BUCKET_TOP - BUCKET_TOP / 10;
  add(&ring->buckets[least(first + ns, BUCKETS - 1)], count);
}
