// Stands in for watch.c and wakeup.c, under the real main.c. It measures nothing: it puts made-up samples through the
// real counting into the real ring, 1,000 a second, a tenth of a second ahead.
#define _GNU_SOURCE
#include "sampling.h"
#include "schedule.h"

enum { BATCH = 100 * MS };

// A tick of 11 to 19 µs. On STALLED_CPU, the sample at STALLED_AT is an SMI of STALL_NS.
static struct gap sample_at(int64_t cpu, int64_t at) {
  uint64_t bits = random_at(cpu << 40, at / MS);
  if (cpu == STALLED_CPU && at == STALLED_AT) return (struct gap){.atNs = at, .durationNs = STALL_NS, .smis = 1};
  // Half of the CPUs tick together, and the others are spread over the millisecond, as with skew_tick=1.
  int64_t skew = cpu % 2 ? cpu * 1237 % (900 * US) : 0;
  return (struct gap){.atNs = at + skew + (bits >> 54), .durationNs = 11 * US + bits % (8 * US), .flags = MARKED};
}

static void flood(struct ring *ring, int counts_samples) {
  const int64_t cpu = get(&ring->control.cpu), start = get(&ring->control.startNs);
  const int64_t duration = get(&ring->control.durationNs);
  set(&ring->totals.realTime, 1);
  set(&ring->totals.markerWorks, 1);
  for (int64_t at = 0; at < duration && !get(&ring->control.stop);) {
    for (int64_t end = least(at + BATCH, duration); at < end; at += MS) {
      struct gap gap = sample_at(cpu, at);
      if (counts_samples) tally(ring, gap.durationNs, 1);
      record(ring, gap);
      add(&ring->totals.smisTimed, gap.smis);
      add(&ring->totals.smis, gap.smis);
    }
    set(&ring->totals.observedNs, at);
    set(&ring->totals.aliveAtNs, at);
    nap(start + at - clock_ns(CLOCK_MONOTONIC));
  }
}

void watch_cpu(struct ring *ring, const char *schedstat_path) {
  (void)schedstat_path;
  flood(ring, get(&ring->control.countsNoise));
}

void time_wakeups(struct ring *ring) { flood(ring, 1); }
